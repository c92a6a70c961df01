"""Linear algebra as machine code for the CPU, on 16 designs at a time in float32.

XLA runs a loop over rows as a chain of calls through memory, and does not vectorise complex numbers. The kernels here
are written as Python functions that emit LLVM's instructions (`code`), compiled by llvmlite in milliseconds, and called
from within XLA's program (`calls`). They hold no queueing formula. Each has a twin in plain JAX, which serves
accelerators, float64, single designs and all derivatives, and against which it is tested.
"""
