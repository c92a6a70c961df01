"""What tells one set of formulas from another, so that a folder never holds the numbers of two."""

import dataclasses
import functools
import hashlib
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow.parquet as pq

import qnjax
from qnjax.methods.base import Method
from qnjax.methods.measure import measure
from qnjax.model.network import Network
from qnjax.sweeps.job import Job, precision
from qnjax.sweeps.reduce import selection
from qnjax.sweeps.run.devices import Runner
from qnjax.sweeps.run.tasks import fetch
from qnjax.sweeps.store.parts import DESIGN

UNKNOWN = "unknown"
"""How the identity of a rule begins if the rule cannot be identified. No two of those are equal."""

_NUMERICAL = ("formulas", "linalg", "methods", "model")
_WINDOWS = 32


@functools.cache
def revision() -> str:
    """A digest of all the code and all the fitted constants that go into a method's numbers."""
    root, digest = Path(qnjax.__file__).parent, hashlib.sha256()
    for file in sorted(file for package in _NUMERICAL for file in (root / package).rglob("*")):
        if file.is_file() and "__pycache__" not in file.parts:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:32]


def is_custom(method: Method) -> bool:
    """Whether a method holds code from outside qnjax: it is a user's class, or an option is more than a plain value."""
    options = jax.tree.leaves([getattr(method, field.name) for field in dataclasses.fields(method)])
    plain = all(isinstance(option, str | int | float | np.number) for option in options)
    return not (plain and type(method).__module__.startswith("qnjax."))


def identity(job: Job) -> str:
    """A digest of the program that a custom method traces on this model; empty for the others.

    The program holds whatever a rule reads: partial arguments, closures, attributes and globals. Only a call back
    into Python hides its work.
    """
    if not is_custom(job.method):
        return ""

    def program(network: Network) -> Any:
        return measure(network.designs(), job.method)

    with precision(job.dtype):
        traced = jax.jit(program).trace(job.network)
        text = traced.lower().as_text()
    if "python_cpu_callback" in text or "python_gpu_callback" in text:
        return f"{UNKNOWN} {secrets.token_hex(8)}"
    digest = hashlib.sha256(text.encode())
    for constant in traced.jaxpr.consts:
        digest.update(np.asarray(constant).tobytes())
    return digest.hexdigest()[:32]


def same_numbers(runner: Runner, parts: Mapping[range, Path]) -> bool:
    """Whether the job now gives what these parts hold, on runs of designs spread evenly through them.

    Args:
        runner: Evaluates the job.
        parts: The file of each range of designs.
    """
    job = runner.job
    tolerance = 1e-6 if job.dtype == np.float64 else 1e-2
    for window, (indices, stored) in _windows(job, parts, runner.engine.recipe.tile):
        chunks = runner.chunks(window)
        if job.conditions:
            passed, fresh = selection.passing(job, chunks)
        else:
            passed, fresh = np.array(window), np.concatenate([metrics for _, metrics, _ in fetch(job, chunks)], 1)
        inside = (indices >= window.start) & (indices < window.stop)
        if not np.array_equal(passed, indices[inside]):
            return False
        if not np.allclose(stored[:, inside], fresh, tolerance, 0.0, equal_nan=True):
            return False
    return True


def _windows(job: Job, parts: Mapping[range, Path], width: int) -> Iterator[tuple[range, selection.Kept]]:
    """Runs of designs, each with the content of its part. They begin at designs that have an answer, if any has."""
    spans = sorted(parts, key=lambda rows: rows.start)
    spread = [spans[k] for k in np.linspace(0, len(spans) - 1, min(len(spans), _WINDOWS)).round().astype(int)]
    chosen = dict.fromkeys([max(spans, key=lambda rows: parts[rows].stat().st_size), *spread])
    for rows in filter(len, chosen):
        table = pq.ParquetFile(parts[rows]).read()
        indices = table[DESIGN].to_numpy() if job.conditions else np.arange(rows.start, rows.stop)
        stored = np.array([table[path].to_numpy() for path in job.metrics])
        telling = indices[np.isfinite(stored).all(0)]
        telling = telling if len(telling) else np.array([rows.start])
        starts = np.linspace(0, len(telling) - 1, max(_WINDOWS // len(chosen), 2)).round().astype(int)
        for start in np.unique(telling[starts]).tolist():
            yield range(start, min(start + width, rows.stop)), selection.Kept(indices, stored)
