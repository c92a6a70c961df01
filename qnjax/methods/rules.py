"""The four steps of a parametric decomposition, each a plain JAX function that a method may replace."""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp

from qnjax.formulas import streams, waits
from qnjax.formulas.safe import Real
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


def two_moment_wait(at: Stations, ca2: Real) -> Real:
    """Whitt 1984 (22), with no correction."""
    return waits.two_moment_wait(at.rho, at.mean, ca2, at.scv, at.servers)


def qna_wait(at: Stations, ca2: Real) -> Real:
    """Whitt 1984 (37): corrected at single servers whose arrivals are smoother than Poisson."""
    return two_moment_wait(at, ca2) * waits.for_one_server(waits.smooth_arrival_factor(at.rho, ca2, at.scv), at.servers)


def klb_wait(at: Stations, ca2: Real) -> Real:
    """Whitt 1994 (A1)-(A2): corrected at single servers, for smooth and for bursty arrivals."""
    return two_moment_wait(at, ca2) * waits.for_one_server(waits.klb_factor(at.rho, ca2, at.scv), at.servers)


MERGES: dict[str, Merge] = {"hybrid": streams.merge_weight, "asymptotic": asymptotic_merge}
SPLITS: dict[str, Split] = {"random": streams.split_scv}
DEPARTURES: dict[str, Departure] = {"stationary-interval": stationary_interval_departure}
WAITS: dict[str, Wait] = {"qna": qna_wait, "two-moment": two_moment_wait, "klb": klb_wait}
