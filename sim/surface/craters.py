"""Craters whose number goes as the inverse square of their size.

Large ones are drawn once and listed by face. Small ones are too many to list: each octave of sizes hashes a
few centres into every cell of a lattice in space, and those near the base leave a crater, shallower the
farther off they lie. Boulders are hashed in the same way. `stamps` has the shapes of both.
"""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from sim.surface.batch import CAPACITY, SPARE, Outline, u64
from sim.surface.stamps import BOULDER, HASHED, LISTED, stamp
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import WIDTH, fabs, floats, in_lane, lane_numbers, load, lowest_bit, mask_bits, sqrt
from smallbody.numerics.vectors import Vector, add_scaled, dot3, load3, row

# Radii, as shares of the body's mean radius.
_LARGEST, _SMALLEST_LISTED = 0.14, 1.0 / 64.0
_OCTAVES = 8
_LISTED_COUNT = 2400
_PER_CELL = 3.0
# The spare blocks of a batch: the middles of the cells near it, their keys, and the halves of a hash of each.
_MIDDLES, _KEYS, _HALVES = SPARE, SPARE + 3 * CAPACITY, SPARE + 5 * CAPACITY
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
    diagonal = add_scaled(outline.high_km, -1.0, outline.low_km)
    spread_km = np.sqrt(dot3(diagonal, diagonal)) + outline.slack_km
    for index in listed:
        centre, radius_km = add_scaled(row(large, index), -1.0, origin_km), large[index, 3]
        if radius_km > resolution_km and dot3(centre, centre) < (2.0 * radius_km + spread_km) ** 2:
            crater = (radius_km, 0.0, large[index, 4], large[index, 5])
            stamp(batch, outline, outline.slack_km, LISTED, centre, crater, contrast, resolution_km)


@compiled
def add_small_craters(
    batch: Array, outline: Outline, origin_km: Vector, lattices: Array, contrast: float, resolution_km: float
) -> None:
    """Add to a batch the height, slope and albedo of the hashed craters near it with radii above the resolution."""
    steps, corner, up, by_column, by_row, slack_km, tilt, low, high = outline[:9]
    by_both = add_scaled(by_column, 1.0, by_row)
    per_km = _reach(by_column, 1.0, 0.0), _reach(by_row, 1.0, 0.0), _reach(by_both, 1.0, 0.0)
    cells, halves = batch[_KEYS:_HALVES].view(np.uint64), batch[_HALVES:].view(np.int32)
    for octave in range(len(lattices)):
        (largest_km, per_cell, key), kind = row(lattices, octave), BOULDER if lattices[octave, 3] > 0.0 else HASHED
        if largest_km <= resolution_km:
            continue
        cell_km, slab_km = 4.0 * largest_km, 2.0 * largest_km
        margin_km = slack_km + tilt * 1.5 * slab_km
        near_km = slab_km + margin_km
        # How far outside the lattice's three sides and its plane the middle of a cell may lie.
        wide = _reach(by_column, near_km, cell_km), _reach(by_row, near_km, cell_km), _reach(by_both, near_km, cell_km)
        thick_km, count = _reach(up, near_km, cell_km), 0
        i0, i1 = _cells(origin_km[0], low[0], high[0], up[0], near_km, cell_km)
        j0, j1 = _cells(origin_km[1], low[1], high[1], up[1], near_km, cell_km)
        k0, k1 = _cells(origin_km[2], low[2], high[2], up[2], near_km, cell_km)
        i, j, k = i0, j0, k0
        while i < i1:  # eight cells of a column at a time
            first = add_scaled(add_scaled(origin_km, 1.0, corner), -cell_km, (i + 0.5, j + 0.5, k + 0.5))
            middles = floats(first[0]), floats(first[1]), first[2] - cell_km * floats(lane_numbers())
            near = mask_bits(_is_near(outline, middles, wide, thick_km) & (lane_numbers() < k1 - k))
            while near:
                lane, near = lowest_bit(near), near & (near - 1)
                cells[count] = u64(int(key) + (i << 42) + (j << 21) + k + lane) * u64(_GOLDEN)
                batch[_MIDDLES + count], batch[_MIDDLES + CAPACITY + count] = first[0], first[1]
                batch[_MIDDLES + 2 * CAPACITY + count] = first[2] - cell_km * lane
                count += 1
            i, j, k = (i, j, k + WIDTH) if k + WIDTH < k1 else (i, j + 1, k0) if j + 1 < j1 else (i + 1, j0, k0)
            if i < i1 and count < CAPACITY - 2 * WIDTH:
                continue
            for draw in range(int(np.ceil(per_cell))):
                for n in range(count):
                    bits = _mix(cells[n] + u64(draw) * u64(_DRAW_STEP))
                    halves[n], halves[CAPACITY + n] = bits & u64(0xFFFFFFFF), bits >> u64(32)
                for n in range(0, count, WIDTH):
                    lows, highs = load(halves, n), load(halves, CAPACITY + n)
                    inside = _centred(lows & 0xFFFF), _centred(lows >> 16), _centred(highs & 0xFFFF)
                    # From each crater to the batch's corner.
                    backs = add_scaled(load3(batch, _MIDDLES + n, CAPACITY), cell_km, inside)
                    radii_km = largest_km / sqrt(2.5 + 3.0 * _centred(highs >> 16))
                    reach = add_scaled((0.0, 0.0, 0.0), 2.0 * radii_km + margin_km, per_km)
                    wanted = _is_near(outline, backs, reach, near_km) & (radii_km > resolution_km)
                    if steps == 0:
                        wanted &= dot3(backs, backs) - dot3(backs, up) * dot3(backs, up) < 4.0 * radii_km * radii_km
                    near = mask_bits(wanted & (lane_numbers() < count - n))
                    while near:
                        lane, near = lowest_bit(near), near & (near - 1)
                        bits = _mix(_mix(cells[n + lane] + u64(draw) * u64(_DRAW_STEP)))
                        if draw + _uniform(bits, 0) < per_cell:
                            back = in_lane(backs[0], lane), in_lane(backs[1], lane), in_lane(backs[2], lane)
                            crater = (in_lane(radii_km, lane), slab_km, _uniform(bits, 1), _uniform(bits, 2))
                            centre = add_scaled(corner, -1.0, back)
                            stamp(batch, outline, margin_km, kind, centre, crater, contrast, resolution_km)
            count = 0


@compiled
def _centred(sixteen_bits: Any) -> Any:
    return floats(sixteen_bits) * (1.0 / 65536.0) + (0.5 / 65536.0 - 0.5)


@compiled
def _is_near(outline: Outline, backs_km: Vector, beyond: Vector, thick_km: float) -> Any:
    """Return which of eight places lie near a batch: within limits beyond its lattice's three sides and its plane."""
    column, line = dot3(backs_km, outline.columns_per_km), dot3(backs_km, outline.rows_per_km)
    within = (column <= beyond[0]) & (line <= beyond[1]) & (column + line >= -outline.steps - beyond[2])
    return within & (fabs(dot3(backs_km, outline.up)) <= thick_km)


@compiled
def _reach(gradient: Vector, radius_km: float, cell_km: float) -> float:
    """Return the most by which a linear function changes from the middle of a cell to within a radius of the cell."""
    across = abs(gradient[0]) + abs(gradient[1]) + abs(gradient[2])
    return radius_km * np.sqrt(dot3(gradient, gradient)) + 0.5 * cell_km * across  # type: ignore[no-any-return]


@compiled
def _cells(
    origin_km: float, low_km: float, high_km: float, up: float, near_km: float, cell_km: float
) -> tuple[int, int]:
    """Along one axis, the cells within a drum about any point of a batch. `up` is its axis's component."""
    reach_km = near_km * (abs(up) + np.sqrt(max(1.0 - up * up, 0.0)))
    first, last = (origin_km + low_km - reach_km) / cell_km, (origin_km + high_km + reach_km) / cell_km
    return int(np.floor(first)), int(np.floor(last)) + 1
