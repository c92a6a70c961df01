"""Settings for XLA that make qnjax's programs faster. They apply to one program at a time, never to the process."""

import functools
from typing import Any

import jax

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # Library kernels and the newer emitters both keep a formula from being vectorised with the sum that follows it.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
}


@functools.cache
def compiler_options(platform: str) -> dict[str, Any]:
    """`compiler_options` for an outermost `jax.jit`: those that this version of XLA knows."""
    if platform != "cpu":
        return {}
    if _known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _known({name: value})}


def _known(options: dict[str, Any]) -> bool:
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.jit(lambda x: x).lower(0.0).compile(compiler_options=options)
    except jax.errors.JaxRuntimeError:
        return False
    return True
