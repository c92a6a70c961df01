"""Waits under priorities and processor sharing.

A *level* is one priority at one station, and its *set* adds the levels above it. Throughout, `sigma` is the
utilisation of the set, `above` that of the levels above, and `rho` that of the whole station; all are below 1.
"""

import jax
import jax.numpy as jnp

from qnjax.formulas.erlang import erlang_c
from qnjax.formulas.safe import Real, at_least

_THINNEST = 1e-3  # a level with less than this share of the spare capacity is taken to have this much


def cobham_factor(rho: Real, sigma: Real, above: Real) -> Real:
    """A level's wait over the FIFO wait, (1 - rho)/((1 - sigma)(1 - above)), if service is never interrupted.

    Cobham 1954. Exact for M/G/1, and for M/M/m with one service law.
    """
    return (1 - rho) / ((1 - sigma) * (1 - above))


def sharing_slowdown(rho: Real, servers: Real = 1) -> jax.Array:
    """The wait for each unit of a job's own service under processor sharing: C(rho, m)/(m (1 - rho)).

    Exact for Poisson arrivals and any law (Cohen 1979).
    """
    return erlang_c(rho, servers) / (servers * (1 - rho))


def preemption_slowdown(sigma: Real, above: Real, servers: Real = 1) -> jax.Array:
    """The time that a job spends interrupted, for each unit of its own service.

    With M the `sharing_slowdown`, it is (sigma M(sigma) - above M(above))/(sigma - above) - M(sigma)/(1 - above):
    what remains of Buzen and Bondi's (1983) M/M/m wait once the set's FIFO wait over 1 - above is taken out.
    For one server that is above/(1 - above), which is exact for any law.
    """
    sigma = at_least(sigma, above + _THINNEST * (1 - above))
    whole, higher = sharing_slowdown(sigma, servers), sharing_slowdown(above, servers)
    return jnp.maximum((sigma * whole - above * higher) / (sigma - above) - whole / (1 - above), 0.0)
