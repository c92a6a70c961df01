"""Open queueing networks in JAX."""
