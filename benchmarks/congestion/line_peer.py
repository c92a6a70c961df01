"""Time LINE (PyPI `line-solver`) on models of one class under random routing. It needs no qnjax.

python benchmarks/congestion/line_peer.py < models.json

The input is {name: model document}. For each, the output has the processor time of each analytic solver of LINE
that takes the model, building the network included, and the throughput that it gives.
"""

import contextlib
import io
import json
import signal
import sys
import time

import line_solver as line
import numpy as np

SOLVERS = ("SolverMVA", "SolverMAM", "SolverNC", "SolverFLD")
LIMIT = 20  # seconds of processor time for one solution


def law(time):
    mean, scv = time.get("mean") or 1 / time["rate"], time.get("scv", 1)
    return line.Exp(1 / mean) if scv == 1 else line.APH.fit_mean_and_scv(mean, scv)


def built(model):
    (jobs,) = model["classes"].values()
    network = line.Network("model")
    ends = [] if "population" in jobs else [line.Source(network, "source")]
    queues = {name: line.Queue(network, name, line.SchedStrategy.FCFS) for name in model["stations"]}
    if ends:
        end, kind = line.Sink(network, "sink"), line.OpenClass(network, "jobs")
        ((first, arrival),) = jobs["arrivals"].items()
        ends[0].set_arrival(kind, law(arrival))
    else:
        end = queues[jobs["start"]]
        kind = line.ClosedClass(network, "jobs", jobs["population"], end)
    routing = network.init_routing_matrix()
    if ends:
        routing.set(kind, kind, ends[0], queues[first], 1.0)
    for name, station in model["stations"].items():
        queue, row = queues[name], jobs["routing"].get(name, {})
        queue.set_service(kind, law(station["service"]))
        queue.set_number_of_servers(station["servers"])
        if "capacity" in station:
            queue.set_capacity(station["capacity"])
            blocks = station.get("when_full") == "block"
            queue.set_drop_rule(kind, line.DropStrategy.BAS if blocks else line.DropStrategy.DROP)
        if "patience" in station:
            queue.set_patience(kind, law(station["patience"]))
        for target, probability in row.items():
            routing.set(kind, kind, queue, queues[target], probability)
        if (leaving := 1 - sum(row.values())) > 1e-9:
            routing.set(kind, kind, queue, end, leaving)
    network.link(routing)
    return network


class OutOfTime(BaseException):
    """Not an Exception, which a solver might catch."""


def _stop(*_):
    raise OutOfTime


def timed(model, solver):
    """The least of two runs, or of one if that is slow, and the last station's throughput; or why there is none."""
    seconds = []
    try:
        while len(seconds) < 2 and sum(seconds) < 2:
            signal.setitimer(signal.ITIMER_PROF, LIMIT)
            start = time.process_time()
            with contextlib.redirect_stdout(io.StringIO()):
                rate = np.asarray(getattr(line, solver)(built(model)).getAvgTput())
            seconds.append(time.process_time() - start)
    except (Exception, OutOfTime) as error:
        return {"failure": f"{type(error).__name__}: {error}"[:160]}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return {"seconds": min(seconds), "throughput": float(rate.ravel()[-1])}


if __name__ == "__main__":
    signal.signal(signal.SIGPROF, _stop)
    print(json.dumps({name: {s: timed(model, s) for s in SOLVERS} for name, model in json.load(sys.stdin).items()}))
