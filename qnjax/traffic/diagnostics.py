"""Reasons not to take a trace for a long sample of a steady stream. Each check gives a sentence, or None."""

import numpy as np
from scipy.fft import dct
from scipy.special import fdtrc

from qnjax.traffic.measurements import ROUGH
from qnjax.traffic.recording import ScaledTrace

_BINS = 256
_SLOW_WAVES = (1, 4, 16, 64)
_FALSE_ALARM = 2.5e-4  # for each count of slow waves
_BURSTY = 30  # a higher SCV may itself come from nights or other pauses, so it excuses no more
_SWING = 0.05  # the least standard deviation of the rate, over its mean, that is worth a warning


def drift(jobs: ScaledTrace) -> str | None:
    """Whether the rate has a trend, a step or a cycle.

    Counts in equal bins are split into cosine waves. However bursty a steady stream is, its slowest waves are about
    equally strong. An F test compares the slowest few with those that follow, or with those of a renewal stream of the
    same SCV if they are stronger.
    """
    times = np.cumsum(jobs.gaps[:-1])
    edges = np.searchsorted(times, np.linspace(0, times[-1], _BINS + 1)[1:-1])
    counts = np.diff(edges, prepend=0, append=len(times))
    power = dct(counts / counts.mean(), norm="ortho")[1:] ** 2
    for waves in _SLOW_WAVES:
        slow, next_up = power[:waves], power[waves : max(4 * waves, 32)]
        if jobs.count < 4 * (waves + len(next_up)):
            break
        noise = max(next_up.mean(), min(jobs.arrival_scv, _BURSTY) * _BINS / jobs.count, 1e-300)
        ratio, swing = slow.mean() / noise, waves * (slow.mean() - noise) / _BINS
        if ratio > 4 and swing > _SWING**2 and fdtrc(waves, len(next_up), ratio) < _FALSE_ALARM:
            parts = max(8, 2 * waves)
            rates = counts.reshape(parts, -1).mean(axis=1) / counts.mean() * jobs.rate
            return (
                f"the arrival rate drifts: over {parts} equal parts of the trace it ranges from {rates.min():.3g} to "
                f"{rates.max():.3g}, around a mean of {jobs.rate:.3g}. The curves count that as variability, and waits "
                "at the mean load hide those of the peaks; analyse the busy periods on their own"
            )
    return None


def shortness(jobs: ScaledTrace, rho: np.ndarray, error: np.ndarray, highest: float) -> str | None:
    """Whether the replayed wait at some load up to `highest` has a relative standard `error` above `ROUGH`."""
    rough = (error > ROUGH) & (rho <= highest)
    if not rough.any():
        return None
    worst = np.flatnonzero(rough)[error[rough].argmax()]
    needed = float(f"{jobs.count * (error[worst] / ROUGH) ** 2:.2g}")
    return (
        f"the trace is too short: with {jobs.count:,} arrivals, the wait at utilization {rho[worst]:.3g} has a "
        f"standard error of about {error[worst]:.0%}. It takes some {needed:,.0f} to bring that to {ROUGH:.0%}"
    )


def growth(windows: np.ndarray, index: np.ndarray) -> str | None:
    """Whether the index for counts still triples over its last decade, which noise alone all but never does."""
    earlier = index[np.searchsorted(windows, windows[-1] / 10)]
    if windows[-1] < 10 or index[-1] <= 3 * max(earlier, 0.1):
        return None
    return (
        f"the trace is too short for its slowest bursts: the index of dispersion still grows, from {earlier:.3g} to "
        f"{index[-1]:.3g}, at the longest windows. Waits at high loads may be longer than predicted"
    )


def several_roots(rho: np.ndarray, roots: np.ndarray) -> str | None:
    """Whether the fixed point is ambiguous."""
    if not (roots > 1).any():
        return None
    loads = ", ".join(f"{load:.3g}" for load in rho[roots > 1])
    return f"the fixed point has several roots at utilization {loads}, and the smallest is shown"
