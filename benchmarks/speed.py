"""Sweeps under `qna` against three baselines on the yardstick's workloads, in one interleaved run.

    python -m benchmarks.speed [--rounds 5] [--shrink 1] [--json FILE] [WORKLOAD ...]

qnjax is timed from DataFrame to DataFrame, warm; its first call, which traces and compiles, is given apart.
It runs on JAX's default device, so the same command measures an accelerator.
"""

import argparse
import importlib.util
import json
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import qnjax
from benchmarks import line_solver_peer
from benchmarks.machine import describe
from benchmarks.yardstick import WORKLOADS, numpy_qna, workload

PLAIN_SHARE = 8  # jit(vmap) holds every design's matrix at once, so it gets this fraction of the designs


def plain_jax(model: dict) -> Callable[[pd.DataFrame], np.ndarray]:
    """The yardstick as one would first write it in JAX: a function of one design, a dense solve, and jit(vmap)."""
    names, jobs = list(model["stations"]), model["classes"]["jobs"]
    q = np.array([[jobs["routing"][a].get(b, 0.0) for b in names] for a in names])
    entry = np.array([jobs["arrivals"].get(s, {"rate": 0.0})["rate"] for s in names])
    eye, visits = np.eye(len(q)), np.linalg.inv(np.eye(len(q)) - q)

    def sojourn(rate: jax.Array, tau: jax.Array, cs2: jax.Array) -> jax.Array:
        outside = jnp.asarray(entry).at[0].set(rate)
        lam = outside @ visits
        rho, shares = lam * tau, lam[:, None] * q / lam
        w = 1 / (1 + 4 * (1 - rho) ** 2 * (1 / ((outside / lam) ** 2 + (shares**2).sum(0)) - 1))
        a = 1 - w + w * (2 * outside / lam + (shares * (1 - q + q * (rho**2 * cs2)[:, None])).sum(0))
        ca2 = jnp.linalg.solve(eye - (w * shares * q * (1 - rho**2)[:, None]).T, a)
        g = jnp.exp(-2 * (1 - rho) * jnp.minimum(ca2 - 1, 0) ** 2 / (3 * rho * (ca2 + cs2)))
        return lam @ (tau + tau * rho * (ca2 + cs2) * g / (2 * (1 - rho))) / outside.sum()

    batched = jax.jit(jax.vmap(sojourn))

    def run(designs: pd.DataFrame) -> np.ndarray:
        values = designs.to_numpy()
        with jax.enable_x64(True):
            return np.asarray(batched(values[:, 0], values[:, 1::2], values[:, 2::2]))

    return run


def timed(run: Callable, *arguments: object) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    answer = run(*arguments)
    return time.perf_counter() - start, answer


def contenders(model: dict, designs: pd.DataFrame) -> dict[str, tuple[Callable, pd.DataFrame, float | None]]:
    """By name: a function from designs to sojourns, its designs, and how closely it must equal the yardstick."""
    network = qnjax.from_dict(model)

    def ours(dtype: str) -> Callable:
        return lambda d: qnjax.sweep(network, d, ["network.sojourn"], "qna", dtype=dtype, progress=False)[
            "network.sojourn"
        ]

    def peer(designs: pd.DataFrame) -> np.ndarray:
        documents = [network.replace(row).to_dict() for row in designs.to_dict("records")]
        rates = [sum(a["rate"] for a in d["classes"]["jobs"]["arrivals"].values()) for d in documents]
        return np.array([line_solver_peer.queue_lengths(d, "qna").sum() for d in documents]) / rates

    found = {
        "NumPy yardstick": (lambda d: numpy_qna(model, d), designs, 0.0),
        "qnjax float64": (ours("float64"), designs, 1e-9),
        "qnjax float32": (ours("float32"), designs, 1e-4),
        "jit(vmap), dense solve": (plain_jax(model), designs[: max(len(designs) // PLAIN_SHARE, 1)], 1e-9),
    }
    if importlib.util.find_spec("line_solver"):
        # LINE takes one source for a class and has its own wait formula, so its difference is shown and not checked.
        found["LINE"] = (peer, designs[:1], None)
    return found


def measure(name: str, size: int, rounds: int) -> list[dict]:
    entries = contenders(*workload(name, size))
    first = {who: timed(run, part if "vmap" in who else part[:64])[0] for who, (run, part, _) in entries.items()}
    seconds, answers = {who: [] for who in entries}, {}
    for _ in range(rounds):
        for who, (run, part, _) in entries.items():
            elapsed, answers[who] = timed(run, part)
            seconds[who].append(elapsed / len(part))
    rows = []
    for who, (_, part, tolerance) in entries.items():
        difference = float(np.abs(np.asarray(answers[who]) / answers["NumPy yardstick"][: len(part)] - 1).max())
        if tolerance is not None and not difference <= tolerance:
            raise SystemExit(f"{name}: {who} differs from the yardstick by {difference:.2g}")
        ratios = np.array(seconds["NumPy yardstick"]) / seconds[who]
        rows.append(
            {
                "workload": name,
                "contender": who,
                "designs/s": 1 / statistics.median(seconds[who]),
                "ratio": np.median(ratios),
                "least": ratios.min(),
                "most": ratios.max(),
                "first call, s": first[who],
                "difference": difference,
            }
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS), metavar="WORKLOAD")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--shrink", type=int, default=1, help="divide the number of designs by this")
    parser.add_argument("--json", type=Path, help="also write the figures here")
    arguments = parser.parse_args()
    print(describe())
    sizes = {name: WORKLOADS[name] // arguments.shrink for name in arguments.workloads}
    rows = [row for name, size in sizes.items() for row in measure(name, size, arguments.rounds)]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format))
    if arguments.json:
        arguments.json.write_text(json.dumps({"machine": describe(), "results": rows}, indent=1))


if __name__ == "__main__":
    main()
