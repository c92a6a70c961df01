"""Study files: a model, and a sweep or an optimisation of it."""
