"""The keys of the factory floor in the method spectral. docs/background/floor.md derives it.

Priority sets stand in for the FIFO kernel's stations, and use its grid, filters, weights and closure. A design goes
from `plant` through `levels`, `filling` and `passes` to `evidence`, and `waits` corrects that. Arrays have no axis of
designs here, and times are in the model's unit unless they meet a frequency.
"""
