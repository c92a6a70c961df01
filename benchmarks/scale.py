"""Time and peak memory of large sweeps of a nine-station line, each as one `qnjax sweep` command.

    python -m benchmarks.scale                              # 10^6 and 10^8 designs
    python -m benchmarks.scale --powers 9 --kinds best      # the best 100 of 10^9

Times include starting Python and compiling: the cache of compiled programs is off. Needs Linux or macOS.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import qnjax
from benchmarks.machine import describe

KINDS = {
    "best": ["--best", "100"],
    "folder": ["--out", "results"],
    "pareto": ["--pareto"],
    "summary": ["--summary-by", "stations.s1.speed"],
}


def write_study(folder, power):
    """Ten speeds for each of the first `power` stations. Some of the slowest overload theirs."""
    rng = np.random.default_rng(0)
    qnjax.save(qnjax.line(rng.uniform(0.5, 0.9, 9), rng.uniform(0, 2, 9), arrival_scv=2.0), folder / "line.toml")
    axes = "".join(f"stations.s{k + 1}.speed = {{ from = 0.8, to = 1.7, points = 10 }}\n" for k in range(power))
    (folder / "study.toml").write_text(
        f'model = "line.toml"\nmethod = "qna"\nmetrics = "network.sojourn"\n[grid]\n{axes}'
    )


def run(folder, flags):
    """Seconds, CPU seconds, peak MiB, and MiB written."""
    command = [sys.executable, "-m", "qnjax", "sweep", "study.toml", *flags]
    started = time.perf_counter()
    with open(folder / "log", "w") as log:
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        child = subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        sys.exit((folder / "log").read_text())
    written = sum(path.stat().st_size for path in folder.glob("results/*"))
    shutil.rmtree(folder / "results", ignore_errors=True)
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return seconds, usage.ru_utime + usage.ru_stime, peak, written / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--powers", type=int, nargs="+", choices=range(1, 10), default=[6, 8])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=["best", "folder"])
    parser.add_argument("--folder", type=Path, help="where to write; a temporary folder by default")
    arguments = parser.parse_args()
    print(describe())
    print(f"{'designs':>8} {'kind':8} {'seconds':>8} {'CPU s':>8} {'peak MiB':>9} {'disk MiB':>9} {'speed / best':>13}")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        for power in arguments.powers:
            write_study(Path(name), power)
            best = None
            for kind in arguments.kinds:
                seconds, cpu, peak, disk = run(Path(name), KINDS[kind])
                best = seconds if kind == "best" else best
                ratio = f"{best / seconds:.2f}" if best else "-"
                print(
                    f"{f'10^{power}':>8} {kind:8} {seconds:8.1f} {cpu:8.1f} {peak:9.0f} {disk:9.0f} {ratio:>13}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
