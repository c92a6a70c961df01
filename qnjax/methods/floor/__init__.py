"""The keys of the factory floor in the methods qna (`textbook`) and spectral (`method`).

docs/background/floor.md derives both. A *level* is one priority at one station, and its *set* adds the levels above.
Planned stops are taken out of a server's capacity: a *held* time is a service over the share of time that they leave.
"""
