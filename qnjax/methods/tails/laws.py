"""The laws of waits and sojourns, built from their parts. docs/background/tails.md explains them."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas.safe import Real, at_least, divide, sqrt
from qnjax.formulas.transforms.inversion import invert_tail, tail_root
from qnjax.formulas.transforms.mixtures import Mixture, standard_mixture
from qnjax.linalg.rows import add_by, take
from qnjax.methods.tails import dependence
from qnjax.methods.tails.paths import Paths, path_variance
from qnjax.methods.tails.waits import Wait, waits_of, widened
from qnjax.model import shapes
from qnjax.model.flows import Flows


class Times(NamedTuple):
    """Random times by row, each at least `least`. Numbers are [rows, designs or 1]."""

    mean: jax.Array
    variance: jax.Array
    least: jax.Array
    transform: Callable[[jax.Array], jax.Array]
    """Of the time less `least`, at s as [rows, points, designs]."""


class Blend(NamedTuple):
    """For each of `size` groups, one of its rows of `times`, picked with the chances `share`."""

    times: Times
    group: np.ndarray
    share: jax.Array
    size: int

    @classmethod
    def each(cls, times: Times) -> "Blend":
        return cls(times, np.arange(len(times.mean)), jnp.ones_like(times.mean[:, :1]), len(times.mean))

    def _mean(self, by_row: jax.Array) -> jax.Array:
        return add_by(self.share * by_row, self.group, self.size)

    def deviation(self) -> jax.Array:
        mean = self.times.mean
        return sqrt(self._mean(self.times.variance + (mean - take(self._mean(mean), self.group)) ** 2))

    def _beyond(self, added: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The tail and the density where each row is `added` beyond its least."""
        times = self.times
        unit = jnp.where(times.mean > 0, times.mean, 1.0)
        tiny = jax.lax.stop_gradient(unit) * jnp.finfo(unit.dtype).eps ** 0.7
        tail, density = invert_tail(lambda s: 1 - times.transform(s), jnp.where(added > tiny, added, tiny))
        return self._mean(jnp.where(added < -tiny, 1.0, tail)), self._mean(jnp.where(added > tiny, density, 0.0))

    def exceedance(self, t: Real) -> jax.Array:
        return jnp.minimum(self._beyond(t - self.times.least + 0 * self.times.variance)[0], 1.0)

    def quantile(self, level: float | jax.Array) -> jax.Array:
        times, mean = self.times, self._mean(self.times.mean)
        own = times.least + 0 * self.share
        least = jax.ops.segment_min(jnp.where(self.share > 0, own, own.max(0)), self.group, self.size)
        least = jnp.where(jnp.isfinite(least), least, 0.0)
        later = times.least - take(least, self.group)
        scale = at_least(mean - least, 1e-6 * mean) + 0 * self._mean(times.variance)
        added = tail_root(
            lambda t: self._beyond(take(t, self.group) - later), 1 - level, jnp.where(scale > 0, scale, 1.0)
        )
        return least + added


class Laws:
    """Of a batch of designs. `stations` holds their finite station metrics, in the order of `flows`.

    A method that disregards the model's service SCVs puts those that it assumes under `_service_scv`. One that knows
    the SCV of a positive wait puts it under `_delay_scv`, and if that holds only in part, its weight under
    `_delay_weight`. `class_wait` is each class's total wait, where that is not the sum of its stations' waits.
    """

    def __init__(self, flows: Flows, stations: Mapping[str, jax.Array], class_wait: jax.Array | None = None) -> None:
        self.flows, self.stations, self.station = flows, stations, flows.structure.visits.station
        self.class_wait = class_wait

    @cached_property
    def _stretch(self) -> jax.Array:
        """By class, a factor on each of its waits."""
        if self.class_wait is None:
            return jnp.ones_like(self.flows.class_share[:, :1])
        return divide(self.class_wait, self.flows.per_job(take(self.stations["wait"], self.station)), 1.0)

    @cached_property
    def _service(self) -> tuple[jax.Array, jax.Array, Mixture]:
        mean, scv = self.flows.visit_service
        if "_service_scv" not in self.stations:
            return mean, scv, shapes.visit_services(self.flows)
        scv = take(self.stations["_service_scv"], self.station)
        return mean, scv, standard_mixture(scv).scaled(mean)

    @cached_property
    def plain_wait(self) -> Wait:
        """Before the factor on its variance."""
        table = self.stations
        wait = waits_of(self.flows, self._service[2], table["wait"], table["delay_probability"])
        if (scv := table.get("_delay_scv")) is None:
            return wait
        return wait._replace(known=(table.get("_delay_weight", jnp.ones_like(scv)), scv))

    @cached_property
    def station_evidence(self) -> dependence.Evidence:
        return dependence.at_stations(self.flows, self.plain_wait, self.stations["arrival_scv"])

    @cached_property
    def wait(self) -> Wait:
        factor = jnp.exp(dependence.log_factor(self.station_evidence, dependence.fitted()["stations"]))
        return self.plain_wait._replace(spread=factor)

    @cached_property
    def _stay(self) -> jax.Array:
        stretch = take(self._stretch, self.flows.structure.visits.owner)
        stay = stretch * take(self.stations["wait"], self.station) + self._service[0]
        return stay + self.flows.visit_delay[0] if len(self.flows.parameters.delay_mean) else stay

    @cached_property
    def route_evidence(self) -> dependence.Evidence:
        return dependence.along_routes(self.flows, self.wait, self.station_evidence, self._stay)

    @cached_property
    def route_factor(self) -> jax.Array:
        """By class, on the variance of each of its waits."""
        return jnp.exp(dependence.log_factor(self.route_evidence, dependence.fitted()["classes"]))

    def waits(self) -> Blend:
        mean = self.stations["wait"]
        return Blend.each(Times(mean, self.wait.variance, jnp.zeros_like(mean[:, :1]), self.wait.transform))

    def stays(self) -> Blend:
        """The wait and the service of a visit to each station."""
        (mean, scv, service), wait = self._service, self.wait.rows(self.station)
        times = Times(
            take(self.stations["wait"], self.station) + mean,
            wait.variance + mean**2 * scv,
            service.least[:, 0],
            lambda s: wait.transform(s) * (1 - service.added_complement(s)),
        )
        return Blend(times, self.station, shapes.visit_shares(self.flows), self.flows.size)

    def sojourns(self) -> Times:
        """By class."""
        flows, structure, (mean, scv, service) = self.flows, self.flows.structure, self._service
        owner, (pair_owner, pair_station), parts = structure.visits.owner, structure.pairs, [service]
        variance = take(self.route_factor * self._stretch**2, owner) * take(self.wait.variance, self.station)
        variance += mean**2 * scv
        if len(flows.parameters.delay_mean):
            parts.append(shapes.visit_delays(flows))
            variance += flows.visit_delay[0] ** 2 * flows.visit_delay[1]
        paths = Paths(flows, jnp.asarray(sum(part.least[:, 0] for part in parts)))
        wait, factor = self.wait.rows(pair_station), take(self.route_factor, pair_owner)[:, None]
        wait = wait._replace(length=wait.length * at_least(take(self._stretch, pair_owner), 1e-6))

        def transform(s: jax.Array) -> jax.Array:
            visits = take(widened(wait.transform(take(s, pair_owner) * factor), factor), structure.visit_pair)
            for part in parts:
                visits *= 1 - part.added_complement(take(s, owner))
            return paths.transform(s, visits)

        variance = flows.per_job(variance) + path_variance(flows, self._stay)
        return Times(flows.per_job(self._stay), variance, paths.least, transform)

    def of(self, scope: str, quantity: str) -> Blend:
        """The law of a metric."""
        if scope == "stations":
            return self.waits() if quantity == "wait" else self.stays()
        if scope == "classes":
            return Blend.each(self.sojourns())
        return Blend(self.sojourns(), np.zeros(len(self.flows.class_share), int), self.flows.class_share, 1)
