"""HDF5's shuffle filter, which stores the first byte of every number, then the second, and so on.

Numbers are given as unsigned integers of their size, on a little-endian machine.
"""

import numpy as np

from climbridge.core.kernels import kernel


@kernel
def split(numbers: np.ndarray, planes: np.ndarray) -> None:
    """Fill the (byte, number) `planes`."""
    for place in range(len(planes)):
        plane, shift = planes[place], np.uint8(8 * place)
        for k in range(len(numbers)):
            plane[k] = numbers[k] >> shift


@kernel
def join(planes: np.ndarray, numbers: np.ndarray) -> None:
    """The way back."""
    for k in range(len(numbers)):
        numbers[k] = planes[0, k]
    for place in range(1, len(planes)):
        plane, shift = planes[place], np.uint8(8 * place)
        for k in range(len(numbers)):
            numbers[k] |= np.uint64(plane[k]) << shift
