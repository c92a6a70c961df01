"""The order of a line. An order is an array that gives, for each position, a place in the model's own line."""
