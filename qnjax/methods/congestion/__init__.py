"""Models in which congestion changes the flows: limited room, patience, blocking and closed classes.

`dispatch.solve` is the one entry. docs/background/congestion.md derives the methods and measures them.
"""
