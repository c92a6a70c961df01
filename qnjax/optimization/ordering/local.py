"""Local search on orders: move one station, or swap two, with all such neighbours evaluated in a batch."""

import functools
from collections.abc import Callable

import numpy as np

from qnjax.optimization.ordering.precedence import Precedence

Score = Callable[[np.ndarray], np.ndarray]
"""[orders, positions] -> the value of each, which is to be small."""

_NEAR = 3
_MOST_CELLS = 2**23  # of one batch of neighbours
_GAIN = 1e-10  # the least relative gain that counts


@functools.lru_cache(maxsize=8)
def _moves(size: int, reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each move within `reach` as a permutation of `size` places, and the first and last place that it disturbs."""
    first, last = np.nonzero(np.tri(size, k=reach, dtype=bool) & ~np.tri(size, dtype=bool))
    a, b, place = first[:, None], last[:, None], np.arange(size)
    inside = (a <= place) & (place <= b)
    swaps = np.where(place == a, b, np.where(place == b, a, place))
    later, earlier = np.where(place == b, a, place + inside), np.where(place == a, b, place - inside)
    apart = last - first > 1  # between neighbours, the three are one move
    moves = np.concatenate([swaps, later[apart], earlier[apart]]).astype(np.int32)
    return moves, *(np.concatenate([end, end[apart], end[apart]]) for end in (first, last))  # type: ignore[return-value]


def improve(order: np.ndarray, score: Score, rules: Precedence, most: float) -> tuple[np.ndarray, float, int]:
    """A better order, its value and the number of evaluations. It ends at a local optimum, or after `most` of them.

    Short moves are tried first. Moves in different parts of the line hardly interact, so each round also tries the best
    ones that do not overlap together.
    """
    size, spent = len(rules.open), 1
    far = int(np.clip(min(_MOST_CELLS / rules.size, most / 4) // (3 * max(size, 1)), 1, size))
    reaches = sorted({min(_NEAR, far), far})

    def moved(moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal spent
        orders = np.tile(order, (len(moves), 1))
        orders[:, rules.open] = order[rules.open][moves]
        values, allowed = np.full(len(orders), np.inf), rules.allows(orders)
        if allowed.any():
            values[allowed], spent = (
                np.nan_to_num(score(orders[allowed]), nan=np.inf, posinf=np.inf),
                spent + allowed.sum(),
            )
        return orders, values

    value, level = moved(np.arange(size)[None])[1][0], 0
    while size > 1 and level < len(reaches) and spent < most:
        moves, first, last = _moves(size, reaches[level])
        values = moved(moves)[1]
        better = np.flatnonzero(values < (value - _GAIN * abs(value) if np.isfinite(value) else value))
        if not len(better):
            level += 1
            continue
        together, better = [np.arange(size)], better[np.argsort(values[better], kind="stable")]
        while len(better):
            together.append(together[-1][moves[better[0]]])
            better = better[(last[better] < first[better[0]]) | (first[better] > last[better[0]])]
        orders, values = moved(np.array(together[1:]))
        order, value, level = orders[values.argmin()], values.min(), 0
    return order, float(value), int(spent)
