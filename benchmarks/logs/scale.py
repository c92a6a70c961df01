"""Time and peak memory of `qnjax fit` on long logs: `python -m benchmarks.logs.scale [EVENTS ...]`.

The log is of a made-up office, as a CSV file with a row for each visit, and as XES with an event for each start and
each end. Each run is a new process with the default method, and with no compiled programs kept.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_EVENT = (
    '<event><string key="concept:name" value="{}"/><string key="org:resource" value="{}"/>'
    '<string key="lifecycle:transition" value="{}"/><date key="time:timestamp" value="{}+01:00"/></event>\n'
)


def write_logs(folder, events):
    import numba

    from benchmarks.logs import offices

    log = offices.event_log(offices.draw_office(1), events // 4, 0, numba.njit(offices.play))[:events]
    assert len(log) == events
    log.to_csv(Path(folder, "log.csv"), index=False)
    half = log[: events // 2].sort_values("case", kind="stable")
    texts = [half[name].to_numpy().astype("M8[s]").astype(str) for name in ("start", "end")]
    with Path(folder, "log.xes").open("w") as file:
        file.write("<log><trace>")
        last = 0
        for case, activity, person, start, end in zip(*(half[name] for name in half.columns[:3]), *texts, strict=True):
            file.write("</trace>\n<trace>" * (case != last))
            file.write(
                _EVENT.format(activity, person, "start", start) + _EVENT.format(activity, person, "complete", end)
            )
            last = case
        file.write("</trace></log>")


def measure(path):
    """Wall seconds, processor seconds and peak GiB of one run."""
    start, quiet = time.perf_counter(), subprocess.DEVNULL
    settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    with subprocess.Popen(
        [sys.executable, "-m", "qnjax", "fit", path], stdout=quiet, stderr=quiet, env=settings
    ) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise SystemExit(f"qnjax fit failed on {path.name}")
    peak = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak


def main(sizes):
    for events in sizes:
        with tempfile.TemporaryDirectory() as folder:
            # A process of its own, whose memory the runs do not inherit.
            writer = multiprocessing.get_context("spawn").Process(target=write_logs, args=(folder, events))
            writer.start()
            writer.join()
            for name in ("log.csv", "log.xes"):
                figures = "{:.1f} s wall, {:.1f} s of processor, {:.2f} GiB".format(*measure(Path(folder, name)))
                print(f"{events:>10,} events, {name}: {figures}", flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [100_000, 1_000_000])
