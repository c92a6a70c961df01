"""The engine for networks of FIFO stations, where the time of a departure is known on arrival. In JAX."""
