"""Many designs at once: spaces of designs, and the tuned path that evaluates them."""
