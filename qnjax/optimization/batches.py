"""What every search needs in order to evaluate designs: a precision, a compact base design, and tiles of one size."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from qnjax.compiling import broadcasting, compiler_options
from qnjax.errors import InputError
from qnjax.linalg.lapack import thread_safe
from qnjax.methods.base import Method
from qnjax.methods.evaluate import evaluate
from qnjax.methods.result import Result
from qnjax.model.design import Designs
from qnjax.model.network import Network
from qnjax.model.structure import Structure
from qnjax.sweeps import tuning


def compiled(function: Callable[..., Any], static: int = 0, *, hasty: bool = False) -> Callable[..., Any]:
    """An outermost `jax.jit` with qnjax's compiler options, whose first `static` arguments are static.

    A `hasty` one skips the optimisation of machine code, for work that takes far longer to compile than to run.
    """

    @functools.cache
    def jitted(platform: str) -> Callable[..., Any]:
        options = compiler_options(platform) | (
            {"xla_backend_optimization_level": 0} if hasty and platform == "cpu" else {}
        )
        return jax.jit(broadcasting()(function), static_argnums=range(static), compiler_options=options)

    @functools.lru_cache(maxsize=32)
    def program(platform: str, *key: Any) -> Callable[..., Any]:
        return thread_safe(jitted(platform))

    def call(*arguments: Any) -> Any:
        return program(jax.default_backend(), *arguments[:static], jax.tree.structure(arguments[static:]))(*arguments)

    return call


def base_designs(network: Network, *, servers_vary: bool = False) -> Designs:
    """`Network.designs`, on the device, and with the promise of single servers where it holds."""
    if np.ndim(network.parameters.speed) != 1:
        raise InputError("this is a stack of networks; ask about one at a time")
    dtype = jax.dtypes.canonicalize_dtype(float)
    numbers, order = jax.tree.map(lambda x: np.asarray(x, dtype)[:, None], (network.parameters, network.order))
    single = not servers_vary and bool((numbers.servers == 1).all())
    return jax.device_put(Designs(network.structure, numbers, order, single))


def concrete_result(network: Network, method: Method) -> Result:
    """A result in NumPy arrays, which keep their precision outside `precision`."""
    return jax.device_get(evaluate(network, method))


def tile_size(structure: Structure, method: Method) -> int:
    """How many designs to evaluate in one call."""
    return tuning.sizes(jax.default_backend(), 8 * method.footprint(structure))[0]


def in_tiles(function: Callable[[np.ndarray], jax.Array], columns: np.ndarray, tile: int) -> np.ndarray:
    """`function` on [rows, designs], a tile at a time, so that it compiles once however many designs there are."""
    count = columns.shape[1]
    padded = np.pad(columns, ((0, 0), (0, -count % tile)), mode="edge")
    parts = [function(padded[:, start : start + tile]) for start in range(0, count, tile)]
    return np.concatenate([np.asarray(part, float) for part in parts], axis=-1)[..., :count]
