"""The keys of the factory floor: their numbers for any method, and the textbook formulas of the method qna.

A *level* is one priority at one station, and its *set* adds the levels above. Planned stops are taken out of a server's
capacity: a *held* time is a service over the share of time that they leave. See docs/background/floor.md.
"""
