"""Steps of one case that run side by side: which of them the case waited for."""

import heapq

import numpy as np

_SLACK = 0.1  # a visit still follows one of which no more than this share remains


def critical_path(case: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For visits sorted by case and start: the visit that each follows (or -1), and whether it is on the critical path.

    A visit follows the last of its case to have ended when it starts. The critical path leads back in this way from the
    visit that ends last, so its services and the gaps between them make up the sojourn.
    """
    is_first = np.diff(case, prepend=-1) != 0
    before, critical = np.where(is_first, -1, np.arange(len(case)) - 1), np.ones(len(case), bool)
    nearly = end - _SLACK * (end - start)
    bounds = np.append(np.flatnonzero(is_first), len(case))
    for forked in np.unique(case[~is_first & (start < nearly[before])]).tolist():
        rows = slice(bounds[forked], bounds[forked + 1])
        follows, ends = _followed(start[rows].tolist(), nearly[rows].tolist()), end[rows]
        before[rows], critical[rows] = [k + rows.start if k >= 0 else -1 for k in follows], False
        k = len(ends) - 1 - int(ends[::-1].argmax())
        while k >= 0:
            critical[rows.start + k], k = True, follows[k]
    return before, critical


def _followed(starts: list[float], ends: list[float]) -> list[int]:
    running: list[tuple[float, int]] = []
    follows, latest = [], -1
    for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
        while running and running[0][0] <= start:
            latest = heapq.heappop(running)[1]
        follows.append(latest)
        heapq.heappush(running, (end, k))
    return follows
