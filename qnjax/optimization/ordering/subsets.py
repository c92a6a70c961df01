"""The exact best order of a chain, by dynamic programming over the sets of stations that come first.

All that a beginning of the line passes to the rest is one SCV, and the rest never gains from a higher one. So among
the beginnings that use the same stations, one with both more wait and more SCV than another can be dropped. For the
worst order, both comparisons turn round.
"""

from collections.abc import Iterator

import numpy as np

from qnjax.optimization.ordering.chain import Chain
from qnjax.optimization.ordering.precedence import Precedence

MOST_STATIONS = 62  # a set is the bits of one integer
_BLOCK = 2**17  # beginnings that are compared at once


def search_subsets(chain: Chain, rules: Precedence, sign: int, most: int) -> tuple[np.ndarray, int] | None:
    """The order with the least `sign` times the total wait, and how many beginnings were tried; None if over `most`."""
    bits = 1 << np.arange(rules.size, dtype=np.int64)
    needs = bits @ rules.precedes
    used, total, scv = np.zeros(1, np.int64), np.zeros(1), np.zeros(1)  # sorted by `used`
    trail, tried = [], 0
    for position in range(rules.size):
        ready = np.flatnonzero(rules.possible[position])
        parents = [np.flatnonzero(used & (bits[j] | needs[j]) == needs[j]).astype(np.int32) for j in ready]
        if (tried := tried + sum(map(len, parents))) > most:
            return None
        blocks = []
        for parent, station in _blocks(used, bits, ready, parents):
            wait, passed = chain.next(station, scv[parent] if position else np.asarray(chain.first)[station])
            grown = used[parent] | bits[station], total[parent] + sign * wait, passed, parent, station
            kept = _undominated(grown[0], sign * passed, grown[1])
            blocks.append([column[kept] for column in grown])
        used, total, scv, *step = map(np.concatenate, zip(*blocks, strict=True))
        trail.append(step)
    order, row = [], total.argmin()
    for parent, station in reversed(trail):
        order.append(station[row])
        row = parent[row]
    return np.array(order[::-1]), tried


def _blocks(
    used: np.ndarray, bits: np.ndarray, ready: np.ndarray, parents: list[np.ndarray]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Beginnings and the stations to add to them, in blocks of rising sets, so that memory stays small."""
    marks = np.sort(np.concatenate([used[own[::64]] | bits[j] for j, own in zip(ready, parents, strict=True)]))
    edges = np.append(np.unique(marks[:: _BLOCK // 64]), marks[0] | 1 << MOST_STATIONS)
    cuts = [np.searchsorted(used[own] | bits[j], edges) for j, own in zip(ready, parents, strict=True)]
    for k in range(len(edges) - 1):
        parts = [own[cut[k] : cut[k + 1]] for own, cut in zip(parents, cuts, strict=True)]
        yield np.concatenate(parts), np.repeat(ready.astype(np.int8), [len(part) for part in parts])


def _undominated(group: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Indices, in the order of the groups, that include each one's front, where a and b are both to be small."""
    order = np.argsort(a)
    order = order[np.argsort(group[order], kind="stable")]
    # Complex numbers compare by their real part first, so a running minimum starts afresh with each group.
    key = -np.cumsum(np.diff(group[order], prepend=0) != 0) + 1j * b[order]
    return order[np.append(True, key[1:] < np.minimum.accumulate(key)[:-1])]
