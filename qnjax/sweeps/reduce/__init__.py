"""Keeping less than the whole table: the best designs, a Pareto front or a summary."""
