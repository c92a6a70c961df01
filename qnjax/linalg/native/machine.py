"""Compiling a kernel with llvmlite, as a handler of XLA's foreign function interface."""

import ctypes
import functools
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import jax
from llvmlite import binding, ir

from qnjax.linalg.native.code import Array, Code, Planes

Layout = tuple[tuple[tuple[int, ...], bool, int], ...]
"""For each array: its shape, whether it holds integers, and how many planes it has."""

# Offsets in bytes, in the structures of xla/ffi/api/c_api.h. XLA keeps them within a major version of that interface,
# and refuses a handler that declares a version which it no longer serves.
_VERSION = (0, 1)
_FRAME_EXTENSION, _FRAME_ARGUMENTS, _FRAME_RESULTS, _BUFFER_DATA = 8, 72, 112, 24
_EXTENSION_TYPE, _EXTENSION_METADATA, _METADATA_VERSION, _METADATA = 8, 24, 24, 1

_BYTES, _INT = ir.IntType(8).as_pointer(), ir.IntType(32)
_LOCK = threading.Lock()
_ENGINES: dict[str, Any] = {}  # they own the machine code, which compiled programs point to for good


@functools.cache
def register(kernel: Callable[..., None], layout: Layout, inputs: int, designs: int) -> tuple[str, int]:
    """The name by which XLA now knows this kernel, and how many floats of working memory it takes as a last result."""
    module = ir.Module()
    code = Code(handler := ir.Function(module, ir.FunctionType(_BYTES, [_BYTES]), "handler"), designs)
    builder, (frame,) = code.builder, handler.args

    def field(base: Any, offset: int, kind: Any = _BYTES) -> Any:
        return builder.bitcast(builder.gep(base, [_INT(offset)]), kind.as_pointer())

    def data(place: int, k: int) -> Any:
        return builder.load(field(builder.load(field(builder.load(field(frame, place)), 8 * k)), _BUFFER_DATA))

    extension = builder.load(field(frame, _FRAME_EXTENSION))
    with (
        builder.if_then(builder.icmp_unsigned("!=", extension, _BYTES(None))),
        builder.if_then(
            builder.icmp_signed("==", builder.load(field(extension, _EXTENSION_TYPE, _INT)), _INT(_METADATA))
        ),
    ):
        metadata = builder.load(field(extension, _EXTENSION_METADATA))
        for k, number in enumerate((*_VERSION, 0)):  # the version, and no special traits
            builder.store(_INT(number), field(metadata, _METADATA_VERSION + 4 * k, _INT))
        builder.ret(_BYTES(None))

    arrays, taken = [], {_FRAME_ARGUMENTS: 0, _FRAME_RESULTS: 0}
    for k, (shape, whole, count) in enumerate(layout):
        place = _FRAME_ARGUMENTS if k < inputs else _FRAME_RESULTS
        planes = [Array(code, data(place, taken[place] + n), shape, whole) for n in range(count)]
        arrays.append(Planes(*planes) if count == 2 else planes[0])
        taken[place] += count
    builder.store(builder.bitcast(data(_FRAME_RESULTS, taken[_FRAME_RESULTS]), code.heap.type.pointee), code.heap)
    kernel(code, *arrays)
    builder.ret(_BYTES(None))

    text = str(module)
    name = f"qnjax{kernel.__name__}_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    with _LOCK:
        if name not in _ENGINES:
            engine = _compile(text)
            address = ctypes.cast(engine.get_function_address("handler"), ctypes.CFUNCTYPE(None))
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(address), platform="cpu")
            _ENGINES[name] = engine
    return name, max(code.used, 1)


def _compile(text: str) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    processor = {"cpu": binding.get_host_cpu_name(), "features": binding.get_host_cpu_features().flatten()}
    machine = target.create_target_machine(**processor, opt=2, jit=True)
    module = binding.parse_assembly(text, binding.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine
