"""The pattern of arrivals over the day or the week, and the clock on which they come steadily."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from qnjax.fitting.clocks import OpenClock
from qnjax.model.calendars.hours import DAY, WEEK

_CHANCE = 1e-3  # of seeing so strong a pattern where there is none
_SLIGHT = 0.08  # a pattern whose rates have a lower coefficient of variation is left out
_FEW_WHILE_CLOSED = 0.01
_FEWEST = 100
_BUNCHED = 0.2  # with fewer distinct times for each case, the cases are released in bunches


class Arrivals(NamedTuple):
    """When the cases came, with any pattern taken out."""

    steady: np.ndarray  # by case, in open seconds
    window: float  # the open seconds in which they came
    lengths: np.ndarray | None = None  # of the pattern's spells, in seconds
    shares: np.ndarray | None = None


def without_pattern(times: np.ndarray) -> Arrivals:
    """Arrivals that come steadily as they are."""
    return Arrivals(times, float(np.ptp(times)) * len(times) / (len(times) - 1))


def weekly_pattern(clock: OpenClock, times: np.ndarray) -> Arrivals:
    """Fit rate = (factor of the hour) x (factor of the weekday) to local `times`, each where it is beyond chance."""
    if len(times) < _FEWEST or not np.ptp(times):
        return without_pattern(clock.working(times))
    within = np.searchsorted(clock.edges, times, "right") - 1
    counts = np.bincount(within, minlength=len(clock.minute))
    spread = _spread(clock.edges, within, times) if len(np.unique(times)) < _BUNCHED * len(times) else times
    exposure = np.diff(np.clip(clock.edges, spread.min(), spread.max())) * ~clock.holiday
    minutes, week, spell = np.arange(WEEK), clock.week, clock.minute
    hour, weekday = minutes % DAY // 60, minutes // DAY
    inside, rate = clock.is_open & (exposure > 0), np.zeros(WEEK)
    if counts[inside].any():
        rate = week * _factors(hour[spell][inside], counts[inside], exposure[inside], 24)[hour]
        dates, day = np.unique(clock.edges[:-1][inside] // (60 * DAY), return_inverse=True)
        came, due = (np.bincount(day, x[inside]) for x in (counts, exposure * rate[spell]))
        rate *= _factors(dates.astype(np.int64) % 7, came, due, 7)[weekday]
        rate *= counts[inside].sum() / (exposure * rate[spell]).sum()
    outside = ~week[spell] & (exposure > 0)
    if counts[outside].sum() > _FEW_WHILE_CLOSED * len(times):
        cell = hour + 24 * week.reshape(7, DAY).max(axis=1)[weekday]
        came, seconds = (np.bincount(cell[spell][outside], x[outside], 48) for x in (counts, exposure))
        rate = np.where(week, rate, (came / np.maximum(seconds, 1e-9))[cell])
    if not rate.any() or np.allclose(rate := rate * week.sum() / rate.sum(), week):
        return without_pattern(clock.working(times))
    steady = without_pattern(clock.integral(rate[spell] * ~clock.holiday, spread))
    return Arrivals(steady.steady, steady.window, *_spells(week, rate))


def _spread(edges: np.ndarray, within: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The arrivals of each spell, evenly over it. A release at the same hour each day is all pattern, and no SCV."""
    grouped = pd.Series(times).groupby(within)
    place = (grouped.rank(method="first") - 0.5) / grouped.transform("size")
    return edges[within] + place.to_numpy() * np.diff(edges)[within]


def _factors(group: np.ndarray, counts: np.ndarray, exposure: np.ndarray, size: int) -> np.ndarray:
    """Each group's rate over the mean rate, or ones unless an F test tells them apart. Noise is shrunk away."""
    came, due = np.bincount(group, counts, size), np.bincount(group, exposure * counts.sum() / exposure.sum(), size)
    factors, groups = np.divide(came, due, out=np.ones(size), where=due > 0), int((due > 0).sum())
    if groups < 2 or len(group) < 2 * groups:
        return np.ones(size)
    expected = np.maximum(exposure * counts.sum() / exposure.sum() * factors[group], 1e-9)
    between, freedom = (due * (factors - 1) ** 2).sum(), len(group) - groups
    ratio = between / (groups - 1) / max(((counts - expected) ** 2 / expected).sum() / freedom, 1.0)
    if fdtrc(groups - 1, freedom, ratio) > _CHANCE or between < _SLIGHT**2 * due.sum():
        return np.ones(size)
    return 1 + (factors - 1) * (1 - 1 / ratio)


def _spells(week: np.ndarray, rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths and shares of the open hours and the closed stretches: of one day if the days are alike."""
    days = np.stack([week, rate]).reshape(2, 7, DAY)
    days = days[:, days.any(axis=(0, 2))]
    is_open, rate = days[:, 0] if np.allclose(days, days[:, :1]) else (week, rate)
    on_the_hour = (np.arange(len(rate)) % 60 == 0) & (is_open > 0)
    cuts = np.flatnonzero(on_the_hour | (np.diff(is_open.astype(float), prepend=-1) != 0))
    lengths, shares = 60 * np.add.reduceat(is_open.astype(float), cuts), np.add.reduceat(rate, cuts) / rate.sum()
    return lengths[lengths + shares > 0], shares[lengths + shares > 0]


def single_rush(times: np.ndarray, cleared: float) -> Arrivals | None:
    """One day's arrivals that stop long before the work is `cleared`, as a cycle of that whole length."""
    span = cleared - times.min()
    if len(times) < _FEWEST or span > 60 * DAY or not 0 < np.ptp(times) < 0.8 * span:
        return None
    counts, edges = np.histogram(times, 12)
    steady = np.interp(times, edges, np.append(0, np.cumsum(counts))) / len(times) * span
    return Arrivals(steady, span, np.diff(edges, append=cleared), np.append(counts / len(times), 0.0))
