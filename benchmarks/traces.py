"""Time and peak memory of `qnjax traffic` on long traces: python -m benchmarks.traces [--rows N ...]

Each trace is a CSV file of ISO timestamps and service times. Each run is a new process with no compiled programs kept.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

_PART = 250_000


def write_trace(path, rows, shuffle):
    """Bursty arrivals, 100 a second, that keep a server 80% busy. In parts, so that this process stays small."""
    random, now = np.random.default_rng(0), np.datetime64("2024-03-01", "us")
    schema = pa.schema({"timestamp": pa.timestamp("us"), "service": pa.float64()})
    with pyarrow.csv.CSVWriter(path, schema) as writer:
        for first in range(0, rows, _PART):
            count = min(_PART, rows - first)
            gaps = random.exponential(np.where(random.random(count) < 0.9, 5_000, 55_000))
            times = now + np.cumsum(gaps).astype("m8[us]")
            now = times[-1]
            services = random.exponential(0.008, count).round(6)
            writer.write(pa.table([random.permutation(times) if shuffle else times, services], schema=schema))


def measure(path, rows):
    """Wall seconds, CPU seconds and peak GiB of one run."""
    command = [sys.executable, "-m", "qnjax", "traffic", path, "--service", "service", "--format", "json"]
    start = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status or json.loads(output)["count"] != rows:
        raise SystemExit(f"qnjax traffic failed on {rows:,} rows")
    peak = usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 3_000_000, 10_000_000])
    parser.add_argument("--shuffle", action="store_true", help="leave the rows out of order")
    arguments = parser.parse_args()
    print(f"{'rows':>12} {'file MB':>8} {'wall s':>8} {'CPU s':>8} {'peak GiB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        for rows in arguments.rows:
            write_trace(path, rows, arguments.shuffle)
            wall, cpu, peak = measure(path, rows)
            print(f"{rows:12,} {path.stat().st_size / 1e6:8.0f} {wall:8.1f} {cpu:8.1f} {peak:9.2f}", flush=True)


if __name__ == "__main__":
    main()
