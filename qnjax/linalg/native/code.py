"""A small language for kernels. Running a Python function on these objects writes its instructions."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir

from qnjax.linalg.native.calls import LANES

_INDEX, _INT, _FLOAT = ir.IntType(64), ir.IntType(32), ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, LANES)

Index: TypeAlias = "Value | int"


@dataclass(frozen=True)
class Value:
    """An integer, or a float for each lane. No instruction mixes lanes, so no design depends on another."""

    code: "Code"
    raw: Any

    def _apply(self, on_integers: str, on_floats: str, other: "Value | float") -> "Value":
        operation = getattr(self.code.builder, on_integers if self.raw.type == _INDEX else on_floats)
        return Value(self.code, operation(self.raw, self._like(other)))

    def _like(self, other: "Value | float") -> Any:
        return other.raw if isinstance(other, Value) else ir.Constant(self.raw.type, other)

    def __add__(self, other: "Value | float") -> "Value":
        return self._apply("add", "fadd", other)

    def __sub__(self, other: "Value | float") -> "Value":
        return self._apply("sub", "fsub", other)

    def __mul__(self, other: "Value | float") -> "Value":
        return self._apply("mul", "fmul", other)

    def __truediv__(self, other: "Value | float") -> "Value":
        return self._apply("sdiv", "fdiv", other)

    def __rtruediv__(self, other: float) -> "Value":
        return Value(self.code, self._like(other)) / self

    def __neg__(self) -> "Value":
        return Value(self.code, self.code.builder.fneg(self.raw))

    def plus(self, a: "Value", b: "Value") -> "Value":
        """self + a b, as one instruction where the processor has it."""
        return Value(self.code, self.code.builder.call(self.code.multiply_add, [a.raw, b.raw, self.raw]))

    def test(self, relation: str, other: Index) -> Any:
        """A condition on integers, as in `row.test("==", 3)`."""
        return self.code.builder.icmp_signed(relation, self.raw, self._like(other))

    def unless(self, condition: Any) -> "Value":
        """0 where the condition holds."""
        return Value(self.code, self.code.builder.select(condition, self._like(0), self.raw))


class Pair(NamedTuple):
    """A complex number for each lane."""

    real: Value
    imag: Value

    def plus(self, a: "Pair | Value", b: "Pair") -> "Pair":
        """self + a b."""
        if isinstance(a, Value):
            return Pair(self.real.plus(a, b.real), self.imag.plus(a, b.imag))
        return self.plus(a.real, b).plus(a.imag, Pair(-b.imag, b.real))

    def times(self, a: "Pair | Value") -> "Pair":
        if isinstance(a, Value):
            return Pair(self.real * a, self.imag * a)
        return self.times(a.real).plus(a.imag, Pair(-self.imag, self.real))

    def added(self, other: "Pair") -> "Pair":
        return Pair(self.real + other.real, self.imag + other.imag)

    def dot(self, other: "Pair") -> Value:
        """Re(self conj(other))."""
        return (self.real * other.real).plus(self.imag, other.imag)


class Array:
    """Memory in row-major order. Integers are indexed in full, and floats on all axes but the last.

    That last axis holds the designs, of which the current 16 are read. Any axis of length 1 is broadcast.
    """

    def __init__(self, code: "Code", address: Any, shape: Sequence[int], whole: bool = False) -> None:
        self.code, self.shape, self.whole = code, tuple(shape), whole
        self.start = code.builder.bitcast(address, (_INT if whole else _FLOAT).as_pointer())

    def __len__(self) -> int:
        return self.shape[0]

    def _address(self, index: Any) -> Any:
        index = list(index) if isinstance(index, tuple) else [index]
        if not self.whole:
            index.append(self.code.lane if self.shape[-1] > LANES else 0)
        offset = self.code.index(0)
        for position, length in zip(index, self.shape, strict=True):
            offset = offset * length + position if length > 1 else offset
        return self.code.builder.gep(self.start, [offset.raw], inbounds=True)

    def __getitem__(self, index: Any) -> Value:
        builder, address = self.code.builder, self._address(index)
        if self.whole:
            return Value(self.code, builder.sext(builder.load(address), _INDEX))
        if self.shape[-1] > 1:
            return Value(self.code, builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4))
        one = builder.insert_element(self.code.number(0).raw, builder.load(address), _INT(0))
        return Value(self.code, builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INT, LANES), None)))

    def __setitem__(self, index: Any, value: Value) -> None:
        builder = self.code.builder
        builder.store(value.raw, builder.bitcast(self._address(index), _VECTOR.as_pointer()), align=4)


class Planes:
    """Complex numbers, as an array of real parts and one of imaginary parts."""

    def __init__(self, real: Array, imag: Array) -> None:
        self.real, self.imag, self.shape = real, imag, real.shape

    def __len__(self) -> int:
        return len(self.real)

    def __getitem__(self, index: Any) -> Pair:
        return Pair(self.real[index], self.imag[index])

    def __setitem__(self, index: Any, value: Pair) -> None:
        self.real[index], self.imag[index] = value


class Code:
    """The function that is being written."""

    def __init__(self, function: Any, designs: int) -> None:
        self._designs = designs
        self._entry = ir.IRBuilder(function.append_basic_block())
        self.builder = ir.IRBuilder(function.append_basic_block())
        self._entry.position_before(self._entry.branch(self.builder.block))
        signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        self.multiply_add = ir.Function(function.module, signature, f"llvm.fmuladd.v{LANES}f32")
        self.lane = self.index(0)
        """The first of the current designs."""
        self.zero = Pair(self.number(0), self.number(0))
        self.heap, self.used = self._entry.alloca(_FLOAT.as_pointer()), 0
        """Where the address of the working memory is kept, and how many floats of it are given out."""

    def index(self, value: Index) -> Value:
        return value if isinstance(value, Value) else Value(self, ir.Constant(_INDEX, int(value)))

    def number(self, value: float) -> Value:
        return Value(self, ir.Constant(_VECTOR, float(value)))

    def range(self, start: Index, stop: Index) -> Iterator[Value]:
        """A loop of the kernel. Its body runs once in Python, so only arrays carry values between its rounds."""
        builder, counter = self.builder, self._entry.alloca(_INDEX)
        head, body, end = (builder.append_basic_block() for _ in range(3))
        builder.store(self.index(start).raw, counter)
        builder.branch(head)
        builder.position_at_end(head)
        position = Value(self, builder.load(counter))
        builder.cbranch(position.test("<", stop), body, end)
        builder.position_at_end(body)
        yield position
        builder.store((position + 1).raw, counter)
        builder.branch(head)
        builder.position_at_end(end)

    def designs(self) -> Iterator[None]:
        """A loop over the designs, 16 at a time. Arrays of floats are read and written only within one."""
        for block in self.range(0, self._designs // LANES):
            self.lane = block * LANES
            yield

    def frequencies(self, count: int) -> Iterator[Value]:
        """A loop over the frequencies, and within it over the designs."""
        for f in self.range(0, count):
            for _ in self.designs():
                yield f

    def blocks(self, count: int, width: int) -> Iterator[list[Value]]:
        """A loop over `count` indices, `width` at a time. Its body runs once more in Python if some are left over."""
        for block in self.range(0, count // width) if count >= width else ():
            yield [block * width + k for k in range(width)]
        if count % width:
            yield [self.index(k) for k in range(count - count % width, count)]

    def when(self, condition: Any) -> AbstractContextManager[Any]:
        return self.builder.if_then(condition)

    def registers(self, values: Sequence[Any]) -> "Registers":
        return Registers(self, values, lambda: self._entry.alloca(_VECTOR))

    def scratch(self, *shape: int) -> Planes:
        """Complex working memory for the current designs. The two parts of a number lie side by side."""
        first, self.used = self.used, self.used + 2 * LANES * int(np.prod(shape))
        starts = (self.builder.gep(self.builder.load(self.heap), [_INDEX(first + k)]) for k in (0, LANES))
        return Planes(*(_Spaced(self, start, (*shape, 2, LANES)) for start in starts))


class _Spaced(Array):
    """Every second row of 16 floats."""

    def _address(self, index: Any) -> Any:
        return super()._address((*index, 0) if isinstance(index, tuple) else (index, 0))


class Registers:
    """A few values, real or complex, that a loop or a branch may change."""

    def __init__(self, code: Code, values: Sequence[Any], allocate: Any) -> None:
        self.code = code
        self._cells = [[allocate() for _ in range(1 + isinstance(value, Pair))] for value in values]
        for k, value in enumerate(values):
            self[k] = value

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self._cells)))

    def __getitem__(self, k: int) -> Any:
        parts = [Value(self.code, self.code.builder.load(cell)) for cell in self._cells[k]]
        return Pair(*parts) if len(parts) == 2 else parts[0]

    def __setitem__(self, k: int, value: Pair | Value) -> None:
        for part, cell in zip(value if isinstance(value, Pair) else [value], self._cells[k], strict=True):
            self.code.builder.store(part.raw, cell)

    def add(self, factor: Any, values: Sequence[Any]) -> None:
        """Add `factor` times each of the values to the register in its place."""
        for k, value in enumerate(values):
            self[k] = self[k].plus(factor, value)
