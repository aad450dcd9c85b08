"""Craters whose number goes as the inverse square of their size.

Large ones are drawn once and listed by face. Small ones are too many to list: each octave of sizes hashes a
few centres into every cell of a lattice in space, and those near the base leave a crater, shallower the
farther off they lie. A crater's rim and ejecta hold the volume of its bowl, so leaving one out keeps the mean
surface. Boulders are hashed in the same way, and are stamped by `boulders`.
"""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from sim.surface.batch import (
    HEIGHT,
    LOG_ALBEDO,
    NX,
    NY,
    NZ,
    SLOPE_X,
    SLOPE_Y,
    SLOPE_Z,
    Outline,
    X,
    Y,
    Z,
    f32,
    row_start,
    u64,
)
from sim.surface.boulders import stamp_boulder
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import whole_vectors
from smallbody.numerics.vectors import Vector, add_scaled, dot3, row

# Radii, as shares of the body's mean radius.
_LARGEST, _SMALLEST_LISTED = 0.14, 1.0 / 64.0
_OCTAVES = 8
_LISTED_COUNT = 2400
_PER_CELL = 3.0
_RIM = 0.3125  # rim height over depth that balances the bowl
_GOLDEN, _DRAW_STEP = 0x9E3779B97F4A7C15, 0xD1B54A32D192ED03


def draw_large(centres_km: Array, radius_km: float, rng: np.random.Generator) -> Array:
    """Return a row for each large crater: centre, radius in km, and two uniform numbers that set age and tint.

    Radii follow the cumulative size distribution N(>r) ∝ r⁻², from 1/64 to 0.14 of the body's `radius_km`.
    """
    count = len(centres_km)
    radii_km = radius_km * rng.uniform(_LARGEST**-2, _SMALLEST_LISTED**-2, count) ** -0.5
    return np.column_stack([centres_km, radii_km, rng.random((count, 2))])


def large_count(density: float) -> int:
    """Return the number of large craters on the whole body, for a factor on the default density."""
    return round(_LISTED_COUNT * density)


def list_by_face(large: Array, tree: cKDTree, face_reach_km: float) -> tuple[Array, Array]:
    """Return `starts` and `craters`, where `craters[starts[f]:starts[f + 1]]` are the rows that may touch face f."""
    touched = tree.query_ball_point(large[:, :3], 2.0 * large[:, 3] + face_reach_km, return_sorted=False)
    faces = np.concatenate([np.zeros(0, np.int64), *(np.array(near, np.int64) for near in touched)])
    craters = np.repeat(np.arange(len(large)), np.array([len(near) for near in touched], np.int64))
    starts = np.concatenate([[0], np.cumsum(np.bincount(faces, minlength=tree.n))])
    return starts, craters[np.argsort(faces, kind="stable")]


def lattice_table(radius_km: float, density: float, rng: np.random.Generator) -> Array:
    """Return a row for each octave of small craters: largest radius in km, centres in a cell, hash key, and 0."""
    radii_km = _SMALLEST_LISTED * radius_km / 2.0 ** np.arange(_OCTAVES)
    table = np.column_stack([radii_km, np.full(_OCTAVES, _PER_CELL * density), rng.integers(2**52, size=_OCTAVES)])
    return np.pad(table if density else table[:0], ((0, 0), (0, 1)))


@compiled
def _mix(bits: Any) -> Any:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@compiled
def _uniform(bits: Any, quarter: int) -> float:
    return (int((bits >> u64(16 * quarter)) & u64(0xFFFF)) + 0.5) / 65536.0


@compiled
def add_large_craters(
    batch: Array,
    outline: Outline,
    origin_km: Vector,
    large: Array,
    listed: Array,
    contrast: float,
    resolution_km: float,
) -> None:
    """Add to a batch the height, slope and albedo of the `listed` rows of `large` with radii above the resolution."""
    count = whole_vectors(row_start(outline.steps, outline.steps + 1))
    diagonal = add_scaled(outline.high_km, -1.0, outline.low_km)
    spread_km = np.sqrt(dot3(diagonal, diagonal)) + outline.slack_km
    for index in listed:
        centre, radius_km = add_scaled(row(large, index), -1.0, origin_km), large[index, 3]
        if radius_km > resolution_km and dot3(centre, centre) < (2.0 * radius_km + spread_km) ** 2:
            crater = (radius_km, 0.0, large[index, 4], large[index, 5])
            _stamp(batch, u64(0), u64(count), centre, crater, contrast, resolution_km)


@compiled
def add_small_craters(
    batch: Array, outline: Outline, origin_km: Vector, lattices: Array, contrast: float, resolution_km: float
) -> None:
    """Add to a batch the height, slope and albedo of the hashed craters near it with radii above the resolution."""
    steps, corner, up, by_column, by_row, slack_km, tilt, low, high = outline
    by_both, half_size = add_scaled(by_column, 1.0, by_row), 0.5 * (abs(up[0]) + abs(up[1]) + abs(up[2]))
    per_km = (
        np.sqrt(dot3(by_column, by_column)),
        np.sqrt(dot3(by_row, by_row)),
        np.sqrt(dot3(by_both, by_both)),
    )
    for octave in range(len(lattices)):
        (largest_km, per_cell, key), is_boulder = row(lattices, octave), lattices[octave, 3] > 0.0
        if largest_km <= resolution_km:
            continue
        cell_km, slab_km = 4.0 * largest_km, 2.0 * largest_km
        margin_km = slack_km + tilt * 1.5 * slab_km
        near_km = slab_km + margin_km
        i0, i1 = _cells(origin_km[0], low[0], high[0], up[0], near_km, cell_km)
        j0, j1 = _cells(origin_km[1], low[1], high[1], up[1], near_km, cell_km)
        k0, k1 = _cells(origin_km[2], low[2], high[2], up[2], near_km, cell_km)
        for i in range(i0, i1):
            for j in range(j0, j1):
                for k in range(k0, k1):
                    middle = add_scaled(add_scaled(origin_km, 1.0, corner), -cell_km, (i + 0.5, j + 0.5, k + 0.5))
                    if abs(dot3(middle, up)) > near_km + half_size * cell_km:
                        continue
                    cell = u64(int(key) + (i << 42) + (j << 21) + k) * u64(_GOLDEN)
                    for draw in range(int(np.ceil(per_cell))):
                        bits = _mix(cell + u64(draw) * u64(_DRAW_STEP))
                        inside = (_uniform(bits, 0) - 0.5, _uniform(bits, 1) - 0.5, _uniform(bits, 2) - 0.5)
                        back = add_scaled(middle, cell_km, inside)  # from the crater to the batch's corner
                        off_km, column, line = dot3(back, up), -dot3(back, by_column), -dot3(back, by_row)
                        # One test, not five: a mispredicted branch costs more than all of them.
                        beyond = max(-column - near_km * per_km[0], -line - near_km * per_km[1])
                        beyond = max(beyond, column + line - steps - near_km * per_km[2], abs(off_km) - near_km)
                        if steps == 0:
                            beyond = max(beyond, dot3(back, back) - off_km**2 - near_km**2)
                        if beyond > 0.0:
                            continue
                        radius_km = largest_km / np.sqrt(1.0 + 3.0 * _uniform(bits, 3))
                        bits = _mix(bits)
                        if (radius_km <= resolution_km) | (draw + _uniform(bits, 0) >= per_cell):
                            continue
                        rows = (2.0 * radius_km + margin_km) * per_km[1]
                        first = row_start(steps, min(max(int(np.ceil(line - rows)), 0), steps))
                        last = row_start(steps, min(max(int(np.floor(line + rows)), 0), steps) + 1)
                        crater = (radius_km, slab_km, _uniform(bits, 1), _uniform(bits, 2))
                        first &= ~7
                        start, count = u64(first), u64(whole_vectors(last - first))
                        centre = add_scaled(corner, -1.0, back)
                        if is_boulder:
                            stamp_boulder(batch, start, count, centre, crater, contrast, resolution_km)
                        else:
                            _stamp(batch, start, count, centre, crater, contrast, resolution_km)


@compiled
def _cells(
    origin_km: float, low_km: float, high_km: float, up: float, near_km: float, cell_km: float
) -> tuple[int, int]:
    """Along one axis, the cells within a drum about any point of a batch. `up` is its axis's component."""
    reach_km = near_km * (abs(up) + np.sqrt(max(1.0 - up * up, 0.0)))
    first, last = (origin_km + low_km - reach_km) / cell_km, (origin_km + high_km + reach_km) / cell_km
    return int(np.floor(first)), int(np.floor(last)) + 1


@compiled
def _stamp(
    batch: Array,
    start: Any,
    count: Any,
    centre_km: Vector,
    crater: tuple[float, float, float, float],
    contrast: float,
    resolution_km: float,
) -> None:
    """Add one crater. If it has a slab, its centre is dropped onto the base from within that distance."""
    radius_km, slab_km, age, tint = crater
    fade = min(radius_km / resolution_km - 1.0, 1.0)
    # Most craters are worn; the few fresh ones are deep, sharp, and bright or (less often) dark.
    fresh = (1.0 - age) * (1.0 - age) * (1.0 - age)
    depth = fade * (0.10 + 0.27 * fresh)
    sharpness = min(0.25 + 1.2 * fresh, 0.95)
    sharp, worn = f32(depth * sharpness), f32(depth * (1.0 - sharpness))
    tone = f32(fade * contrast * fresh * fresh * fresh * (0.65 * tint - 0.25))
    # Age rounds the crest, and a low swell puts back the volume that this takes.
    rounding = 0.06 + 0.5 * age
    crest, per_crest, refill = f32(rounding), f32(0.25 / rounding), f32(0.141 * rounding * rounding)
    # The slope turns over across a pixel at least, or the crest would alias.
    crispness = f32(0.5 / max(rounding, 2.2 * resolution_km / radius_km))
    cx, cy, cz = f32(centre_km[0]), f32(centre_km[1]), f32(centre_km[2])
    drop, per_slab = (f32(1.0), f32(1.0 / slab_km)) if slab_km > 0.0 else (f32(0.0), f32(0.0))
    radius, per_radius = f32(radius_km), f32(1.0 / radius_km)
    zero, half, one, two, rim = f32(0.0), f32(0.5), f32(1.0), f32(2.0), f32(_RIM)
    # The masks change nothing, but show the compiler that no index is negative.
    for step in range(int(count) & 0xFFF8):
        n = (int(start) & 0xFFF8) + step
        dx, dy, dz = batch[X + n] - cx, batch[Y + n] - cy, batch[Z + n] - cz
        nx, ny, nz = batch[NX + n], batch[NY + n], batch[NZ + n]
        off = drop * (dx * nx + dy * ny + dz * nz)
        dx, dy, dz = (dx - off * nx) * per_radius, (dy - off * ny) * per_radius, (dz - off * nz) * per_radius
        level = off * per_slab * off * per_slab
        weight = max(one - level * level, zero)
        weight *= weight
        r2 = min(dx * dx + dy * dy + dz * dz, f32(4.0))
        r = np.sqrt(r2)
        # Fresh: a parabolic bowl, then ejecta out to two radii. Worn: one smooth polynomial.
        apron, u = two - r, one - f32(0.25) * r2
        bowl, ejecta, cube = r2 - one + rim, rim * apron * apron * apron, u * u * u
        cut = max(crest - abs(bowl - ejecta), zero)
        fresh_height = min(bowl, ejecta) - cut * cut * per_crest + refill * cube * u
        height = sharp * fresh_height + worn * cube * u * (f32(1.5) * r2 - one)
        outside = min(max(half + (bowl - ejecta) * crispness, zero), one)
        fresh_rise = two * (one - outside - refill * cube) - outside * f32(3.0) * rim * apron * apron / max(r, half)
        rise = (sharp * fresh_rise + worn * cube * (f32(5.0) - f32(3.75) * r2)) * weight
        batch[HEIGHT + n] += weight * radius * height
        batch[SLOPE_X + n] += rise * dx
        batch[SLOPE_Y + n] += rise * dy
        batch[SLOPE_Z + n] += rise * dz
        batch[LOG_ALBEDO + n] += weight * tone * u * u
