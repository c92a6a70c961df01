"""What to measure on a trace, and how far to trust it."""

import numpy as np

from qnjax.formulas.laws import hyperexponential_phases
from qnjax.formulas.variability import variability_from_wait
from qnjax.formulas.waits import smooth_arrival_factor
from qnjax.model.structure import Trace
from qnjax.traffic.indices import relative_error, window_dispersion
from qnjax.traffic.recording import ScaledTrace
from qnjax.traffic.replay import Replay, replay
from qnjax.traffic.running import run

LOADS = np.arange(1, 20) / 20
ROUGH = 0.25
"""The relative standard error beyond which a replayed wait says little about the process behind the trace."""

_DRAWN_JOBS = 2**20


def window_lengths(jobs: int) -> np.ndarray:
    """Six round lengths a decade, in mean gaps, from 0.01 to a tenth of the trace."""
    lengths = np.outer(10.0 ** np.arange(-2, 10), [1, 1.5, 2, 3, 5, 7]).ravel().round(3)
    return lengths[lengths <= max(jobs / 10, 1)]


def settled_part(windows: np.ndarray, index: np.ndarray, jobs: int) -> np.ndarray:
    """[2, points]: a dispersion curve up to where it levels off, so that its last value stands for I(infinity).

    Longer windows are less biased and more noisy. We stop at the first one that no longer one contradicts by two of
    its standard errors. It must also reach sqrt(jobs I), the geometric mean of a burst and the whole trace.
    """
    margin = 2 * relative_error(windows, jobs)
    agrees = [(np.abs(index[k:] - value) <= margin[k:] * value).all() for k, value in enumerate(index)]
    last = min(np.flatnonzero(agrees & (windows**2 >= jobs * np.maximum(index, 1))), default=len(windows) - 1)
    return np.stack([windows, index])[:, : last + 1]


def replay_error(rho: np.ndarray, cz2: np.ndarray, jobs: int) -> np.ndarray:
    """sqrt(2 cz2/(rho n))/(1 - rho): roughly the relative standard error of the mean wait over n jobs.

    It is that of reflected Brownian motion as rho -> 1, with a factor 1/rho for the few who wait in light traffic.
    """
    return np.sqrt(2 * np.maximum(cz2, 0) / (rho * jobs)) / (1 - rho)


def _draw_services(count: int, scv: float, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    if scv < 1e-12:
        return np.ones(count)
    if scv <= 1:
        return random.gamma(1 / scv, scv, count)
    share, fast, slow = map(float, run(hyperexponential_phases, 1.0, scv))
    return random.exponential(size=count) / np.where(random.random(count) < share, fast, slow)


def replay_jobs(
    jobs: ScaledTrace, rho: np.ndarray, service_scv: float, levels: np.ndarray | None, seed: int = 0
) -> Replay:
    """Replay a trace in a circle. One without service times gets them from the standard law of `service_scv`.

    It then goes round until about a million have been drawn, so that the luck of the draw counts for little.
    """
    gaps, services = jobs.gaps, jobs.services
    if services is None:
        gaps = np.resize(gaps, max(_DRAWN_JOBS // jobs.count, 1) * jobs.count)
        services = _draw_services(len(gaps), service_scv, seed)
    return run(replay, gaps, services, rho, levels, cyclic=True)


def fitted_variability(rho: np.ndarray, replayed: Replay, service_scv: float) -> np.ndarray:
    """The variability function that gives back the replayed waits, with the factor that the network methods use."""
    return np.asarray(run(variability_from_wait, rho, replayed.wait, service_scv, rho, factor=smooth_arrival_factor))


def measure_stream(file: str, jobs: ScaledTrace) -> Trace:
    """What the methods need to know of a model's recorded stream. The function is fitted to exponential service."""
    windows = window_lengths(jobs.count)
    dispersion = settled_part(windows, np.asarray(run(window_dispersion, jobs.gaps, None, windows)[0]), jobs.count)
    # Any finite trace looks smooth to a queue that is busy enough, so the highest loads need a long one.
    highest = np.array([0.97, 0.98, 0.99])
    rho = np.concatenate([[0.02], LOADS, highest[replay_error(highest, dispersion[1, -1] + 1, jobs.count) < ROUGH]])
    variability = fitted_variability(rho, replay_jobs(jobs, rho, 1.0, None), 1.0)
    return Trace(file, jobs.gaps[:-1], jobs.rate, jobs.arrival_scv, np.stack([rho, variability]), dispersion)
