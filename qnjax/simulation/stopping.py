"""Whether a run is precise enough, and whether it has forgotten its empty start.

Both look at each station's wait, each class's sojourn and, if jobs can be lost, each class's loss probability.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from qnjax.simulation.engine import named_sums
from qnjax.simulation.estimates import by_class, half_width
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.replications import Round
from qnjax.simulation.scales import Scales

SHORT_WAIT = 0.1
"""A wait shorter than this many times (mean service time / servers) is held to the precision of one that long."""

SHORT_QUEUE = 0.01
"""Likewise a queue shorter than this share of all the queues together."""

SMALL_LOSS = 0.02
"""Likewise a loss probability below this."""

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
    losers = slice(None if model.losing else 0)
    paths = [f"stations.{name}.wait" for name in network.stations]
    paths += [f"classes.{name}.sojourn" for name in network.classes]
    paths += [f"classes.{name}.loss_probability" for name in network.classes[losers]]
    finishing = by_class(model, scales.rate[None])[0]
    rate = np.concatenate([scales.rate[:stations], finishing, finishing[losers]])
    rare = (rate > 0) & (rate * reach < 2 * _FEWEST) & (rate < rate.max())
    watched = np.flatnonzero((rate > 0) & ~rare)

    at = named_sums(np.stack([part.sums[:, :stations] for part in rounds]))
    jobs = named_sums(np.stack([by_class(model, part.sums) for part in rounds]))
    lost, ended = jobs["lost"][..., losers], (jobs["count"] + jobs["lost"])[..., losers]
    count = np.concatenate([at["count"], jobs["count"], ended], -1)[..., watched]  # [rounds, replications, watched]
    total = np.concatenate([at["wait"], jobs["sojourn"], lost], -1)[..., watched]
    seen, replications = count.sum((0, 1)), count.shape[1]
    mean = total.sum((0, 1)) / seen
    queues = np.nansum((mean * rate[watched])[watched < stations])
    floor = np.maximum(SHORT_WAIT * scales.service / model.numbers("servers"), SHORT_QUEUE * queues / rate[:stations])
    floor = np.concatenate([floor, np.zeros(len(finishing)), np.full(lost.shape[-1], SMALL_LOSS)])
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
