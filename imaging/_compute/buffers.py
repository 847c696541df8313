"""The arrays that the compiled kernels work in. Importing this module does not import numba."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

LANES = 16  # values in one of the kernels' vectors, and in a cache line


def aligned(shape: tuple[int, ...]) -> Floats:
    """Zeros that start on a cache line."""
    space = np.zeros(math.prod(shape) + LANES, np.float32)
    return space[-space.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)
