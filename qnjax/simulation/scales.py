"""Rough sizes and time scales of a model. They plan a run and size its buffers; no estimate depends on them."""

from typing import NamedTuple

import numpy as np

from qnjax.simulation.flat_model import FlatModel


class Scales(NamedTuple):
    service: np.ndarray
    """By station: the mean time for which a visit holds a server."""
    unit: np.ndarray
    """By node: a typical time, above 0."""
    jobs: np.ndarray
    """By stream: a number of its jobs that the network seldom exceeds."""
    rate: np.ndarray
    """By node: the jobs that are served, or that finish, in unit time."""
    warm_up: float
    """The least time that it takes to forget the empty start."""
    visit_rate: float
    """Visits to stations in unit time."""
    event_rate: float
    """Visits, arrivals, failures and stops in unit time."""


def ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a / b, and 0 where b is."""
    return np.divide(a, b, out=np.zeros(len(a)), where=b > 0)


def _service(model: FlatModel) -> np.ndarray:
    return ratio(model.pooled(model.holding[0]), model.rate[: model.stations])


def _residual(model: FlatModel) -> np.ndarray:
    """By station: tau (1 + cs2)."""
    mean, scv = model.holding
    return ratio(model.pooled(mean**2 * (1 + scv)), model.pooled(mean))


def _spread(model: FlatModel) -> np.ndarray:
    """By station: (tau/m) (ca2 + cs2), and the like for its stops."""
    floor, arrivals, service = model.network.structure.floor, model.rate[model.stations :], _service(model)
    burstiness = max(1.0, float(arrivals @ (model.groups * [gap.scv for gap in model.gaps])) / (arrivals.sum() or 1.0))
    period = model.numbers("stop_period") * np.where(floor.stop_by_jobs, service[floor.stop_station], 1.0)
    stop = model.numbers("stop_mean")
    stops = np.bincount(floor.stop_station, stop * ratio(stop, np.maximum(period, stop)), model.stations)
    return ratio(_residual(model) + (burstiness - 1) * service + stops, model.servers[: model.stations])


def relaxation(model: FlatModel, rho: np.ndarray) -> np.ndarray:
    """By station. From heavy-traffic theory: a queue relaxes in about 2 (tau/m) (ca2 + cs2) / (1 - rho)^2."""
    return 2 * _spread(model) / (1 - rho) ** 2


def scales(model: FlatModel) -> Scales:
    """The scales of a stable model in which no job is lost and no class is closed."""
    return _scales(model, model.utilization)


def nominal_scales(model: FlatModel) -> Scales:
    """The scales that any model would have if no job waited for a server."""
    return _scales(model, np.zeros(model.stations))


def _scales(model: FlatModel, rho: np.ndarray) -> Scales:
    structure, stations = model.network.structure, model.stations
    mean, rate, arrivals = model.holding[0], model.rate[:stations], model.rate[stations:]
    visit_rate, family = model.visit_rate[: len(mean)], structure.floor.family
    service, servers = _service(model), model.servers[:stations]
    wait = _spread(model) / 2 * rho ** (np.sqrt(2 * servers + 2) - 1) / (1 - rho)
    filling = ratio((model.batches[0] - 1) / 2, np.bincount(family, visit_rate)[family])

    def per_job(by_visit: np.ndarray) -> np.ndarray:
        total = np.bincount(structure.visits.owner, visit_rate * by_visit, len(structure.classes))
        return ratio(total, np.bincount(structure.stream_owner, arrivals))[structure.stream_owner]

    waiting, working = per_job(wait[structure.visits.station]), per_job(mean + model.delays + filling)
    forgetting = max(relaxation(model, rho).max(), _residual(model).max(), model.cycle.period if model.cycle else 0.0)
    unit = np.append(service, waiting + working)
    return Scales(
        service=service,
        unit=np.where(unit > 0, unit, unit.max() or 1.0),
        jobs=np.where(arrivals > 0, 32 + arrivals * (2 * working + 16 * waiting), 0.0),
        rate=model.rate,
        warm_up=float(3 * (waiting + working).max() + 2 * forgetting),
        visit_rate=float(rate.sum()),
        event_rate=float(
            model.rate.sum() + model.outage_rate(model.pooled(np.array([s.mean for s in model.services])))
        ),
    )
