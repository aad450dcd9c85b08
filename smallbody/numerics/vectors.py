"""Vectors as plain tuples, for compiled loops: they stay in registers, where an array would be allocated.

Sums and products also take components that are `lanes`, and then work on eight vectors at once.
"""

import numpy as np

from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled, inlined
from smallbody.numerics.lanes import load, store

Vector = tuple[float, float, float]


@compiled
def dot3(a: Vector, b: Vector) -> float:
    """Return the scalar product a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def cross3(a: Vector, b: Vector) -> Vector:
    """Return the vector product a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def add_scaled(a: Vector, times: float, b: Vector) -> Vector:
    """Return a + times × b."""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@compiled
def unit3(a: Vector) -> Vector:
    """Return a / |a|. A zero vector stays zero."""
    scale = 1.0 / max(np.sqrt(dot3(a, a)), 1e-300)
    return a[0] * scale, a[1] * scale, a[2] * scale


@inlined
def row(vectors: Array, index: int) -> Vector:
    """Return one row of an (n, 3) array."""
    return vectors[index, 0], vectors[index, 1], vectors[index, 2]


@inlined
def matvec3(matrix: Array, a: Vector) -> Vector:
    """Return the product of a 3 × 3 matrix and a vector."""
    return dot3(row(matrix, 0), a), dot3(row(matrix, 1), a), dot3(row(matrix, 2), a)


@compiled
def load3(array: Array, index: int, stride: int) -> Vector:
    """Return eight vectors as lanes. Their components lie `stride` apart in a contiguous array."""
    return load(array, index), load(array, index + stride), load(array, index + 2 * stride)


@compiled
def store3(array: Array, index: int, stride: int, a: Vector) -> None:
    """Write eight vectors where `load3` would read them."""
    for axis in range(3):
        store(array, index + axis * stride, a[axis])
