"""The best designs by a costly method, from a pass with a quick one and a few exact evaluations."""
