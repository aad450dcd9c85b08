"""Craters whose number goes as the inverse square of their size.

Large ones are drawn once and listed by face. Small ones are too many to list: each octave of sizes hashes a few
centres into every cell of a lattice in space, and those near the base leave a crater, shallower the farther
off they lie. A crater's rim and ejecta hold the volume of its bowl, so leaving one out keeps the mean surface.
"""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from sim.surface.batch import HEIGHT, LOG_ALBEDO, NX, NY, NZ, SLOPE_X, SLOPE_Y, SLOPE_Z, X, Y, Z, f32, u64
from sim.surface.patches import Vector, dot3, moved, row
from smallbody.arrays import Array
from smallbody.compiled import compiled

# Radii, as shares of the body's mean radius.
_LARGEST, _SMALLEST_LISTED = 0.15, 1.0 / 64.0
_OCTAVES = 8
_LISTED_COUNT = 1700
_PER_CELL = 3.0
_RIM = 0.3125  # rim height over depth that balances the bowl
_GOLDEN = 0x9E3779B97F4A7C15


def draw_large(centres_km: Array, radius_km: float, rng: np.random.Generator) -> Array:
    """Rows of centre, radius in km, and two uniform numbers that set age and tint."""
    count = len(centres_km)
    radii_km = radius_km * rng.uniform(_LARGEST**-2, _SMALLEST_LISTED**-2, count) ** -0.5
    return np.column_stack([centres_km, radii_km, rng.random((count, 2))])


def large_count(density: float) -> int:
    return round(_LISTED_COUNT * density)


def list_by_face(large: Array, tree: cKDTree, face_reach_km: float) -> tuple[Array, Array]:
    """`craters[starts[f]:starts[f + 1]]` are the rows of `large` that may touch face f."""
    touched = tree.query_ball_point(large[:, :3], 2.0 * large[:, 3] + face_reach_km, return_sorted=False)
    faces = np.concatenate([np.zeros(0, np.int64), *(np.array(near, np.int64) for near in touched)])
    craters = np.repeat(np.arange(len(large)), np.array([len(near) for near in touched], np.int64))
    starts = np.concatenate([[0], np.cumsum(np.bincount(faces, minlength=tree.n))])
    return starts, craters[np.argsort(faces, kind="stable")]


def lattice_table(radius_km: float, density: float, rng: np.random.Generator) -> Array:
    """A row for each octave of small craters: largest radius in km, centres in a cell, hash key."""
    radii_km = _SMALLEST_LISTED * radius_km / 2.0 ** np.arange(_OCTAVES)
    table = np.column_stack(
        [radii_km, np.full(_OCTAVES, _PER_CELL * density), rng.integers(2**52, size=_OCTAVES)]
    )
    return table if density else table[:0]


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
def add_craters(
    batch: Array,
    count: int,
    origin_km: Vector,
    large: Array,
    listed: Array,
    lattices: Array,
    contrast: float,
    resolution_km: float,
) -> None:
    up = (float(batch[NX]), float(batch[NY]), float(batch[NZ]))
    spread_km, thickness_km, tilt = _extent(batch, count, up)
    for index in listed:
        centre, radius_km = moved(row(large, index), -1.0, origin_km), large[index, 3]
        if dot3(centre, centre) < (2.0 * radius_km + spread_km) ** 2:
            age, tint = large[index, 4], large[index, 5]
            _stamp(batch, count, centre, radius_km, 0.0, age, tint, contrast, resolution_km)
    for octave in range(len(lattices)):
        largest_km, per_cell, key = row(lattices, octave)
        if largest_km <= 0.8 * resolution_km:
            break
        cell_km, slab_km = 4.0 * largest_km, 2.0 * largest_km
        reach_km = spread_km + 1.4143 * slab_km
        near_km = slab_km + thickness_km + tilt * (reach_km + spread_km)
        i0, i1 = _cells(origin_km[0], reach_km, cell_km)
        j0, j1 = _cells(origin_km[1], reach_km, cell_km)
        k0, k1 = _cells(origin_km[2], reach_km, cell_km)
        corner_km = 0.5 * cell_km * (abs(up[0]) + abs(up[1]) + abs(up[2]))
        for i in range(i0, i1):
            for j in range(j0, j1):
                for k in range(k0, k1):
                    middle = moved(
                        moved((0.0, 0.0, 0.0), cell_km, (i + 0.5, j + 0.5, k + 0.5)), -1.0, origin_km
                    )
                    if abs(dot3(middle, up)) > near_km + corner_km:
                        continue
                    cell = _mix(u64(int(key) + (i << 42) + (j << 21) + k))
                    for draw in range(int(np.ceil(per_cell))):
                        bits = _mix(cell + u64(draw) * u64(_GOLDEN))
                        inside = (_uniform(bits, 0) - 0.5, _uniform(bits, 1) - 0.5, _uniform(bits, 2) - 0.5)
                        centre = moved(middle, cell_km, inside)
                        if (abs(dot3(centre, up)) > near_km) | (dot3(centre, centre) > reach_km**2):
                            continue
                        radius_km = largest_km / np.sqrt(1.0 + 3.0 * _uniform(bits, 3))
                        aside_km = 2.0 * radius_km + spread_km + 2.0 * tilt * reach_km
                        bits = _mix(bits)
                        touches = dot3(centre, centre) - dot3(centre, up) ** 2 < aside_km**2
                        if touches and draw + _uniform(bits, 0) < per_cell:
                            age, tint = _uniform(bits, 1), _uniform(bits, 2)
                            _stamp(
                                batch, count, centre, radius_km, slab_km, age, tint, contrast, resolution_km
                            )


@compiled
def _cells(centre_km: float, reach_km: float, cell_km: float) -> tuple[int, int]:
    return int(np.floor((centre_km - reach_km) / cell_km)), int(
        np.floor((centre_km + reach_km) / cell_km)
    ) + 1


@compiled
def _extent(batch: Array, count: int, up: Vector) -> Vector:
    """How far a batch strays from its origin, from the plane through it, and from that plane's normal."""
    spread = thickness = tilt = 0.0
    for n in range(count):
        point = (float(batch[X + n]), float(batch[Y + n]), float(batch[Z + n]))
        lean = (batch[NX + n] - up[0], batch[NY + n] - up[1], batch[NZ + n] - up[2])
        spread, tilt = max(spread, dot3(point, point)), max(tilt, dot3(lean, lean))
        thickness = max(thickness, abs(dot3(point, up)))
    return np.sqrt(spread), thickness, np.sqrt(tilt)


@compiled
def _stamp(
    batch: Array,
    count: int,
    centre_km: Vector,
    radius_km: float,
    slab_km: float,
    age: float,
    tint: float,
    contrast: float,
    resolution_km: float,
) -> None:
    """Add one crater. A centre off the base is dropped onto it, and counts for nothing beyond `slab_km`."""
    fade = min(radius_km / (0.8 * resolution_km) - 1.0, 1.0)
    if fade <= 0.0:
        return
    # Most craters are worn; the few fresh ones are deep, sharp, and bright or (less often) dark.
    fresh = (1.0 - age) ** 3
    depth = fade * (0.09 + 0.29 * fresh)
    sharpness = min(0.15 + 1.3 * fresh, 0.95)
    sharp, worn = f32(depth * sharpness), f32(depth * (1.0 - sharpness))
    tone = f32(fade * contrast * fresh**3 * (0.75 * tint - 0.27))
    cx, cy, cz = f32(centre_km[0]), f32(centre_km[1]), f32(centre_km[2])
    drop, per_slab = (f32(1.0), f32(1.0 / slab_km)) if slab_km > 0.0 else (f32(0.0), f32(0.0))
    radius, per_radius = f32(radius_km), f32(1.0 / radius_km)
    crispness = f32(min(radius_km / (1.5 * resolution_km), 1e6))
    zero, half, one, two, rim = f32(0.0), f32(0.5), f32(1.0), f32(2.0), f32(_RIM)
    for n in range(count):
        dx, dy, dz = batch[X + n] - cx, batch[Y + n] - cy, batch[Z + n] - cz
        nx, ny, nz = batch[NX + n], batch[NY + n], batch[NZ + n]
        off = drop * (dx * nx + dy * ny + dz * nz)
        dx, dy, dz = (dx - off * nx) * per_radius, (dy - off * ny) * per_radius, (dz - off * nz) * per_radius
        level = off * per_slab * off * per_slab
        weight = max(one - level * level, zero)
        weight *= weight
        r2 = min(dx * dx + dy * dy + dz * dz + f32(1e-12), f32(4.0))
        r = np.sqrt(r2)
        # Fresh: a parabolic bowl, then ejecta out to two radii. Worn: one smooth polynomial.
        apron, u = two - r, one - f32(0.25) * r2
        fresh_height = min(r2 - one + rim, rim * apron * apron * apron)
        cube = u * u * u
        height = sharp * fresh_height + worn * cube * u * (f32(1.5) * r2 - one)
        # The slope turns over across a pixel, or the crest would alias.
        outside = min(max(half + (r - one) * crispness, zero), one)
        fresh_rise = two * (one - outside) - outside * f32(3.0) * rim * apron * apron / max(r, half)
        rise = weight * (sharp * fresh_rise + worn * cube * (f32(5.0) - f32(3.75) * r2))
        batch[HEIGHT + n] += weight * radius * height
        batch[SLOPE_X + n] += rise * dx
        batch[SLOPE_Y + n] += rise * dy
        batch[SLOPE_Z + n] += rise * dz
        batch[LOG_ALBEDO + n] += weight * tone * u * u
