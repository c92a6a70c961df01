"""Finding the opening hours from the times at which work starts and ends."""

import numpy as np

from qnjax.model.calendars.hours import DAY, WEEK, runs

_SLOT = 15  # minutes
_SLOTS = DAY // _SLOT
_FEW_STARTS, _FEW_ENDS = 0.08, 0.4  # of a usual open slot's; ends trail on after closing
_PLENTY = 15  # starts in a usual slot over the whole log; with fewer, the ends count too
_CHANCE = 1e-6  # of a stretch being empty so often by luck


def find_hours(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Whether each minute of the week is open, from times in seconds since some Monday 00:00 on the local clock.

    A stretch is closed if next to nothing starts or ends in it, and that is neither luck nor the rhythm of the work.
    Stretches of the day are found first, then whole days, and then stretches of single days such as half a Saturday.
    """
    marks = np.unique(np.append(starts, ends))
    first, last = (int(time // (60 * _SLOT)) for time in marks[[0, -1]])
    size = (last // (7 * _SLOTS) + 1) * 7 * _SLOTS
    counts = np.stack([np.bincount((x // (60 * _SLOT)).astype(np.int64), minlength=size) for x in (starts, ends)])
    seen = np.zeros(size, bool)
    seen[first : last + 1] = True
    shortest = max(2, 3 * np.median(np.diff(marks)) / (60 * _SLOT)) if len(marks) > 1 else np.inf
    is_open = np.ones(size, bool)
    for period, width in ((_SLOTS, 1), (7 * _SLOTS, _SLOTS), (7 * _SLOTS, 1)):
        is_open &= ~np.resize(_closed(counts, seen & is_open, period, width, shortest), size)
    week = is_open[: 7 * _SLOTS].reshape(7, _SLOTS).copy()
    if not week.all():  # a weekend that the log does not reach
        week[5:] &= (seen.reshape(-1, 7, _SLOTS).sum(axis=(0, 2)) > 0)[5:, None]
    return np.repeat(week.ravel(), _SLOT) if week.any() else np.ones(WEEK, bool)


def _closed(counts: np.ndarray, seen: np.ndarray, period: int, width: int, shortest: float) -> np.ndarray:
    """Which slots of `period` are closed, in blocks of `width`. `counts` has the starts and the ends in each slot."""
    exposure = seen.reshape(-1, period // width, width).sum(axis=(0, 2))
    totals = (counts * seen).reshape(2, -1, period // width, width).sum(axis=(1, 3))
    rates = totals / np.maximum(exposure, 1)
    usual = [_lower_quartile(rate) for rate in rates]
    starts_tell = usual[0] * exposure.max() >= _PLENTY
    quiet = np.repeat((rates[0] <= _FEW_STARTS * usual[0]) & (starts_tell | (rates[1] <= _FEW_ENDS * usual[1])), width)
    active = counts.sum(axis=0) > 0
    if period == _SLOTS:  # a day without any work says nothing of its hours
        seen = seen & np.repeat(active.reshape(-1, _SLOTS).any(axis=1), _SLOTS)
    passes = seen.reshape(-1, period).sum(axis=0)
    closed, turn = np.zeros(period, bool), int(quiet.argmin())  # so that no stretch wraps round
    for begin, end in sorted(runs(np.roll(quiet, -turn)).tolist(), key=lambda run: run[0] - run[1]):
        slots = (np.arange(begin, end) + turn) % period
        length, times = int((passes[slots] > 0).sum()), int(passes[slots].sum())
        if length >= shortest and (times >= 3 * length or length >= _SLOTS / 4):
            closed[slots] = True
            elsewhere = np.flatnonzero(seen & ~np.resize(closed, len(seen)))
            chance = _luck(active[elsewhere], elsewhere % _SLOTS, slots[passes[slots] > 0] % _SLOTS, times < 3 * length)
            closed[slots] = chance ** (times / length) < _CHANCE
    return closed


def _luck(active: np.ndarray, slot_of_day: np.ndarray, stretch: np.ndarray, is_rare: bool) -> float:
    """The chance that an open `stretch` of slots is empty once, judged by which slots are `active` elsewhere."""
    if not active.any():
        return 1.0
    idle, length = np.diff(runs(~active))[:, 0], len(stretch)
    days, active_days = (np.bincount(slot_of_day, weights, _SLOTS) for weights in (None, active))
    return max(
        np.maximum(idle - length + 1, 0).sum() / len(active),  # as often as so long a lull is seen
        max(1 - active.mean(), 0.2) ** length,  # if slots were independent
        np.where(days > 0, 1 - active_days / np.maximum(days, 1), 0.0)[stretch].prod(),  # by the same hours elsewhere
        is_rare * min(idle.max(initial=0) / length, 1.0) ** 8,  # seen once or twice, it must dwarf the other lulls
    )


def _lower_quartile(rates: np.ndarray) -> float:
    """The rate below which a quarter of all events fall. A few peaks, as at changes of shift, do not move it."""
    rising = np.sort(rates)
    return float(rising[np.searchsorted(np.cumsum(rising), rising.sum() / 4).clip(max=len(rates) - 1)])
