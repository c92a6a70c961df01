"""The traffic-variability equations: one SCV for the arrivals at each station (Whitt 1995, section 3)."""

import jax
import jax.numpy as jnp
import numpy as np

from qnjax.formulas import streams
from qnjax.formulas.safe import Real, at_least, divide
from qnjax.linalg.rows import materialize
from qnjax.linalg.solvers import solve
from qnjax.methods.external import entry_stations, external_streams
from qnjax.methods.rules import Departure, Merge, Split
from qnjax.model.flows import Flows, Stations

_NEWTON_STEPS = 12


class VariabilityEquations:
    """Whitt 1995 (15)-(18), with merges as a queue at utilisation `rho` ([stations, designs]) feels them.

    With f the stations' flows, a stream i -> j has the SCV split(cd2_i, Q_ij), and

        ca2_j = 1 - w_j + (w_j / f_j) (f0_j c02_j + sum_i f_i Q_ij split(cd2_i, Q_ij))
    """

    def __init__(self, flows: Flows, merge: Merge, split: Split, rho: jax.Array, *, fitted: bool = False) -> None:
        links, q, flow = flows.structure.links, flows.link_probability, flows.station_flow
        outside, outside_scv = external_streams(flows, merge, split, rho, fitted=fitted)
        per_flow, weight = divide(1.0, flow), jnp.ones_like(flow[:, :1])
        if np.bincount(np.append(links.target, np.unique(entry_stations(flows)))).max() > 1:
            concentration = (outside**2 + links.push(q**2, flow**2)) * per_flow**2
            weight = jnp.asarray(merge(rho, jnp.where(concentration > 0, concentration, 1.0)))
        offset = split(jnp.zeros_like(q), q)
        self.links, self.flow, self.gain = links, flow, weight * per_flow
        self.coupling = q * (split(jnp.ones_like(q), q) - offset)
        mean_scv = divide(outside * outside_scv + links.push(q * offset, flow), flow, 1.0)
        self.constant = streams.merge_scv(weight, mean_scv)

    def solve(self, intercept: Real, slope: Real) -> jax.Array:
        """The arrival SCVs when cd2 = intercept + slope ca2 at each station: Whitt 1995 (20)-(22).

        The unknowns are the f cd2, so that all that a sweep usually varies is a factor on the rows of the system.
        """
        passed = self.flow * slope
        leaving = solve(self.links, self.coupling, self.flow * intercept + passed * self.constant, passed * self.gain)
        return materialize(at_least(self.constant + self.gain * self.links.push(self.coupling, leaving), 0.0))

    def settle(self, departure: Departure, at: Stations) -> tuple[jax.Array, jax.Array | bool]:
        """The arrival SCVs under any departure rule, and whether they were found. Newton's method if not affine."""

        def step(ca2: jax.Array) -> jax.Array:
            cd2, slope = jax.jvp(lambda ca2: departure(at, ca2), (ca2,), (jnp.ones_like(ca2),))
            return self.solve(cd2 - slope * ca2, slope)

        start = jnp.zeros_like(at.scv[:, :1])
        if getattr(departure, "affine", False):
            return step(start), True
        near = jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, ca2: step(ca2), step(start + 1))
        ca2 = step(jax.lax.stop_gradient(near))  # at the root, one Newton step has the root's derivative
        return ca2, (abs(ca2 - near) <= jnp.finfo(ca2.dtype).eps ** 0.5 * (1 + ca2)).all(0, keepdims=True)
