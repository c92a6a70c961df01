"""One arrival SCV for each visit: the equations that the multi-class methods share (Whitt 1994, section 4.6)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.compiling import broadcasting
from qnjax.errors import InputError
from qnjax.formulas.multiclass import SharedQueue
from qnjax.formulas.safe import Real, at_least, divide, is_one
from qnjax.formulas.streams import merge_scv
from qnjax.linalg.lapack import solve_matrices
from qnjax.linalg.rows import add_by, positions, take
from qnjax.linalg.solvers import solve
from qnjax.methods import rules
from qnjax.methods.base import Method, Solution
from qnjax.methods.evaluate import require_network
from qnjax.methods.external import entry_scv
from qnjax.methods.qna import QNA, Decomposition
from qnjax.methods.registry import get_method, require_handled
from qnjax.model.flows import Flows
from qnjax.model.network import Network
from qnjax.model.structure import Structure
from qnjax.model.validity import is_valid


def shared_stations(structure: Structure) -> np.ndarray:
    """The stations with more than one visit."""
    return np.flatnonzero(np.bincount(structure.visits.station) > 1)


class VisitEquations:
    """The arrival SCVs of the visits as an affine function of their departure SCVs.

    A move splits the departures of its source. Moves and entries into one visit merge at its station's utilisation.
    """

    def __init__(self, flows: Flows, merge: rules.Merge, split: rules.Split) -> None:
        structure, at = flows.structure, flows.stations
        self.graph, self.station, self.stations = structure.graph, structure.visits.station, flows.size
        self.shared = shared_stations(structure)
        entries, size, q = structure.entries, self.graph.size, flows.move_probability
        per_count = divide(1.0, flows.visit_count)
        entering = take(flows.stream_share, entries.source) * flows.entry_probability * take(per_count, entries.target)
        moving = take(flows.visit_count, self.graph.source) * q * take(per_count, self.graph.target)

        def inflow(outside: jax.Array, inside: jax.Array) -> jax.Array:
            return add_by(outside, entries.target, size) + add_by(inside, self.graph.target, size)

        self.gain = jnp.ones_like(per_count[:, :1])
        if np.bincount(np.append(entries.target, self.graph.target)).max() > 1:
            concentration = inflow(entering**2, moving**2)
            self.gain = jnp.asarray(merge(take(at.rho, self.station), jnp.where(concentration > 0, concentration, 1.0)))
        offset = split(jnp.zeros_like(q), q)
        self.coupling = moving * (split(jnp.ones_like(q), q) - offset)
        mean_scv = inflow(entering * entry_scv(flows, merge, split, at.rho), moving * offset)
        self.constant = merge_scv(self.gain, jnp.where(per_count > 0, mean_scv, 1.0))

        # Each station keeps time in its own mean interarrival times. That also bounds an overloaded station's loads.
        mean, scv = flows.visit_service
        servers = 1 if is_one(at.servers) else take(jnp.asarray(at.servers), self.station)
        self.share = flows.visit_flow * take(divide(1.0, flows.station_flow), self.station)
        scaled = mean * take(divide(at.rho, at.mean), self.station) * servers
        self.queue = SharedQueue.of(self.share, scaled, scv, servers, self.total)

    def by_station(self, by_visit: Real) -> jax.Array:
        """The sum over each station's visits."""
        return add_by(jnp.asarray(by_visit), self.station, self.stations)

    def total(self, by_visit: Real) -> jax.Array:
        """`by_station`, given back to each visit."""
        return take(self.by_station(by_visit), self.station)

    def arrivals(self, cd2: jax.Array) -> jax.Array:
        return jnp.asarray(self.constant + self.gain * self.graph.push(self.coupling, cd2))

    def solve(self, intercept: Real, slope: Real) -> jax.Array:
        """The arrival SCVs when cd2 = intercept + slope ca2 at each visit."""
        source = jnp.asarray(intercept + slope * self.constant)
        return self.arrivals(solve(self.graph, self.coupling, source, jnp.asarray(slope * self.gain)))

    def solve_pooled(
        self, intercept: jax.Array, slope: jax.Array, pools: Sequence[tuple[jax.Array, jax.Array]]
    ) -> tuple[jax.Array, jax.Array]:
        """The same when, for each (u, v) in `pools`, cd2 at a shared station also holds u `total`(v ca2).

        The routes are solved once for each of those totals, and then a small dense system gives the totals
        (Woodbury's identity). Also returns, by design, whether substitution would converge. The full matrix B is
        non-negative, so that is so exactly when the y with y = 1 + B y is positive.
        """
        shared = len(self.shared)
        place = positions(self.shared, self.stations)[self.station]
        member = (place[:, None] == jnp.arange(shared))[:, :, None]
        blocks = [(intercept + slope * self.constant)[:, None], jnp.ones_like(slope[:, None, :1])]
        blocks += [jnp.where(member, u[:, None], 0.0) for u, _ in pools]
        designs = max(x.shape[-1] for x in (*blocks, self.coupling, *(v for _, v in pools)))
        sources = jnp.concatenate([jnp.broadcast_to(x, (*x.shape[:2], designs)) for x in blocks], axis=1)

        def repeat(x: jax.Array) -> jax.Array:
            """Columns ride along the axis of designs."""
            return x if x.shape[1] == 1 else jnp.tile(x, (1, sources.shape[1]))

        coupling = repeat(self.coupling)
        leaving = solve(self.graph, coupling, sources.reshape(len(sources), -1), repeat(slope * self.gain))
        arriving = self.graph.push(coupling, leaving).reshape(sources.shape)

        def totals(x: jax.Array) -> jax.Array:
            return take(jax.ops.segment_sum(x, self.station, self.stations, mode="promise_in_bounds"), self.shared)

        system = jnp.concatenate([totals((v * self.gain)[:, None] * arriving) for _, v in pools])
        known = system[:, :2].at[:, 0].add(jnp.concatenate([totals(v * self.constant) for _, v in pools]))
        matrix = jnp.eye(len(system), dtype=system.dtype)[:, :, None] - system[:, 2:]
        found = solve_matrices(matrix.transpose(2, 0, 1), known.transpose(2, 0, 1)).transpose(1, 2, 0)
        passed, probe = (arriving[:, k] + (arriving[:, 2:] * found[:, k]).sum(1) for k in (0, 1))
        # `probe` is y after one move. Either all y >= 1, or some probe is negative: look half-way.
        least = self.graph.push(self.coupling, jnp.ones_like(slope[:, :1])) / 2
        return jnp.asarray(self.constant + self.gain * passed), (probe >= least).all(0, keepdims=True)


@dataclass(frozen=True, kw_only=True)
class VisitMethod(Decomposition):
    """A method that finds an SCV for each visit, and merges those of a station for its wait."""

    def require_size(self, structure: Structure) -> None:
        """Raise NotApplicableError if the model is too large for this method."""

    @abstractmethod
    def visit_scvs(self, equations: VisitEquations) -> tuple[jax.Array, jax.Array]:
        """The arrival SCV of each visit, and by design whether they were found."""

    def solve(self, flows: Flows) -> Solution:
        if flows.structure.single_visits:  # every procedure is then the stationary-interval formula
            return QNA(merge=self.merge, split=self.split, wait=self.wait).solve(flows)
        self.require_size(flows.structure)
        (merge, split, wait), at = self.chosen_rules(), flows.stations
        equations = VisitEquations(flows, merge, split)
        scvs, converged = self.visit_scvs(equations)
        concentration = equations.by_station(equations.share**2)
        weight = merge(at.rho, jnp.where(concentration > 0, concentration, 1.0))
        excess = equations.by_station(equations.share * (jnp.where(converged, at_least(scvs, 0.0), 1.0) - 1))
        ca2 = at_least(merge_scv(weight, 1 + excess), 0.0)
        cd2 = rules.stationary_interval_departure(at, ca2)
        return Solution(ca2, jnp.asarray(cd2), jnp.asarray(wait(at, ca2)), converged)


def visit_arrival_scv(network: Network, method: str | Method = "multiclass") -> dict[str, jax.Array]:
    """For each class, the SCV of its arrivals at each of its visits, under `multiclass` or `caldentey`.

    Args:
        network: The model.
        method: "multiclass", "caldentey", or one of those with options.

    Returns:
        An array for each class's name. A fixed route has a visit for each step. All are nan if the method finds no
        solution.

    Raises:
        InputError: The method has no SCV for each visit, or does not take this model.

    Examples:
        >>> print(qnjax.visit_arrival_scv(qnjax.line([0.6, 0.8], arrival_scv=2.0))["jobs"].round(2))
        [2.   1.64]
    """
    require_network(network)
    chosen = get_method(method)
    if not isinstance(chosen, VisitMethod):
        raise InputError(f"only multiclass and caldentey have an SCV for each visit, not {chosen.name}", "method")
    require_handled(network.structure, chosen)
    chosen.require_size(network.structure)
    starts = np.flatnonzero(np.diff(network.structure.visits.owner)) + 1
    return dict(zip(network.classes, jnp.split(_visit_scvs(network, chosen), starts), strict=True))


@jax.jit(static_argnums=1)
@broadcasting()
def _visit_scvs(network: Network, method: VisitMethod) -> jax.Array:
    flows = Flows(network.designs())
    scvs, converged = method.visit_scvs(VisitEquations(flows, *method.chosen_rules()[:2]))
    return jnp.where(converged & is_valid(flows), scvs, jnp.nan)[:, 0]
