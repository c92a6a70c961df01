"""Whether a run is precise enough, and whether it has forgotten its empty start.

Both look at each station's wait and each class's sojourn.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from qnjax.simulation.engine import SUMS
from qnjax.simulation.estimates import by_class, half_width
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.replications import Round
from qnjax.simulation.scales import Scales

SHORT_WAIT = 0.1
"""A wait shorter than this many times (mean service time / servers) is held to the precision of one that long."""

SHORT_QUEUE = 0.01
"""Likewise a queue shorter than this share of all the queues together."""

_FEWEST = 200  # observations, below which an interval is not believed
_FALSE_ALARM = 1e-3  # the chance that a settled run seems to drift


class Verdict(NamedTuple):
    precision: float
    """The largest relative half-width; infinite if something has hardly been observed."""
    widest: str
    """The path of the metric that has it."""
    drifting: str | None
    """The path of a metric that differs between the run's halves by more than chance and the tolerance allow."""
    scattered: bool
    """Whether the replications differ from each other much more than each does from time to time."""
    rare: list[str]
    """The paths of the metrics that are not waited for, because too few jobs would come within the cap."""


@np.errstate(invalid="ignore", divide="ignore")
def judge(model: FlatModel, scales: Scales, rounds: list[Round], tolerance: float, reach: float) -> Verdict:
    """The verdict on two or more rounds. `reach` is the time that the cap allows to all replications together.

    The half-widths are those of `estimates`.
    """
    network, stations = model.network, model.stations
    paths = [f"stations.{name}.wait" for name in network.stations] + [
        f"classes.{name}.sojourn" for name in network.classes
    ]
    rate = np.append(scales.rate[:stations], by_class(model, scales.rate[None])[0])
    rare = (rate > 0) & (rate * reach < 2 * _FEWEST) & (rate < rate.max())
    watched = np.flatnonzero((rate > 0) & ~rare)

    def column(of_stations: str, of_classes: str) -> np.ndarray:
        """[rounds, replications, watched]."""
        i, j = SUMS.index(of_stations), SUMS.index(of_classes)
        parts = [np.hstack([part.sums[:, :stations, i], by_class(model, part.sums)[..., j]]) for part in rounds]
        return np.stack(parts)[..., watched]

    count, total = column("count", "count"), column("wait", "sojourn")
    seen, replications = count.sum((0, 1)), count.shape[1]
    mean = total.sum((0, 1)) / seen
    queues = np.nansum((mean * rate[watched])[watched < stations])
    floor = np.maximum(SHORT_WAIT * scales.service / model.numbers("servers"), SHORT_QUEUE * queues / rate[:stations])
    floor = np.append(floor, np.zeros(len(network.classes)))
    size = np.maximum(np.maximum(mean, floor[watched]), np.finfo(float).tiny)
    residual = (total - mean * count) / size

    def jackknife(residual: np.ndarray, count: np.ndarray) -> np.ndarray:
        return half_width((len(count) - 1) * residual / (seen - count))

    between = jackknife(residual.sum(0), count.sum(0))
    within = jackknife(residual.reshape(-1, len(watched)), count.reshape(-1, len(watched)))
    relative = np.where((seen >= _FEWEST) & (between >= 0), np.maximum(between, within), np.inf)
    worst = int(np.argmax(relative))

    ends = np.cumsum([part.duration for part in rounds])
    half = int(np.argmin(np.abs(ends[:-1] - ends[-1] / 2))) + 1
    change = residual[half:].sum(0) / count[half:].sum(0).mean(0) - residual[:half].sum(0) / count[:half].sum(0).mean(0)
    chance = (
        stdtrit(replications - 1, 1 - _FALSE_ALARM / (2 * len(watched))) * change.std(0, ddof=1) / replications**0.5
    )
    excess = np.where(seen >= _FEWEST, np.abs(change.mean(0)) / np.maximum(chance, tolerance), 0.0)
    drifting = paths[watched[np.nanargmax(excess)]] if (excess > 1).any() else None
    scattered = bool(between[worst] > 1.5 * within[worst])
    return Verdict(
        float(relative[worst]), paths[watched[worst]], drifting, scattered, [paths[k] for k in np.flatnonzero(rare)]
    )
