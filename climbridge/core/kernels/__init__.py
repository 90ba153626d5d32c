"""Numerical kernels that all layers share: arrays in and arrays out, without labels."""

import numba

# Compiled, and free of the GIL so that threads can share the work. Fast-math is off, because matching R needs its
# exact order of operations.
kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
