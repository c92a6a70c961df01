"""Questions of design: sensitivities, capacity, trade-offs and the order of a line."""
