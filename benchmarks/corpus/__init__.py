"""Random networks with simulated waits: what the spectral method is fitted on, and what every method is scored on."""
