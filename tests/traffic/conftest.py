import jax
import pytest


@pytest.fixture(scope="module")
def optimised():
    """For modules that run a few programs over long traces, where running costs more than compiling."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
