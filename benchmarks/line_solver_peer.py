"""A one-class model with random routing, handed to LINE (PyPI `line-solver`, in the extra `benchmark`)."""

import contextlib
import io

import numpy as np


def queue_lengths(model: dict, method: str) -> np.ndarray:
    """The mean number of jobs at each station by `SolverMVA` with this method. Raises ImportError without LINE."""
    import line_solver as line

    def law(mean: float, scv: float) -> object:
        return line.Exp(1 / mean) if scv == 1 else line.APH.fit_mean_and_scv(mean, scv)

    (jobs,) = model["classes"].values()
    network = line.Network("model")
    source = line.Source(network, "source")
    queues = {name: line.Queue(network, name, line.SchedStrategy.FCFS) for name in model["stations"]}
    sink, kind = line.Sink(network, "sink"), line.OpenClass(network, "jobs")
    total = sum(arrival["rate"] for arrival in jobs["arrivals"].values())
    scv = sum(arrival["rate"] * arrival["scv"] for arrival in jobs["arrivals"].values()) / total
    source.set_arrival(kind, law(1 / total, scv))
    routing = network.init_routing_matrix()
    for name, arrival in jobs["arrivals"].items():
        routing.set(kind, kind, source, queues[name], arrival["rate"] / total)
    for name, station in model["stations"].items():
        queues[name].set_service(kind, law(station["service"]["mean"], station["service"]["scv"]))
        row = jobs.get("routing", {}).get(name, {})
        for target, probability in row.items():
            routing.set(kind, kind, queues[name], queues[target], probability)
        if (leaving := 1 - sum(row.values())) > 1e-12:
            routing.set(kind, kind, queues[name], sink, leaving)
    network.link(routing)
    with contextlib.redirect_stdout(io.StringIO()):
        return np.asarray(line.SolverMVA(network, method=method).getAvgQLen())[1 : len(queues) + 1, 0]
