"""Records of a real system: traces of arrivals, and event logs."""
