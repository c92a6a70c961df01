"""Whole laws: their Laplace transforms, and the way back from a transform to a tail."""
