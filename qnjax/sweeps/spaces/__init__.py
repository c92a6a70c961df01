"""Which designs to take: spaces, and how a design follows from its index."""
