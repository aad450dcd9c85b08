"""The scratch buffer in which relief is summed over a small cluster of base points.

It is one flat float32 array with a block for each quantity. Fixed offsets let the compiler see that the blocks
do not overlap, so loops over the points vectorise. Positions are relative to an origin inside the cluster,
which keeps single precision far below a pixel.
"""

from typing import Any

import numpy as np

from smallbody.arrays import Array
from smallbody.compiled import compiled

CAPACITY = 464
X, Y, Z, NX, NY, NZ, HEIGHT, SLOPE_X, SLOPE_Y, SLOPE_Z, LOG_ALBEDO, _SIZE = range(0, 12 * CAPACITY, CAPACITY)

# Numba widens every operation on a bare literal to 64 bits, which would halve the vector width.
f32: Any = np.float32
i32: Any = np.int32
u32: Any = np.uint32
u64: Any = np.uint64


@compiled
def new_batch() -> Array:
    return np.zeros(_SIZE, np.float32)
