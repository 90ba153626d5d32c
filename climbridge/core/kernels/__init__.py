"""Numerical kernels that all layers share: arrays in and arrays out, without labels.

Two habits keep them quick to compile. They call each other through few levels, since each caller compiles its callees
again. And they never assign an array to a slice, for which numba spends seconds on compiling an error message.
"""

from climbridge.core.compiling import compiled

# Fast-math is off, because matching R needs its exact order of operations.
kernel = compiled()
