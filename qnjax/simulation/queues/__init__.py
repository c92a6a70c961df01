"""The engine with real queues, which plays every key of a model. In Numba, which only its first use imports."""
