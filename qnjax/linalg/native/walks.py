"""The kernel for `chains.along_chain`, whose docstrings name its arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qnjax.linalg.native.elimination import WIDTH, Factors, fill

if TYPE_CHECKING:
    from qnjax.linalg.native.code import Array, Code, Pair, Planes, Value


def dense_pattern(size: int) -> tuple[np.ndarray, np.ndarray]:
    """`fill` for a full matrix."""
    return fill(np.ones((size, size), bool))


def along_chain(code: Code, places: Array, bounds: Array, column: Array, *arrays: Any) -> None:
    """Walk the chain for a few inputs at a time, and then close the loops for a few outputs at a time."""
    gains, (plain, tilted, *weights), results = arrays[:5], arrays[5:10], arrays[10:]
    size, closed = len(plain), bounds.shape[1]
    inputs = closed + size + weights[1].shape[1]
    fed, seen = code.scratch(inputs, closed), code.scratch(inputs, size)
    for f in code.frequencies(plain.shape[1]):
        walker = _Walker(code, places, gains, f, size, closed)
        for block in code.blocks(inputs, WIDTH):
            walker.walk(block)
            for j in code.range(0, size):
                for c, k in enumerate(block):
                    first, second = walker.opened[j, 0, c], walker.opened[j, 1, c]
                    fed[k, j] = first.times(plain[j, f]).plus(tilted[j, f], second)
                    seen[k, j] = first.added(second)
            for port in code.range(size, closed):
                for c, k in enumerate(block):
                    fed[k, port] = walker.opened[port, 0, c]
        _close(code, Factors(code, bounds, column, lambda i, j: fed[i, j]), fed, seen, f, weights, results)


class _Walker:
    """The open responses at one frequency. The ports are further rows of `opened`, after the nodes."""

    def __init__(self, code: Code, places: Array, gains: Any, f: Value, size: int, closed: int) -> None:
        self.code, self.places, self.gains, self.f, self.size, self.closed = code, places, gains, f, size, closed
        self.opened, self.through = code.scratch(closed, 2, WIDTH), code.scratch(len(places))
        taken, _, looped, onward, _ = gains
        for t in code.range(0, len(places)):
            passing = code.zero._replace(real=code.number(1) - taken[t])
            self.through[t] = passing.plus(code.number(1) - looped[t], onward[t, f])

    def _add(self, row: Value, output: int, factor: Pair | Value, values: list[Pair]) -> None:
        sums = [self.opened[row, output, c].plus(factor, value) for c, value in enumerate(values)]
        for c, value in enumerate(sums):
            self.opened[row, output, c] = value

    def walk(self, block: list[Value]) -> None:
        code, places, f, size, closed = self.code, self.places, self.f, self.size, self.closed
        (taken, tilt, looped, onward, push), one = self.gains, code.number(1)

        def unit(index: Value) -> list[Pair]:
            return [code.zero._replace(real=one.unless(k.test("!=", index))) for k in block]

        for row in code.range(0, closed):
            for c in range(len(block)):
                self.opened[row, 0, c] = self.opened[row, 1, c] = code.zero
        x = code.registers([code.zero] * len(block))
        for t in code.range(0, len(places)):
            node, source, rejoin, leave = (places[t, k] for k in range(4))
            with code.when(source.test(">=", 0)):
                for c, value in enumerate(unit(source + closed + size)):
                    x[c] = value
            if closed > size:
                with code.when(rejoin.test(">=", 0)):
                    x.add(one, unit(rejoin + size))
                with code.when(leave.test(">=", 0)):
                    self._add(leave + size, 0, onward[t, f].times(looped[t]), list(x))
            share, through = taken[t], self.through[t]
            for output, factor in enumerate((share, share * tilt[t])):
                self._add(node, output, factor, list(x))
            for c, value in enumerate(list(x)):
                x[c] = value.times(through)
            for index, factor in ((node, one), (node + closed, tilt[t])):
                with code.when((index / WIDTH).test("==", block[0] / WIDTH)):
                    pushed = push[t, f].times(factor)
                    x.add(pushed.times(one - looped[t]), unit(index))
                    if closed > size:
                        with code.when(leave.test(">=", 0)):
                            self._add(leave + size, 0, pushed.times(looped[t]), unit(index))


def _close(code: Code, factors: Factors, fed: Planes, seen: Planes, f: Value, weights: Any, results: Any) -> None:
    """With Z = `fed` and W = `seen`, both transposed: U = W (I - Z)^-1, and the other responses are W + U Z."""
    (noise, outside, covariance), (power, own, cross, own_second) = weights, results
    parts, size, closed, u = len(power), len(own), factors.size, factors.x
    for block in code.blocks(size, WIDTH):
        columns = range(len(block))

        def response(k: Value, block: list[Value] = block) -> list[Pair]:
            sums = code.registers([seen[k, j] for j in block])
            for port in code.range(0, closed):
                sums.add(fed[k, port], [u[port, c] for c in range(len(block))])
            return list(sums)

        for _ in factors.solve(lambda i, block=block: [seen[i, j] for j in block]):  # type: ignore[misc]
            pass
        *powers, crossed = (code.registers([code.number(0)] * len(block)) for _ in range(parts + 1))
        for i in code.range(0, size):
            v, same = response(i + closed), [i.test("==", j) for j in block]
            for part in range(parts):
                powers[part].add(noise[part, i, f], [u[i, c].dot(u[i, c]).unless(same[c]) for c in columns])
            for c in columns:
                crossed[c] = crossed[c] + v[c].times(covariance[i, f]).dot(u[i, c]).unless(same[c])
                with code.when(same[c]):
                    own[i, f], own_second[i, f] = u[i, c], v[c]
        for s in code.range(0, outside.shape[1]):
            heard = [x.dot(x) for x in response(s + closed + size)]
            for part in range(parts):
                powers[part].add(outside[part, s, f], heard)
        for c, j in enumerate(block):
            cross[j, f] = crossed[c]
            for part in range(parts):
                power[part, j, f] = powers[part][c]
