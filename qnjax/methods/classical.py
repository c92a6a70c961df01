"""The departure rules and the baseline waits of Whitt 1984, as rules for `QNA`."""

import jax.numpy as jnp

from qnjax.formulas.departures import busy_idle_scv, hybrid_departure_scv, marshall_scv
from qnjax.formulas.erlang import mmm_wait
from qnjax.formulas.safe import Real, divide
from qnjax.formulas.streams import pool_service_scv
from qnjax.formulas.waits import two_moment_wait
from qnjax.methods import rules
from qnjax.model.flows import Stations


@rules.affine
def busy_idle_departure(at: Stations, ca2: Real) -> Real:
    """Whitt 1984 (13)."""
    return busy_idle_scv(at.rho, ca2, at.scv, at.servers)


def hybrid_departure(weight: float) -> rules.Departure:
    """Whitt 1984 (36): the stationary-interval rule at weight 0, and the asymptotic method at 1."""
    return rules.affine(lambda at, ca2: hybrid_departure_scv(at.rho, ca2, at.scv, weight, at.servers))


def marshall_departure(wait: rules.Wait) -> rules.Departure:
    """Marshall's identity, Whitt 1984 (21), with the mean wait from the rule `wait`.

    Several servers count as one fast server, whose wait departs from the two-moment one by the same factor.
    """

    def departure(at: Stations, ca2: Real) -> Real:
        cs2 = pool_service_scv(at.scv, at.servers)
        factor = divide(wait(at, ca2), rules.two_moment_wait(at, ca2), 1.0)
        return marshall_scv(at.rho, ca2, cs2, factor * two_moment_wait(at.rho, at.rho, ca2, cs2))

    return departure


def departures(wait: rules.Wait, hybrid_weight: float) -> dict[str, rules.Departure]:
    """Every departure rule by name, for a method with this wait rule."""
    return rules.DEPARTURES | {
        "asymptotic": hybrid_departure(1.0),
        "busy-idle": busy_idle_departure,
        "marshall": marshall_departure(wait),
        "hybrid": hybrid_departure(hybrid_weight),
    }


def mm1_wait(at: Stations, ca2: Real) -> Real:
    """The baseline that ignores both SCVs: Whitt 1984, section 5."""
    return mmm_wait(at.rho, at.mean, at.servers)


def mg1_wait(at: Stations, ca2: Real) -> Real:
    """The baseline that takes arrivals to be Poisson at every station: Whitt 1984, section 5."""
    return rules.two_moment_wait(at, jnp.ones_like(ca2))


WAITS: dict[str, rules.Wait] = rules.WAITS | {"mm1": mm1_wait, "mg1": mg1_wait}
