"""Calling a kernel from a JAX program, and choosing between it and its twin in plain JAX."""

import functools
import importlib
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qnjax.compiling import broadcasting

T = TypeVar("T")

LANES = 16
"""The designs that a kernel works on at once."""


@functools.cache
def available() -> bool:
    """Whether kernels can be compiled and called here. Where they cannot, their twins do the work."""

    def double(code: Any, x: Any, twice: Any) -> None:
        for _ in code.designs():
            twice[0] = x[0] * 2

    try:
        with jax.ensure_compile_time_eval(), jax.default_device(jax.local_devices(backend="cpu")[0]):
            ones = np.ones((1, LANES), np.float32)
            return bool((np.asarray(jax.jit(lambda x: call(double, [x], [ones])[0])(ones)) == 2).all())
    except (ImportError, OSError, RuntimeError, AttributeError):
        return False


def suits(array: jax.Array) -> bool:
    """Whether this is a batch of designs in single precision."""
    return array.shape[-1] > 1 and array.dtype in (jnp.float32, jnp.complex64) and available()


def either(native: Callable[..., T], plain: Callable[..., T], *arrays: Any) -> T:
    """`native(*arrays)` on a CPU, and `plain(*arrays)` on other devices and for derivatives."""

    @jax.custom_jvp
    def run(*arrays: Any) -> T:
        return lax.platform_dependent(*arrays, cpu=native, default=plain)

    run.defjvp(lambda primals, tangents: jax.jvp(broadcasting()(plain), primals, tangents))
    return run(*arrays)


def call(kernel: Callable[..., None], inputs: Sequence[Any], outputs: Sequence[Any]) -> list[jax.Array]:
    """Run `kernel(code, *inputs, *outputs)`, and return the outputs.

    Arrays are float32 or complex64 with designs (or 1) on the last axis, or NumPy tables of integers. `outputs` only
    gives shapes and types. The kernel must write all of them.
    """
    designs = outputs[0].shape[-1]
    width = designs + -designs % LANES

    def planes(x: Any) -> list[Any]:
        if x.dtype.kind in "ib":
            return [np.asarray(x if x.size else np.zeros(1), np.int32)]
        if 1 < x.shape[-1] < width:
            x = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, width - designs)])
        return [x.real, x.imag] if x.dtype.kind == "c" else [x]

    operands = [planes(x) for x in inputs]
    results = [
        [jax.ShapeDtypeStruct((*x.shape[:-1], width), np.float32)] * (1 + (x.dtype.kind == "c")) for x in outputs
    ]
    layout = tuple((parts[0].shape, parts[0].dtype.kind == "i", len(parts)) for parts in (*operands, *results))
    machine = importlib.import_module("qnjax.linalg.native.machine")  # only now, as LLVM takes a while to load
    name, memory = machine.register(kernel, layout, len(inputs), width)
    target = jax.ffi.ffi_call(
        name, [*chain(*results), jax.ShapeDtypeStruct((memory,), np.float32)], vmap_method="sequential"
    )
    found = iter(x[..., :designs] for x in target(*chain(*operands)))
    return [lax.complex(next(found), next(found)) if len(parts) == 2 else next(found) for parts in results]
