"""Working time: opening hours, and the pattern of arrivals within them."""
