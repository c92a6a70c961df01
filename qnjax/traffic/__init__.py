"""Measurements on recorded arrivals: dispersion curves, replays at many loads, and the report that joins them."""
