"""The scales of a model whose flows depend on congestion, measured in a short run of one replication."""

import numpy as np

from qnjax.simulation import histograms
from qnjax.simulation.engine import named_sums
from qnjax.simulation.flat_model import FlatModel
from qnjax.simulation.queues.inputs import model_tables
from qnjax.simulation.scales import Scales, nominal_scales, ratio, relaxation

_FIRST, _FEWEST, _MOST = 500, 30_000, 2e7  # visits in one stretch
_GROWTH, _STREAK, _LONG_QUEUE = 1.5, 5, 2**17


def measured_scales(model: FlatModel) -> Scales:
    """Play stretches of doubling length, until one has seen many jobs and no queue grew in step with the time.

    The run has a seed of its own, so that all runs of a model are planned alike.

    Raises:
        InfeasibleError: A queue grows without end, or the jobs are deadlocked.
    """
    from qnjax.simulation.queues.world import World  # and with it Numba

    guess, stations = nominal_scales(model), model.stations
    world = World(model, model_tables(model, guess.unit), 0, 2**32)
    duration, streak, population = _FIRST / guess.event_rate, np.zeros(stations, int), model.populations.sum()
    unlimited = model.servers[:stations] > 0
    unlimited[model.network.structure.limits.limited] = unlimited[model.network.structure.limits.impatient] = False
    while True:
        before = world.present
        tally = world.play(duration)
        sums, present = named_sums(tally.sums), world.present
        visits = sums["came"].sum()
        growing = unlimited & (present > _GROWTH * before) & (present > population + model.servers[:stations] + 20)
        streak, spent = (streak + 1) * growing, max(visits, duration * guess.event_rate / 100) > _MOST
        if ((streak >= _STREAK) & (spent | (present > _LONG_QUEUE))).any():
            raise world.overflow()
        ended = (sums["count"] + sums["lost"])[stations:].sum()
        if spent or (visits >= _FEWEST and ended >= 3 * present.sum() and not growing.any()):
            break
        duration *= 2
    rate = np.maximum(sums["count"], model.rate > 0) / duration
    load = ratio(sums["busy"] + sums["blocked"], duration * model.servers)[:stations]
    # A queue that is held in bounds is like a random walk between them, and forgets in a time set by its variance.
    spread = ratio(guess.service, model.servers[:stations])
    bounded = 4 * ratio(np.nan_to_num(histograms.deviation(tally.histogram[:stations])) ** 2, spread)
    forgetting = np.minimum(relaxation(model, np.minimum(load, 0.9999)), bounded)
    sojourn = ratio(sums["sojourn"], sums["count"])
    return guess._replace(
        rate=rate,
        unit=np.where(sojourn > 0, np.append(guess.unit[:stations], sojourn[stations:]), guess.unit),
        warm_up=float(
            3 * sojourn.max()
            + 2 * max(forgetting.max(), guess.service.max(), model.cycle.period if model.cycle else 0.0)
        ),
        visit_rate=max(visits, 1) / duration,
        event_rate=max(visits + ended, 1) / duration + model.outage_rate(rate[:stations] * guess.service),
    )
