"""The probability of a wait, from the same estimate as the wait."""

import jax
import jax.numpy as jnp

from qnjax.formulas.safe import at_least
from qnjax.methods.spectral.closure import CAUSES, Estimate, network
from qnjax.methods.spectral.constants import Layers
from qnjax.methods.spectral.stations import squash


def log_ratio(found: Estimate, wait: jax.Array) -> jax.Array:
    """The logarithm of the wait over `Estimate.plain`."""
    known = found.plain > 1e-15
    return jnp.log(at_least(jnp.where(known, wait / jnp.where(known, found.plain, 1.0), 1.0), 1e-12))


def delay_probability(found: Estimate, wait: jax.Array, layers: Layers) -> jax.Array:
    """The odds of `Estimate.queueing`, times a power of the wait over `Estimate.plain`, and a fitted factor.

    The power is 1 in GI/M/1. The factor vanishes with the causes, so M/G/1 and M/M/m are exact.
    """
    ratio = log_ratio(found, wait)
    rarity = jnp.log(found.queueing + 1e-12)
    power, *weights = network(layers, found.inputs(squash(ratio / 3), 2 * squash(rarity / 4) + 1))
    fitted = (jnp.stack(weights) * found.traits[:CAUSES]).sum(0)
    odds = found.queueing * jnp.exp((0.8 + 0.7 * squash(power)) * ratio + 4 * squash(fitted / 4))
    return jnp.where(wait > 0, odds / (1 - found.queueing + odds), 0.0)
