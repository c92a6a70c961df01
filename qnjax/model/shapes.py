"""The whole laws of a model's times, as `formulas.transforms.mixtures` holds them."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import divide
from qnjax.formulas.transforms import mixtures
from qnjax.formulas.transforms.mixtures import Mixture
from qnjax.linalg.rows import positions, take
from qnjax.model.flows import Flows
from qnjax.model.structure import Law

_STANDARD = (None, "constant", "exponential", "erlang", "hyperexponential")


def is_standard(law: Law) -> bool:
    """Whether the law is the one that its SCV alone would stand for."""
    return law.name in _STANDARD


def mixtures_of(laws: Sequence[Law], scv: jax.Array) -> Mixture:
    """These laws with mean 1, a row for each."""
    groups: dict[Law | str | None, list[int]] = {}
    for row, law in enumerate(laws):
        listed = law.samples is not None or law.corners is not None
        groups.setdefault(law if listed else None if is_standard(law) else law.name, []).append(row)

    def mixture(kind: Law | str | None, rows: list[int]) -> Mixture:
        if not isinstance(kind, Law):
            return mixtures.named_mixture(kind, take(scv, np.array(rows)))
        if kind.samples is not None:
            one = mixtures.empirical_mixture(kind.samples, scv.dtype)
        else:
            one = mixtures.triangular_mixture(np.asarray(kind.corners), scv.dtype)
        return Mixture._make(jnp.broadcast_to(x, (len(rows), x.shape[1], scv.shape[1])) for x in one)

    def joined(*blocks: jax.Array) -> jax.Array:
        parts = max(block.shape[1] for block in blocks)
        whole = jnp.concatenate([jnp.pad(x, ((0, 0), (0, parts - x.shape[1]), (0, 0))) for x in blocks])
        return take(whole, np.argsort(np.concatenate(list(groups.values()))))

    return jax.tree.map(joined, *(mixture(*group) for group in groups.items()))


def visit_services(flows: Flows) -> Mixture:
    """The law of each visit's effective service time.

    Where a setup or a repair may lengthen it, one more part holds the services that they do. It has the mean and
    variance that make those of `Flows.visit_service` come out.
    """
    structure, p = flows.structure, flows.parameters
    station, service = structure.visits.station, structure.visits.service
    mean = take(p.service_mean, service) / take(p.speed, station)
    plain = Mixture._make(take(x, service) for x in mixtures_of(structure.laws, p.service_scv)).scaled(mean)
    if not len(structure.breaking) and not len(structure.set_up):
        return _arranged(flows, plain)
    failures = mean * take(1 / p.mtbf, positions(structure.breaking, flows.size)[station])
    setups = take(1 / p.setup_every, positions(structure.set_up, flows.size)[station])
    spared = flows.arrange_visits(jnp.exp(-failures) * (1 - setups))[:, None]
    least, weight, added, scv = _arranged(flows, plain)
    whole, whole_scv = (x[:, None] for x in flows.visit_service)
    weight *= spared
    first = whole - least - (weight * added).sum(1, keepdims=True)
    second = (whole - least) ** 2 + whole**2 * whole_scv - (weight * added**2 * (1 + scv)).sum(1, keepdims=True)
    more = 1 - spared, *mixtures.matched(1 - spared, first, second)
    return Mixture(least, *(_beside(*pair) for pair in zip((weight, added, scv), more, strict=True)))


def visit_delays(flows: Flows) -> Mixture:
    """The law of the delay after each visit, in a model that has any."""
    floor, p = flows.structure.floor, flows.parameters
    laws = mixtures_of(floor.delay_laws, p.delay_scv).scaled(p.delay_mean)
    return _arranged(flows, Mixture._make(take(x, floor.delay) for x in laws))


def visit_shares(flows: Flows) -> jax.Array:
    """Each visit's share of those to its station; equal shares where no job comes."""
    station = flows.structure.visits.station
    equal = jnp.asarray(1 / np.bincount(station)[station, None], flows.total_rate.dtype)
    return divide(flows.visit_flow, take(flows.station_flow, station), equal)


def _beside(*blocks: jax.Array) -> jax.Array:
    designs = max(block.shape[2] for block in blocks)
    return jnp.concatenate([jnp.broadcast_to(x, (*x.shape[:2], designs)) for x in blocks], axis=1)


def _arranged(flows: Flows, laws: Mixture) -> Mixture:
    if flows.designs.order is None:
        return laws
    return Mixture._make(map(jax.vmap(flows.arrange_visits, 1, 1), laws))
