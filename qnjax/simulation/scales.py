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
    warm_up: float
    """The least time that it takes to forget the empty start."""
    visit_rate: float
    """Visits to stations in unit time."""
    event_rate: float
    """Visits, arrivals and failures in unit time."""


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros(len(a)), where=b > 0)


def scales(model: FlatModel) -> Scales:
    """From heavy-traffic theory: a queue relaxes in about 2 (tau/m) (ca2 + cs2) / (1 - rho)^2."""
    structure, stations, rho = model.network.structure, model.stations, model.utilization
    (mean, scv), rate, arrivals = model.holding, model.rate[:stations], model.rate[stations:]
    service = _ratio(model.pooled(mean), rate)
    residual = _ratio(model.pooled(mean**2 * (1 + scv)), model.pooled(mean))  # tau (1 + cs2)
    burstiness = max(1.0, float(arrivals @ [gap.scv for gap in model.gaps]) / (arrivals.sum() or 1.0))
    servers = model.servers[:stations]
    spread = _ratio(residual + (burstiness - 1) * service, servers)
    wait = spread / 2 * rho ** (np.sqrt(2 * servers + 2) - 1) / (1 - rho)

    def per_job(by_visit: np.ndarray) -> np.ndarray:
        total = np.bincount(structure.visits.owner, model.visit_rate[: len(mean)] * by_visit, len(structure.classes))
        return _ratio(total, np.bincount(structure.stream_owner, arrivals))[structure.stream_owner]

    waiting, working = per_job(wait[structure.visits.station]), per_job(mean)
    relaxation = max((2 * spread / (1 - rho) ** 2).max(), residual.max())
    failures = model.pooled(np.array([work.mean for work in model.services]))[structure.breaking]
    unit = np.append(service, waiting + working)
    return Scales(
        service=service,
        unit=np.where(unit > 0, unit, unit.max() or 1.0),
        jobs=np.where(arrivals > 0, 32 + arrivals * (2 * working + 16 * waiting), 0.0),
        warm_up=float(3 * (waiting + working).max() + 2 * relaxation),
        visit_rate=float(rate.sum()),
        event_rate=float(model.rate.sum() + (failures / model.numbers("mtbf")).sum()),
    )
