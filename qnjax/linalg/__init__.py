"""Sums and linear solves on fixed sparsity patterns.

Every array here is [rows, designs]. The last axis has length 1 where all designs agree.
"""
