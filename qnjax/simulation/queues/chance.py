"""Random times and moves. The numbers are those of `sampling` and of the FIFO engine, bit for bit."""

import numpy as np

from qnjax.simulation.queues.native import Row, bits_of, compiled, cubic, move, sample, time_row
from qnjax.simulation.sampling import CELL_BITS, GOLDEN, MIXERS, OCTAVES, SIDE

Bits = np.uint64

# The places of a key's sequence, as steps from the key.
VALUE, PHASE, ROUTE, FAILING, SETTING_UP, SETUP, REPAIRS, DELAY, PATIENCE = GOLDEN * np.arange(1, 10, dtype=np.uint64)
_FIRST, _SECOND = MIXERS
_REST = 52 - CELL_BITS
_TAIL_MASK, _TAIL_UNIT = 2**OCTAVES - 1, 2.0 ** (-OCTAVES - 1)
_REST_MASK, _REST_UNIT = 2**_REST - 1, 2.0**-_REST


@compiled
def mix(counter: Bits) -> Bits:
    """`sampling.mix`."""
    bits = (counter ^ (counter >> Bits(30))) * _FIRST
    bits = (bits ^ (bits >> Bits(27))) * _SECOND
    return bits ^ (bits >> Bits(31))


@compiled
def uniform(counter: Bits) -> float:
    """A number in [0, 1)."""
    return float(np.int64(mix(counter) >> Bits(11))) * 2.0**-53


@compiled
def draw(w: Row, row: int, key: Bits) -> float:
    """`sampling.draw`, for a time that is not cyclic."""
    time = time_row(w, row)
    if time.constant:
        return time.scale
    bits = np.int64(mix(key + VALUE))
    tail = float((bits & _TAIL_MASK) | 1) * _TAIL_UNIT
    if time.listed:
        return time.scale * sample(w, time.start + int((1 - tail if bits < 0 else tail) * time.listed)).value
    pattern = bits_of(tail)
    piece = cubic(w, time.start + (pattern >> _REST) - ((1022 - OCTAVES) << CELL_BITS) + ((bits >> 63) & SIDE))
    x = float(pattern & _REST_MASK) * _REST_UNIT
    value = max((piece.a + piece.b * x) + (piece.c + piece.d * x) * (x * x), 0.0)
    if time.slow_chance > 0:
        return value * (time.slow_scale if uniform(key + PHASE) < time.slow_chance else time.scale)
    return value * time.scale


@compiled
def choose(w: Row, step: Row, key: Bits) -> Row:
    """The move that a job with this key takes from a visit."""
    low, high = step.first_move, step.last_move
    if low == high:
        return move(w, low)
    if step.in_turn:
        best = low
        while low <= high:
            move(w, low).credit += move(w, low).share
            best = low if move(w, low).credit > move(w, best).credit + 1e-9 else best
            low += 1
        move(w, best).credit -= 1
        return move(w, best)
    chance = uniform(key + step.salt + ROUTE)
    while low < high:
        middle = (low + high) >> 1
        beyond = move(w, middle).threshold <= chance
        low = middle + 1 if beyond else low
        high = high if beyond else middle
    return move(w, low)
