"""`evaluate` from a program that an earlier command left in the cache, so that nothing is traced again.

JAX's own cache spares compiling, but finds its entry only by tracing the method, which takes longer than all the rest.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import re
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

import qnjax
from qnjax.atomic import replacing
from qnjax.cli import cache
from qnjax.errors import InputError
from qnjax.methods.base import Method
from qnjax.methods.evaluate import evaluate
from qnjax.methods.result import Result
from qnjax.model.network import Network

_CHECKSUM = hashlib.sha256().digest_size
_OF_JAXLIB = {"lapack", "cpu"}  # routines that a stored program finds again in another process


def evaluate_cached(network: Network, method: Method) -> Result:
    """`evaluate`, for a method whose options are plain values."""
    if (folder := cache.folder()) is None or jax.default_backend() != "cpu":
        return evaluate(network, method)
    leaves, tree = jax.tree.flatten(network)
    leaves = [np.asarray(leaf, jax.dtypes.canonicalize_dtype(float)) for leaf in leaves]
    path = folder / f"evaluate-{_key(network, method, leaves)}-program"
    if (answer := _run_stored(path, leaves)) is None:

        def tables(*leaves: jax.Array) -> tuple[Any, jax.Array]:
            result = evaluate(jax.tree.unflatten(tree, leaves), method)
            return result.tables, result.status

        lowered = jax.jit(tables).lower(*leaves)
        program = lowered.compile() if _calls(lowered) - _OF_JAXLIB else _compile_and_store(lowered, path)
        answer = jax.device_get(program(*leaves))
    return Result(network.structure, method.name, *answer)


def _key(network: Network, method: Method, leaves: list[np.ndarray]) -> str:
    """All that decides the program: the question, qnjax's files, JAX and its settings, and the processor."""
    files = sorted(
        (name, about.st_size, about.st_mtime_ns)
        for root, _, names in os.walk(Path(qnjax.__file__).parent)
        if not root.endswith("__pycache__")
        for name in names
        for about in [os.stat(os.path.join(root, name))]
    )
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    question = network.structure.digest, method, [(leaf.shape, leaf.dtype) for leaf in leaves]
    versions = qnjax.__version__, jax.__version__, jaxlib.__version__
    return hashlib.sha256(repr((question, files, versions, settings, _processor())).encode()).hexdigest()


def _processor() -> str:
    """What tells this processor from another that shares the cache."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"


def _calls(lowered: Any) -> set[str]:
    """The libraries outside XLA that a program calls."""
    return set(re.findall(r"custom_call @([A-Za-z]+)", lowered.as_text()))


def _use_jax_cache(enabled: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", enabled)
    compilation_cache.reset_cache()


def _compile_and_store(lowered: Any, path: Path) -> Any:
    _use_jax_cache(False)  # a program that comes from there is written down without its machine code
    try:
        program = lowered.compile()
    finally:
        _use_jax_cache(True)
    with contextlib.suppress(InputError, ValueError):  # a full disk, or a program that cannot be written down
        content = pickle.dumps((_calls(lowered), serialize_executable.serialize(program)))
        with replacing(path) as temporary:
            temporary.write_bytes(hashlib.sha256(content).digest() + content)
    return program


def _run_stored(path: Path, leaves: list[np.ndarray]) -> Any:
    """What the stored program gives; None if there is none, or it is damaged or no longer runs."""
    try:
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM:]).digest() != stored[:_CHECKSUM]:
            return None
        calls, (code, inputs, outputs) = pickle.loads(stored[_CHECKSUM:])
        if calls:
            from jaxlib import lapack

            lapack.prepare_lapack_call("getrf_ffi", np.dtype(float))  # lowering would have found the routines
        program = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.local_devices()[:1]
        )
        return jax.device_get(program(*leaves))
    except Exception:
        return None
