"""Settings for XLA that make qnjax's programs faster. The library applies them to one program at a time."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jaxlib

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Level 3 unrolls a loop over a narrow tile before it can be vectorised: slow to compile, and slow to run.
    "xla_backend_optimization_level": 2,
    # Library kernels and the newer emitters both keep a formula from being vectorised with the sum that follows it.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_multi_thread_eigen": False,
    # The first pass would undo `linalg.rows.materialize`, and the second cannot compile a loop with such a barrier.
    # The third spreads each small operation over threads, where qnjax gives each thread work of its own.
    "xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting,cpu-parallel-task-assigner",
}


@contextmanager
def broadcasting() -> Iterator[None]:
    """In this thread, let JAX broadcast between ranks as NumPy does, whatever the user has set. Also a decorator."""
    with jax.numpy_rank_promotion("allow"):
        yield


def compile_quickly() -> None:
    """For a process that qnjax owns, before JAX first computes: use the CPU emitters that compile faster."""
    flags = os.environ.get("XLA_FLAGS", "")
    # XLA ends the process on a flag that it does not know, so this one is only for the versions that have it.
    if jaxlib.__version__.startswith("0.10.") and "xla_cpu_use_fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"--xla_cpu_use_fusion_emitters=false {flags}".strip()


@functools.cache
def compiler_options(platform: str) -> dict[str, Any]:
    """`compiler_options` for an outermost `jax.jit`: those that this version of XLA knows."""
    if platform != "cpu":
        return {}
    if _known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _known({name: value})}


def _known(options: dict[str, Any]) -> bool:
    def probe(n: jax.Array) -> jax.Array:
        return jax.lax.while_loop(lambda k: k < n, lambda k: jax.lax.optimization_barrier(k + 1), n * 0)

    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.jit(probe).lower(0).compile(compiler_options=options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
