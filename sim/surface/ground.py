"""The displaced surface, compiled: base point + height × base normal. Pictures and truth share it."""

from typing import NamedTuple

import numpy as np

from sim.surface.batch import (
    HEIGHT,
    LOG_ALBEDO,
    NX,
    NY,
    NZ,
    SLOPE_X,
    SLOPE_Y,
    SLOPE_Z,
    X,
    Y,
    Z,
    i64,
    new_batch,
    outline_of,
    vector_at,
)
from sim.surface.craters import add_large_craters, add_small_craters
from sim.surface.fractal import add_fractal
from sim.surface.patches import locate, normal_at, position_at, terms
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled, inlined
from smallbody.numerics.lanes import WIDTH
from smallbody.numerics.vectors import Vector, add_scaled, dot3, row, unit3

FULL_DETAIL_KM = 1e-12


class Ground(NamedTuple):
    """The base's patches and the relief's tables, as arrays that compiled code can take."""

    patches: Array
    neighbours: Array
    octaves: Array
    large_craters: Array
    crater_starts: Array
    craters_by_face: Array
    crater_lattices: Array
    albedo_contrast: float


@inlined
def put_point(batch: Array, n: int, offset_km: Vector, up: Vector) -> None:
    """Store a base point and its normal in slot n of a batch, with no relief yet."""
    batch[X + n], batch[Y + n], batch[Z + n] = offset_km
    batch[NX + n], batch[NY + n], batch[NZ + n] = up
    batch[HEIGHT + n] = batch[LOG_ALBEDO + n] = 0.0
    batch[SLOPE_X + n] = batch[SLOPE_Y + n] = batch[SLOPE_Z + n] = 0.0


@compiled
def add_craters(ground: Ground, face: int, batch: Array, steps: int, origin_km: Vector, resolution_km: float) -> None:
    """Add the craters and boulders to a batch of points on one face, fading out what is finer than `resolution_km`."""
    listed = ground.craters_by_face[ground.crater_starts[face] : ground.crater_starts[face + 1]]
    outline, contrast = outline_of(batch, steps), ground.albedo_contrast
    add_large_craters(batch, outline, origin_km, ground.large_craters, listed, contrast, resolution_km)
    add_small_craters(batch, outline, origin_km, ground.crater_lattices, contrast, resolution_km)


@inlined
def relief_normal(batch: Array, n: int) -> Vector:
    """Return the ground's unit normal at slot n: the base normal less the height's gradient along the base."""
    up, slope = vector_at(batch, NX + n), vector_at(batch, SLOPE_X + n)
    return unit3(add_scaled(add_scaled(up, dot3(slope, up), up), -1.0, slope))


@compiled
def _relief_at(
    ground: Ground, batch: Array, face: int, u: float, v: float, resolution_km: float
) -> tuple[Vector, Vector]:
    """The base point and its normal. The relief there is left in the batch's first slot."""
    patch = terms(ground.patches, face)
    origin_km, up = position_at(patch, u, v), normal_at(patch, u, v)
    put_point(batch, 0, (0.0, 0.0, 0.0), up)
    add_fractal(batch, i64(WIDTH), origin_km, ground.octaves, resolution_km)
    add_craters(ground, face, batch, i64(0), origin_km, resolution_km)
    return origin_km, up


@compiled
def evaluate(ground: Ground, faces: Array, places: Array, resolutions_km: Array) -> Array:
    """Return rows (n, 11) of displaced point, normal, base normal, height and relative albedo, at places (u, v).

    Lengths are in km, and vectors in the body frame.
    """
    batch, out = new_batch(), np.empty((len(faces), 11))
    for n in range(len(faces)):
        origin_km, up = _relief_at(ground, batch, faces[n], places[n, 0], places[n, 1], resolutions_km[n])
        height_km = float(batch[HEIGHT])
        values = add_scaled(origin_km, height_km, up) + relief_normal(batch, 0) + up
        for k in range(9):
            out[n, k] = values[k]
        out[n, 9], out[n, 10] = height_km, np.exp(batch[LOG_ALBEDO])
    return out


@compiled
def locate_all(ground: Ground, faces: Array, points_km: Array) -> Array:
    """Return rows of u, v and km above the base for points. `faces` holds first guesses, and is corrected in place."""
    out = np.empty((len(faces), 3))
    for n in range(len(faces)):
        found = locate(ground.patches, ground.neighbours, faces[n], row(points_km, n))
        faces[n], out[n, 0], out[n, 1], out[n, 2] = found
    return out


@compiled
def march(
    ground: Ground, faces: Array, starts_km: Array, directions: Array, ceiling_km: float, tolerance_km: float
) -> tuple[Array, Array]:
    """Return how far rays from above `faces` go before they land or top `ceiling_km`, and which of them landed.

    A ray advances in steps too short to pass through the ground. Once it has a point below the ground, false position
    closes in on the crossing.
    """
    batch, distances_km, landed = new_batch(), np.zeros(len(faces)), np.zeros(len(faces), np.bool_)
    for n in range(len(faces)):
        face, start, direction = faces[n], row(starts_km, n), row(directions, n)
        along = above = above_gap = below_gap = 0.0
        below, resolution_km = np.inf, max(0.05 * ceiling_km, FULL_DETAIL_KM)
        for _ in range(5000):
            face, u, v, height_km = locate(ground.patches, ground.neighbours, face, add_scaled(start, along, direction))
            if height_km > ceiling_km:
                break
            _, up = _relief_at(ground, batch, face, u, v, resolution_km)
            gap = height_km - batch[HEIGHT]
            if resolution_km > FULL_DETAIL_KM and gap < 2.0 * resolution_km:
                # Coarse relief is cheaper, and good enough only well above the ground.
                resolution_km = 0.1 * gap if gap > 1e3 * tolerance_km else FULL_DETAIL_KM
                continue
            if abs(gap) < tolerance_km or below - above < tolerance_km or (gap < 0.0 and along == 0.0):
                landed[n] = True
                break
            if gap > 0.0:
                above, above_gap, below_gap = along, gap, 0.5 * below_gap
            else:
                below, below_gap, above_gap = along, gap, above_gap * (0.5 if below < np.inf else 1.0)
            if below < np.inf:
                along = above + (below - above) * above_gap / (above_gap - below_gap)
            else:
                # The longest step that cannot pass through a slope of 50°.
                descent = -dot3(direction, up)
                closing = max(descent, 0.0) + 1.2 * np.sqrt(max(1.0 - descent**2, 0.0))
                along += max(gap / max(closing, 1.0), 50.0 * tolerance_km)
        distances_km[n] = along
    return distances_km, landed
