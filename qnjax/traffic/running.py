"""Running a JAX function on recorded numbers."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from qnjax.compiling import broadcasting, compiler_options

Found = TypeVar("Found")


@functools.cache
def _compiled(function: Callable[..., Any], platform: str, **static: Any) -> Callable[..., Any]:
    return jax.jit(functools.partial(function, **static), compiler_options=compiler_options(platform))


def run(function: Callable[..., Found], *arrays: Any, **static: Any) -> Found:
    """The result as NumPy arrays, at once and in float64, whatever the caller's setting and even inside its `jit`."""
    with jax.enable_x64(True), jax.core.eval_context(), broadcasting():
        return jax.tree.map(np.asarray, _compiled(function, jax.default_backend(), **static)(*arrays))
