"""The fractal floor: octaves of simplex noise in space, for height and for albedo."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sim.surface.batch import CAPACITY, X, add_sums
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import WIDTH, floats, floor, ints, most, select
from smallbody.numerics.vectors import Vector, add_scaled, dot3, load3

_PER_INTEGER = 2.0**-31  # takes a hash to between −1 and 1
_OCTAVES = 13
_LARGEST_CELL = 0.3  # of the body's mean radius
_PRIMES = (501125321, 1136930381, 1720413743)


def octave_table(radius_km: float, roughness: float, contrast: float, rng: np.random.Generator) -> Array:
    """Return a row for each octave: cell size in km, height and albedo amplitudes, hash key, shift, rotation."""
    octave = np.arange(_OCTAVES)
    cell_km = _LARGEST_CELL * radius_km / 2.0**octave
    # Regolith creep leaves small hills gentler than large ones.
    height_km = roughness * cell_km * np.interp(octave, [0, 3, 7, 12], [3.6, 2.3, 1.6, 1.4])
    albedo = contrast * np.interp(octave, [0, 4, 12], [9.0, 4.5, 3.0])
    rotations = Rotation.from_quat(rng.normal(size=(_OCTAVES, 4))).as_matrix().reshape(-1, 9)
    keys, shifts = rng.integers(2**31, size=_OCTAVES), rng.random((_OCTAVES, 3))
    table = np.column_stack([cell_km, height_km, albedo, keys, shifts, rotations])
    return table if roughness or contrast else table[:0]


@compiled
def add_fractal(batch: Array, count: int, origin_km: Vector, octaves: Array, resolution_km: float) -> None:
    """Add the noise's height, slope and log albedo to a batch. Octaves fade out from four to two resolutions a cell."""
    for index in range(len(octaves)):
        o = octaves[index]
        fade = min(o[0] / (2.0 * resolution_km) - 1.0, 1.0)
        if fade <= 0.0:
            break
        per_km = 1.0 / o[0]
        x = dot3((o[7], o[8], o[9]), origin_km) * per_km + o[4]
        y = dot3((o[10], o[11], o[12]), origin_km) * per_km + o[5]
        z = dot3((o[13], o[14], o[15]), origin_km) * per_km + o[6]
        # Whole cells go into the hash key, so that only small numbers reach single precision.
        skew = (x + y + z) / 3.0
        i, j, k = int(np.floor(x + skew)), int(np.floor(y + skew)), int(np.floor(z + skew))
        back = (i + j + k) / 6.0
        key, start = (
            int(o[3]) + i * _PRIMES[0] + j * _PRIMES[1] + k * _PRIMES[2],
            (x - i + back, y - j + back, z - k + back),
        )
        xs, ys, zs = (o[7], o[10], o[13]), (o[8], o[11], o[14]), (o[9], o[12], o[15])
        height_km, contrast = fade * o[1] * _PER_INTEGER, fade * o[2] * 0.1 * _PER_INTEGER
        for n in range(0, count, WIDTH):
            px, py, pz = load3(batch, X + n, CAPACITY)
            at = add_scaled(add_scaled(add_scaled(start, px * per_km, xs), py * per_km, ys), pz * per_km, zs)
            value, slope, tone = _simplex(at, key)
            steep = height_km * per_km
            sums = height_km * value, steep * dot3(slope, xs), steep * dot3(slope, ys), steep * dot3(slope, zs)
            add_sums(batch, n, (sums[0], sums[1], sums[2], sums[3], contrast * tone))


@compiled
def _simplex(at: Vector, key: int) -> tuple[Any, Vector, Any]:
    """Noise at eight points, its gradient, and a second independent noise."""
    skew = (at[0] + at[1] + at[2]) * (1.0 / 3.0)
    i, j, k = floor(at[0] + skew), floor(at[1] + skew), floor(at[2] + skew)
    back = (i + j + k) * (1.0 / 6.0)
    x, y, z = at[0] - i + back, at[1] - j + back, at[2] - k + back
    keys = key + ints(i) * _PRIMES[0] + ints(j) * _PRIMES[1] + ints(k) * _PRIMES[2]
    zero = floats(0.0)
    sums = _corner((x, y, z), keys, (zero, (zero, zero, zero), zero))
    sums = _corner((x - 0.5, y - 0.5, z - 0.5), keys + (_PRIMES[0] + _PRIMES[1] + _PRIMES[2]), sums)
    # The other two corners lie a step along the greatest coordinate, and a step along all but the least.
    steps = (x >= y) & (x >= z), (x < y) & (y >= z), (x < z) & (y < z)
    sums = _stepped_corner((x, y, z), keys, steps, 1.0 / 6.0, sums)
    steps = (x >= y) | (x >= z), (x < y) | (y >= z), (x < z) | (y < z)
    return _stepped_corner((x, y, z), keys, steps, 1.0 / 3.0, sums)


@compiled
def _stepped_corner(at: Vector, keys: Any, steps: Any, back: float, sums: Any) -> tuple[Any, Vector, Any]:
    keys += select(steps[0], ints(_PRIMES[0]), 0) + select(steps[1], ints(_PRIMES[1]), 0)
    x, y = at[0] + back - select(steps[0], floats(1.0), 0.0), at[1] + back - select(steps[1], floats(1.0), 0.0)
    z = at[2] + back - select(steps[2], floats(1.0), 0.0)
    return _corner((x, y, z), keys + select(steps[2], ints(_PRIMES[2]), 0), sums)


@compiled
def _corner(at: Vector, bits: Any, sums: tuple[Any, Vector, Any]) -> tuple[Any, Vector, Any]:
    bits = (bits ^ (bits >> 16)) * 0x7FEB352D
    bits = (bits ^ (bits >> 15)) * 0x846CA68B
    # Each byte in turn leads a signed number.
    gradient, tone = (floats(bits), floats(bits << 8), floats(bits << 16)), floats(bits << 24)
    t = most(0.5 - at[0] * at[0] - at[1] * at[1] - at[2] * at[2], 0.0)
    cube, ramp = t * t * t, dot3(gradient, at)
    weight = cube * t
    slope = add_scaled(add_scaled(sums[1], weight, gradient), -8.0 * cube * ramp, at)
    return sums[0] + weight * ramp, slope, sums[2] + weight * tone
