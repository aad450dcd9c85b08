"""The relief on a triangular lattice over part of a face.

Noise whose cells are much wider than the lattice is smooth across it. Those octaves are summed at 28 nodes only, and
carried to the other points by the polynomial of degree 6 through the nodes. Heights then err by under 0.003 of the
resolution, RMS.
"""

import numpy as np

from sim.surface.batch import CAPACITY, HEIGHT, NX, X, i64, row_start
from sim.surface.fractal import add_fractal
from sim.surface.ground import Ground, add_craters
from sim.surface.patches import position_at, terms
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import WIDTH, floats, load, sqrt, store, whole_vectors
from smallbody.numerics.vectors import Vector, add_scaled, dot3, store3

MOST_STEPS = 28  # the points of a lattice must fit in one batch
# Neighbouring lattices are cut differently, so each is grown by this many steps to close the seam.
_OVERLAP = 0.45
_DEGREE, _NODES = 6, 28
_FEWEST_STEPS = 9  # for which nodes save work
_SMOOTH_CELLS = 1.5  # in edges of the lattice
_SUMS = 5  # the batch's blocks from `HEIGHT` on


def _places(steps: int) -> Array:
    """Return each point's place (2, `CAPACITY`) in edges from the middle. The last point is repeated."""
    row, column = np.nonzero(np.add.outer(np.arange(steps + 1), np.arange(steps + 1)) <= steps)
    return np.pad(np.array([column, row]) / max(steps, 1) - 1.0 / 3.0, ((0, 0), (0, CAPACITY - len(row))), "edge")


def _terms_from_nodes() -> Array:
    """Return the matrix (nodes, terms) that gives the polynomial's coefficients, in the order of Horner's rule."""
    a, b = _places(_DEGREE)[:, :_NODES]
    return np.linalg.inv([a**i * b**j for j in range(_DEGREE, -1, -1) for i in range(_DEGREE - j, -1, -1)])


_PLACES = np.array([_places(steps) for steps in range(MOST_STEPS + 1)], np.float32)
_TERMS_FROM_NODES = np.ascontiguousarray(_terms_from_nodes())


@compiled
def fill_lattice(
    ground: Ground,
    face: int,
    corners: Array,
    steps: int,
    resolution_km: float,
    wanted: bool,
    batch: Array,
    nodes: Array,
) -> Vector:
    """Return the base's point in the middle of `corners` (3, 2), and if `wanted`, fill the batch about that point."""
    patch, c, grown = terms(ground.patches, face), corners, 1.0 + _OVERLAP / steps
    u, v = (c[0, 0] + c[1, 0] + c[2, 0]) / 3.0, (c[0, 1] + c[1, 1] + c[2, 1]) / 3.0
    centre_km = position_at(patch, u, v)
    if not wanted:
        return centre_km
    edges = (
        grown * (c[1, 0] - c[0, 0]),
        grown * (c[1, 1] - c[0, 1]),
        grown * (c[2, 0] - c[0, 0]),
        grown * (c[2, 1] - c[0, 1]),
    )
    by_u = add_scaled(add_scaled(patch[1], 2.0 * u, patch[3]), v, patch[4])
    by_v = add_scaled(add_scaled(patch[2], 2.0 * v, patch[5]), u, patch[4])
    up, zero = add_scaled(add_scaled(patch[6], u, patch[7]), v, patch[8]), (0.0, 0.0, 0.0)
    first, second = (
        add_scaled(add_scaled(zero, edges[0], by_u), edges[1], by_v),
        add_scaled(add_scaled(zero, edges[2], by_u), edges[3], by_v),
    )
    third = add_scaled(first, -1.0, second)
    smooth_km = _SMOOTH_CELLS * np.sqrt(max(dot3(first, first), dot3(second, second), dot3(third, third)))
    smooth = 0
    while steps >= _FEWEST_STEPS and smooth < len(ground.octaves) and ground.octaves[smooth, 0] > smooth_km:
        smooth += 1
    for stage in range(0 if smooth else 1, 2):
        points, own, begin, end = (
            (batch, steps, smooth, len(ground.octaves)) if stage else (nodes, i64(_DEGREE), 0, smooth)
        )
        count = whole_vectors(row_start(own, own + 1))
        for n in range(0, count, WIDTH):
            a, b = load(_PLACES, 2 * own * CAPACITY + n), load(_PLACES, (2 * own + 1) * CAPACITY + n)
            du, dv = a * edges[0] + b * edges[2], a * edges[1] + b * edges[3]
            along_u = add_scaled(add_scaled(by_u, du, patch[3]), dv, patch[4])
            offset_km = add_scaled(add_scaled(zero, du, along_u), dv, add_scaled(by_v, dv, patch[5]))
            normal = add_scaled(add_scaled(up, du, patch[7]), dv, patch[8])
            store3(points, X + n, CAPACITY, offset_km)
            store3(points, NX + n, CAPACITY, add_scaled(zero, 1.0 / sqrt(dot3(normal, normal)), normal))
            for k in range(_SUMS):
                store(points, HEIGHT + k * CAPACITY + n, floats(0.0))
        add_fractal(points, count, centre_km, ground.octaves[begin:end], resolution_km)
    if smooth:
        _add_interpolated(nodes, steps, batch)
    add_craters(ground, face, batch, steps, centre_km, resolution_km)
    return centre_km


@compiled
def _add_interpolated(nodes: Array, steps: int, batch: Array) -> None:
    """Add the polynomials through the nodes' sums to the batch's. The nodes' positions are overwritten."""
    for block in range(HEIGHT, HEIGHT + _SUMS * CAPACITY, CAPACITY):
        for term in range(_NODES):
            coefficient = 0.0
            for node in range(_NODES):
                coefficient += _TERMS_FROM_NODES[node, term] * nodes[np.uint64(block + node)]
            nodes[term] = coefficient
        for n in range(0, row_start(steps, steps + 1), WIDTH):
            a, b = load(_PLACES, 2 * steps * CAPACITY + n), load(_PLACES, (2 * steps + 1) * CAPACITY + n)
            value, term = floats(0.0), 0
            for power in range(_DEGREE + 1):
                inner = floats(nodes[term])
                for k in range(power):
                    inner = inner * a + nodes[term + 1 + k]
                value, term = value * b + inner, term + power + 1
            store(batch, block + n, load(batch, block + n) + value)
