"""How the engine is compiled, and how compiled code reaches its tables.

Every function takes the *world*, one record that holds the addresses of the tables. Passing the arrays themselves
would cost a hundred words and as many reference counts in each call. Rows are not checked against a table's length.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from qnjax.simulation.queues.records import TABLES, WORLD

Row = Any
"""A record of one of the `TABLES`, by reference."""


def compiled(function: Callable[..., Any], inline: bool = True) -> Any:
    """Compile a function into its compiled callers: once, whatever the widths of the integers that it is given."""
    options: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(function, forceinline=inline, **options)
    typed = dispatcher.get_call_template

    def widened(kind: Any) -> Any:
        return numba.int64 if getattr(kind, "signed", False) else kind

    dispatcher.get_call_template = lambda kinds, named: typed(tuple(map(widened, kinds)), named)
    return dispatcher


def called(function: Callable[..., Any]) -> Any:
    """`compiled`, for a long function with several callers. Copies of it would only lengthen the compilation."""
    return compiled(function, inline=False)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the interpreter's lock, and is kept on disk if it can be."""
    try:
        return numba.njit(function, error_model="numpy", nogil=True, cache=True)
    except RuntimeError:  # no folder can be written
        return numba.njit(function, error_model="numpy", nogil=True)


def source_digest() -> int:
    """A fingerprint of all that is compiled in. Numba's cache watches only the entry point's own file."""
    folder = Path(__file__).parent
    files = [*sorted(folder.glob("*.py")), folder.parent / "engine.py", folder.parent / "sampling.py"]
    return int(hashlib.sha256(b"".join(file.read_bytes() for file in files if file.exists())).hexdigest()[:15], 16)


def _rows_of(table: str) -> Any:
    """The function `(world, number) -> row` of a table."""
    kind, size, word = numba.from_dtype(TABLES[table]), TABLES[table].itemsize, ir.IntType(64)
    byte = ir.IntType(8).as_pointer()

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        field = builder.gep(builder.bitcast(arguments[0], byte), [word(WORLD.fields[table][1])])  # type: ignore[index]
        address = builder.load(builder.bitcast(field, byte.as_pointer()))
        address.set_metadata("invariant.load", builder.module.add_metadata([]))  # tables move only between calls
        row = builder.gep(address, [builder.mul(arguments[1], word(size))])
        return builder.bitcast(row, context.get_value_type(kind))

    return intrinsic(lambda context, world, number: (kind(world, numba.int64), generate))


job, node, visit, move, server = map(_rows_of, ("jobs", "nodes", "visits", "moves", "servers"))
line, family, plan, duty = map(_rows_of, ("lines", "families", "plans", "duties"))
time_row, cubic, sample = map(_rows_of, ("times", "cubics", "samples"))
entry, cell, tally, pending, knot = map(_rows_of, ("calendar", "cells", "tallies", "pending", "knots"))


@intrinsic
def _bits_of(context: Any, value: Any) -> Any:
    return numba.int64(numba.float64), lambda _, builder, __, arguments: builder.bitcast(arguments[0], ir.IntType(64))


@intrinsic
def _prefetch(context: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte] + [word] * 3)
        )
        for offset in range(0, row.size, 64):
            builder.call(
                hint, [builder.gep(builder.bitcast(arguments[0], byte), [word(offset)]), word(0), word(3), word(1)]
            )

    return numba.void(row), generate


bits_of: Any = _bits_of
"""The bits of a float as an integer. Those of times sort as the times do."""

prefetch: Any = _prefetch
"""Ask the processor to fetch a row that will soon be needed."""
