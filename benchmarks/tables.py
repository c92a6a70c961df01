"""Time and peak memory of reading a trace with timestamps and service times, by form and size.

python -m benchmarks.tables [--rows 1000000 10000000]
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnjax.files.tables.reader import read_table

BLOCK = 100_000
FORMS = {"ISO, commas": ("%Y-%m-%d %H:%M:%S", ",", "."), "day first, semicolons": ("%d/%m/%Y %H:%M:%S", ";", ",")}


def write_trace(path: Path, rows: int, form: str) -> None:
    """One block of rows, repeated: the reader's work does not depend on their order."""
    stamp, separator, decimal = FORMS[form]
    rng = np.random.default_rng(0)
    times = pa.array(17 * 10**14 + np.cumsum(rng.exponential(1e7, BLOCK)).astype(np.int64), pa.timestamp("us"))
    services = pc.replace_substring(pa.array(rng.exponential(1, BLOCK).round(6)).cast(pa.string()), ".", decimal)
    block = "\n".join(pc.binary_join_element_wise(pc.strftime(times, stamp), services, separator).to_pylist()) + "\n"
    with open(path, "w") as stream:
        stream.writelines([f"time{separator}service\n", *[block] * max(rows // BLOCK, 1)])


def read_trace(path: Path) -> tuple[int, float, float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    table = read_table(path)
    times, _ = table.times("time"), table.durations("service")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts in KiB
    return len(times.values), time.perf_counter() - wall, time.process_time() - cpu, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    sizes = parser.parse_args().rows
    print(f"{'form':24}{'rows':>12}{'wall s':>9}{'CPU s':>9}{'peak GiB':>10}")
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        path = Path(folder, "trace.csv")
        for form in FORMS:
            for rows in sizes:
                write_trace(path, rows, form)
                count, wall, cpu, peak = fresh.submit(read_trace, path).result()
                print(f"{form:24}{count:12,}{wall:9.1f}{cpu:9.1f}{peak:10.2f}", flush=True)


if __name__ == "__main__":
    main()
