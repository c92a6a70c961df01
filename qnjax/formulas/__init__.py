"""Queueing formulas as broadcasting, differentiable JAX functions. They know nothing of networks or files."""
