"""The scratch buffer in which relief is summed over a small cluster of base points.

The points form a triangular lattice, row by row from one side to the opposite corner; with no steps it is a
single point. The buffer is one flat float32 array with a block for each quantity. Positions are relative to an
origin inside the cluster, which keeps single precision far below a pixel.
"""

from typing import Any, NamedTuple

import numpy as np

from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled, inlined
from smallbody.numerics.lanes import load, store
from smallbody.numerics.vectors import Vector, add_scaled, cross3, dot3, unit3

CAPACITY = 496  # holds a lattice of 28 steps, and the lanes that run past its end
X, Y, Z, NX, NY, NZ, HEIGHT, SLOPE_X, SLOPE_Y, SLOPE_Z, LOG_ALBEDO, SPARE = range(0, 12 * CAPACITY, CAPACITY)
_SIZE = SPARE + 7 * CAPACITY  # the spare blocks hold lists of cells

i64: Any = np.int64
u64: Any = np.uint64


@compiled
def new_batch() -> Array:
    """Return a zeroed buffer."""
    return np.zeros(_SIZE, np.float32)


class Outline(NamedTuple):
    """A flat lattice close to a batch's, by which the points near a place are found without a search."""

    steps: int
    corner_km: Vector
    up: Vector
    columns_per_km: Vector
    rows_per_km: Vector
    slack_km: float  # farthest that a point is from its place in the flat lattice
    tilt: float  # farthest that a normal is from `up`
    low_km: Vector
    high_km: Vector
    rows_across_km: float  # the length of `rows_per_km`


@compiled
def row_start(steps: int, row: int) -> int:
    """Return the index of a row's first point. Row `steps + 1` starts at the number of points."""
    return row * (2 * steps + 3 - row) // 2


@compiled
def add_sums(batch: Array, n: int, sums: tuple[Any, Any, Any, Any, Any]) -> None:
    """Add to the height, the three slopes and the log albedo of eight points."""
    for k in range(5):
        store(batch, HEIGHT + k * CAPACITY + n, load(batch, HEIGHT + k * CAPACITY + n) + sums[k])


@inlined
def vector_at(batch: Array, index: int) -> Vector:
    """Return a point's position, normal or slope, for the index `X + n`, `NX + n` or `SLOPE_X + n`."""
    return batch[index] + 0.0, batch[index + CAPACITY] + 0.0, batch[index + 2 * CAPACITY] + 0.0


@compiled
def outline_of(batch: Array, steps: int) -> Outline:
    """Return the flat lattice through a batch's three corners, with bounds on how far the batch departs from it."""
    a, zero = vector_at(batch, X), (0.0, 0.0, 0.0)
    if steps == 0:
        return Outline(steps, a, vector_at(batch, NX), zero, zero, 0.0, 0.0, a, a, 0.0)
    b, c = vector_at(batch, X + steps), vector_at(batch, X + row_start(steps, steps))
    ab, ac = add_scaled(b, -1.0, a), add_scaled(c, -1.0, a)
    up = unit3(cross3(ab, ac))
    # The base is quadratic, so it departs from the flat lattice by at most 4/3 of what it does midway along an edge.
    slack = tilt = 0.0
    half = steps // 2
    for i, j in ((0, 0), (steps, 0), (0, steps), (half, 0), (0, half), (steps - half, half)):
        n = row_start(steps, j) + i
        off = add_scaled(add_scaled(add_scaled(a, j / steps, ac), i / steps, ab), -1.0, vector_at(batch, X + n))
        turn = add_scaled(up, -1.0, vector_at(batch, NX + n))
        slack, tilt = max(slack, 1.5**2 * dot3(off, off)), max(tilt, dot3(turn, turn))
    scale = steps / dot3(cross3(ab, ac), up)
    columns, rows = add_scaled(zero, scale, cross3(ac, up)), add_scaled(zero, scale, cross3(up, ab))
    low = (min(a[0], b[0], c[0]), min(a[1], b[1], c[1]), min(a[2], b[2], c[2]))
    high = (max(a[0], b[0], c[0]), max(a[1], b[1], c[1]), max(a[2], b[2], c[2]))
    return Outline(steps, a, up, columns, rows, np.sqrt(slack), np.sqrt(tilt), low, high, np.sqrt(dot3(rows, rows)))
