"""The four steps of a parametric decomposition, each a plain JAX function that a method may replace."""

from collections.abc import Callable, Collection
from typing import TypeVar

import jax.numpy as jnp

from qnjax.errors import InputError, suggest
from qnjax.formulas import streams, waits
from qnjax.formulas.departures import busy_idle_scv, hybrid_departure_scv, marshall_scv
from qnjax.formulas.erlang import mmm_wait
from qnjax.formulas.safe import Real, divide
from qnjax.model.flows import Stations

Merge = Callable[[Real, Real], Real]
"""(rho, sum of the streams' squared shares) -> the weight w of their mean SCV against a Poisson stream's."""

Split = Callable[[Real, Real], Real]
"""(SCV, probability) -> the SCV of the part that is split off. It must be affine in the SCV."""

Departure = Callable[[Stations, Real], Real]
"""(stations, arrival SCV) -> departure SCV, station by station."""

Wait = Callable[[Stations, Real], Real]
"""(stations, arrival SCV) -> mean wait before service."""

R = TypeVar("R", bound=Departure)


def affine(rule: R) -> R:
    """Mark a departure rule as affine in the arrival SCV, so that one linear solve is enough."""
    rule.affine = True  # type: ignore[attr-defined]
    return rule


def asymptotic_merge(rho: Real, concentration: Real) -> Real:
    """w = 1: the rate-weighted mean of the SCVs, Whitt 1994 (8)."""
    return jnp.ones_like(concentration)


@affine
def stationary_interval_departure(at: Stations, ca2: Real) -> Real:
    """Whitt 1984 (23), with Whitt 1995 (12) for several servers."""
    return streams.departure_scv(at.rho**2, ca2, at.scv, at.servers)


@affine
def busy_idle_departure(at: Stations, ca2: Real) -> Real:
    """Whitt 1984 (13)."""
    return busy_idle_scv(at.rho, ca2, at.scv, at.servers)


def hybrid_departure(weight: float) -> Departure:
    """Whitt 1984 (36): the stationary-interval rule at weight 0, and the asymptotic method at 1."""
    return affine(lambda at, ca2: hybrid_departure_scv(at.rho, ca2, at.scv, weight, at.servers))


def marshall_departure(wait: Wait) -> Departure:
    """Marshall's identity, Whitt 1984 (21), with the mean wait from the rule `wait`.

    Several servers count as one fast server, whose wait departs from the two-moment one by the same factor.
    """

    def departure(at: Stations, ca2: Real) -> Real:
        cs2 = streams.pool_service_scv(at.scv, at.servers)
        factor = divide(wait(at, ca2), two_moment_wait(at, ca2), 1.0)
        return marshall_scv(at.rho, ca2, cs2, factor * waits.two_moment_wait(at.rho, at.rho, ca2, cs2))

    return departure


def two_moment_wait(at: Stations, ca2: Real) -> Real:
    """Whitt 1984 (22), with no correction."""
    return waits.two_moment_wait(at.rho, at.mean, ca2, at.scv, at.servers)


def qna_wait(at: Stations, ca2: Real) -> Real:
    """Whitt 1984 (37): corrected at single servers whose arrivals are smoother than Poisson."""
    return two_moment_wait(at, ca2) * waits.for_one_server(waits.smooth_arrival_factor(at.rho, ca2, at.scv), at.servers)


def klb_wait(at: Stations, ca2: Real) -> Real:
    """Whitt 1994 (A1)-(A2): corrected at single servers, for smooth and for bursty arrivals."""
    return two_moment_wait(at, ca2) * waits.for_one_server(waits.klb_factor(at.rho, ca2, at.scv), at.servers)


def mm1_wait(at: Stations, ca2: Real) -> Real:
    """The baseline that ignores both SCVs: Whitt 1984, section 5."""
    return mmm_wait(at.rho, at.mean, at.servers)


def mg1_wait(at: Stations, ca2: Real) -> Real:
    """The baseline that takes arrivals to be Poisson at every station: Whitt 1984, section 5."""
    return two_moment_wait(at, jnp.ones_like(ca2))


MERGES: dict[str, Merge] = {"hybrid": streams.merge_weight, "asymptotic": asymptotic_merge}
SPLITS: dict[str, Split] = {"random": streams.split_scv}
WAITS: dict[str, Wait] = {
    "qna": qna_wait,
    "two-moment": two_moment_wait,
    "klb": klb_wait,
    "mm1": mm1_wait,
    "mg1": mg1_wait,
}


def departure_rules(wait: Wait, hybrid_weight: float) -> dict[str, Departure]:
    """The departure rules by name, for a method with this wait rule."""
    return {
        "stationary-interval": stationary_interval_departure,
        "asymptotic": hybrid_departure(1.0),
        "busy-idle": busy_idle_departure,
        "marshall": marshall_departure(wait),
        "hybrid": hybrid_departure(hybrid_weight),
    }


def check_choice(option: str, value: object, names: Collection[str]) -> None:
    """Refuse an option that is not one of `names`."""
    if not isinstance(value, str) or value not in names:
        raise InputError(f"unknown choice {value!r}{suggest(value, names)}", f"option {option}")
