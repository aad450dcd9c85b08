"""The force model: the body's field, the pull of the Sun and planets, and solar pressure with eclipse.

`Forces` is the description. `pack` lays it out as arrays for the compiled functions below it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import erfa
import numpy as np

from smallbody.astronomy.ephemeris import AU_KM, J2000_JULIAN_DATE, SUN_GM_KM3_S2
from smallbody.astronomy.rotation import DAY_S, Rotation
from smallbody.gravity import harmonics
from smallbody.gravity.field import GravityField
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled, inlined
from smallbody.numerics.lanes import WIDTH
from smallbody.numerics.vectors import Vector, add_scaled, cross3, dot3, load3, matvec3, row, store3, unit3

PRESSURE_AT_1_AU_PA = 4.56e-6
# Mercury to Neptune with their moons, in the order of `erfa.plan94`.
PLANET_GM_KM3_S2 = (22031.8, 324858.6, 403503.2, 42828.4, 126712764.8, 37940585.2, 5794548.6, 6836527.1)
_EARTH_ROW = 3
_TABLE_STEP_S = 3600.0


@dataclass(frozen=True)
class Spacecraft:
    """A plate or sphere pushed straight away from the Sun and, for a box-wing model, a bus of six faces.

    The arrays turn to face the Sun. The bus points +Z at the body's centre, or +X at the Earth, and keeps Y
    square to the Sun.
    """

    area_m2: float
    mass_kg: float
    coefficient: float
    bus_areas_m2: Vector = (0.0, 0.0, 0.0)  # of one face across each of X, Y and Z
    bus_specular: float = 0.0
    bus_diffuse: float = 0.0


@dataclass(frozen=True)
class Wobble:
    """Periodic C̄21 and S̄21: amplitudes of the cosine and sine in C̄21, then in S̄21."""

    period_s: float
    epoch_tdb_s: float
    amplitudes: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)

    def phase_rad(self, time_tdb_s: Array | float) -> Array:
        """Return the argument of the cosine and sine, 2π (t − epoch) / period."""
        return np.asarray(2.0 * np.pi * (time_tdb_s - self.epoch_tdb_s) / self.period_s)


WOBBLE_TERMS = [harmonics.cosine_index(2, 1), harmonics.sine_index(2, 1)]


@dataclass(frozen=True, eq=False)
class Forces:
    """Everything that accelerates the spacecraft relative to the body's centre of mass."""

    field: GravityField
    rotation: Rotation
    radii_km: Array  # the ellipsoid that casts the shadow, and that the orbit must not hit
    sun_km: Callable[[Array], Array] | None = None  # the Sun from the body; without it, no solar forces
    spacecraft: Spacecraft | None = None
    pressure_scales: Vector = (1.0, 0.0, 0.0)  # on the model, then in its two cross directions
    planets: bool = False
    wobble: Wobble | None = None
    earth_pointed_tdb_s: Array | None = None  # (n, 2) intervals

    def wobble_series(self) -> Array:
        """Return the acceleration series (4, 3, 16) for a unit of each wobble amplitude.

        They are in km/s² on the body's axes, and have yet to be multiplied by the cosine or sine of the phase.
        """
        series = np.zeros((4, harmonics.size(2)))
        series[np.arange(4), np.repeat(WOBBLE_TERMS, 2)] = self.field.gm_km3_s2 / self.field.radius_km**2
        return harmonics.differentiate(series)


class Packed(NamedTuple):
    """The force model as numbers and arrays that compiled code can read. Times count from the start of the arc."""

    gm_km3_s2: float
    radius_km: float
    degree: int  # of the series below
    series: Array  # acceleration without the central term
    factors: Array
    equator_from_icrf: Array
    meridian_rad: float
    spin_rad_s: float
    radii_km: Array
    wobble_series: Array  # cosine part in rows 0 to 2, sine part in rows 3 to 5; no rows without wobble
    wobble_phase_rad: float
    wobble_rad_s: float
    third_gm_km3_s2: Array  # the Sun first
    third_km: Array  # (bodies, hours, 3)
    push_km3_s2: Array  # acceleration × distance² of the arrays, then of each bus face; empty without
    bus_optics: Array
    pressure_scales: Array


def pack(forces: Forces, start_tdb_s: float, end_tdb_s: float) -> Packed:
    """Return the force model laid out for one arc, with the Sun and planets tabulated every hour."""
    field = forces.field.to_degree(max(forces.field.degree, 2))
    series = harmonics.differentiate(field.gm_km3_s2 / field.radius_km**2 * field.coefficients)
    series[:, : harmonics.size(1)] = 0.0
    wobble, craft = forces.wobble, forces.spacecraft if forces.sun_km else None
    wobble_series = np.zeros((0, harmonics.size(3)))
    if wobble and any(wobble.amplitudes):
        terms = np.array(wobble.amplitudes)[:, None, None] * forces.wobble_series()
        wobble_series = np.concatenate([terms[0] + terms[2], terms[1] + terms[3]])
    push = np.zeros(0)
    if craft:
        areas_m2 = np.array([craft.coefficient * craft.area_m2, *craft.bus_areas_m2])
        push = 1e-3 * PRESSURE_AT_1_AU_PA * AU_KM**2 * areas_m2 / craft.mass_kg
    third_gm, third_km = _third_bodies(forces, start_tdb_s, end_tdb_s)
    return Packed(
        float(field.gm_km3_s2),
        float(field.radius_km),
        field.degree + 1,
        series,
        harmonics.recursion_factors(field.degree + 1),
        forces.rotation.equator_from_icrf,
        float(forces.rotation.meridian_rad(start_tdb_s)),
        forces.rotation.spin_rad_s,
        np.array(forces.radii_km, float),
        wobble_series,
        float(wobble.phase_rad(start_tdb_s)) if wobble else 0.0,
        2.0 * np.pi / wobble.period_s if wobble else 0.0,
        third_gm,
        third_km,
        push,
        np.array([craft.bus_specular, craft.bus_diffuse] if craft else [0.0, 0.0], float),
        np.array(forces.pressure_scales, float),
    )


def _third_bodies(forces: Forces, start_tdb_s: float, end_tdb_s: float) -> tuple[Array, Array]:
    """Return the GM (km³/s²) of the Sun and any planets, and their hourly positions from the body (km, ICRF)."""
    hours = start_tdb_s + _TABLE_STEP_S * np.arange(int((end_tdb_s - start_tdb_s) / _TABLE_STEP_S) + 2)
    if forces.sun_km is None:
        return np.zeros(0), np.zeros((0, len(hours), 3))
    sun_km = forces.sun_km(hours)[None]
    if not forces.planets and forces.earth_pointed_tdb_s is None:
        return np.array([SUN_GM_KM3_S2]), np.ascontiguousarray(sun_km)
    planets_km = AU_KM * erfa.plan94(J2000_JULIAN_DATE, hours / DAY_S, np.arange(1, 9)[:, None])["p"]
    gm_km3_s2 = np.concatenate([[SUN_GM_KM3_S2], np.array(PLANET_GM_KM3_S2) * forces.planets])
    return gm_km3_s2, np.concatenate([sun_km, sun_km + planets_km])


@inlined
def _third_at(table_km: Array, body: int, time_s: float) -> Vector:
    hour = min(int(time_s / _TABLE_STEP_S), table_km.shape[1] - 2)
    late = time_s / _TABLE_STEP_S - hour
    return (
        (1.0 - late) * table_km[body, hour, 0] + late * table_km[body, hour + 1, 0],
        (1.0 - late) * table_km[body, hour, 1] + late * table_km[body, hour + 1, 1],
        (1.0 - late) * table_km[body, hour, 2] + late * table_km[body, hour + 1, 2],
    )


@inlined
def _to_body(equator: Array, cos: float, sin: float, a: Vector) -> Vector:
    x, y, z = matvec3(equator, a)
    return cos * x + sin * y, cos * y - sin * x, z


@compiled
def add_gravity(forces: Packed, times_s: Array, positions_km: Array, scratch: Array, out: Array) -> None:
    """Add the acceleration of the spherical harmonics, without the central term, to `out` (n, 3; km/s², ICRF).

    Each ICRF position is rotated into the body frame, where the gradient of the potential is summed, and the result is
    rotated back. `scratch` (8, n rounded up to whole lanes) must hold no zeros.
    """
    equator, count, scale = forces.equator_from_icrf, scratch.shape[1], 1.0 / forces.radius_km
    for i in range(len(times_s)):
        meridian = forces.meridian_rad + forces.spin_rad_s * times_s[i]
        scratch[6, i], scratch[7, i] = math.cos(meridian), math.sin(meridian)
        x, y, z = _to_body(equator, scratch[6, i], scratch[7, i], row(positions_km, i))
        scratch[0, i], scratch[1, i], scratch[2, i] = scale * x, scale * y, scale * z
    for part in range(-1, len(forces.wobble_series) // 3):  # the field, and then the wobble's cosine and sine
        series, degree = (forces.series, forces.degree) if part < 0 else (forces.wobble_series, 3)
        for i in range(0, count, WIDTH):
            sums = harmonics.sum_three_series(
                series, 3 * max(part, 0), load3(scratch, i, count), degree, forces.factors
            )
            store3(scratch, 3 * count + i, count, sums)
        for i in range(len(times_s)):
            phase_rad = forces.wobble_phase_rad + forces.wobble_rad_s * times_s[i] - part * math.pi / 2
            swing, cos, sin = 1.0 if part < 0 else math.cos(phase_rad), scratch[6, i], scratch[7, i]
            x, y, z = (
                cos * scratch[3, i] - sin * scratch[4, i],
                sin * scratch[3, i] + cos * scratch[4, i],
                scratch[5, i],
            )
            for axis in range(3):
                out[i, axis] += swing * (equator[0, axis] * x + equator[1, axis] * y + equator[2, axis] * z)


@compiled
def add_tides(forces: Packed, times_s: Array, positions_km: Array, out: Array) -> None:
    """Add the third-body perturbations to `out` (n, 3; km/s², ICRF).

    A body at s pulls on the spacecraft at r, and on the asteroid. The difference is GM ((s − r) / |s − r|³ − s / |s|³).
    Battin's form of it is −GM (r + f s) / |s − r|³, with q = r · (r − 2s) / |s|² and f = q (3 + 3q + q²) / (1 + (1 +
    q)^1.5).
    """
    for body in range(len(forces.third_gm_km3_s2)):
        for i in range(len(times_s)):
            far = _third_at(forces.third_km, body, times_s[i])
            here = row(positions_km, i)
            # Battin's form, which does not subtract two nearly equal pulls.
            q = dot3(here, add_scaled(here, -2.0, far)) / dot3(far, far)
            cubed = (1.0 + q) * math.sqrt(1.0 + q)
            pull = add_scaled(here, q * (3.0 + 3.0 * q + q * q) / (1.0 + cubed), far)
            scale = forces.third_gm_km3_s2[body] / (cubed * dot3(far, far) * math.sqrt(dot3(far, far)))
            for axis in range(3):
                out[i, axis] -= scale * pull[axis]


@compiled
def fill_pressure(forces: Packed, times_s: Array, positions_km: Array, at_earth: bool, out: Array) -> None:
    """Write the acceleration of solar radiation pressure to `out` (time, axis, scale; km/s², ICRF), ignoring eclipse.

    With s the unit vector to the Sun and P the pressure at the Sun's distance, the arrays give −P C A s / m. A lit face
    of the bus with normal n and cos θ = n · s gives −P A cos θ ((1 − specular) s + 2 (specular cos θ + diffuse / 3) n)
    / m. Their sum is the acceleration for a unit of the first pressure scale. The other two are as large as that of the
    arrays, along pole × s and along s × (pole × s).
    """
    push, specular, diffuse = forces.push_km3_s2, forces.bus_optics[0], forces.bus_optics[1]
    pole = row(forces.equator_from_icrf, 2)
    for i in range(len(times_s)):
        here = row(positions_km, i)
        to_sun = add_scaled(_third_at(forces.third_km, 0, times_s[i]), -1.0, here)
        sun = unit3(to_sun)
        total = add_scaled((0.0, 0.0, 0.0), -push[0], sun)
        aim = unit3(_third_at(forces.third_km, _EARTH_ROW, times_s[i]) if at_earth else here)
        side = unit3(cross3(unit3(cross3(aim, sun)), aim))
        for face, normal in ((1 if at_earth else 3, aim), (3 if at_earth else 1, side)):
            cosine = dot3(normal, sun)  # its sign picks the lit one of two opposite faces
            total = add_scaled(total, -push[face] * abs(cosine) * (1.0 - specular), sun)
            total = add_scaled(total, -push[face] * cosine * 2.0 * (specular * abs(cosine) + diffuse / 3), normal)
        east = unit3(cross3(pole, sun))
        north = unit3(cross3(sun, east))
        dimming = 1.0 / dot3(to_sun, to_sun)
        for axis in range(3):
            out[i, axis, 0] = dimming * total[axis]
            out[i, axis, 1] = dimming * push[0] * east[axis]
            out[i, axis, 2] = dimming * push[0] * north[axis]


@compiled
def clearances(forces: Packed, time_s: float, position_km: Array) -> tuple[float, float]:
    """Return how far a position (km, ICRF), and its line to the Sun, lie outside the ellipsoid, in radii.

    The first is negative after an impact and the second in eclipse. The shadow's edge is sharp: the penumbra lasts
    seconds and gives the same impulse.
    """
    meridian = forces.meridian_rad + forces.spin_rad_s * time_s
    cos, sin, radii = math.cos(meridian), math.sin(meridian), forces.radii_km
    x, y, z = _to_body(forces.equator_from_icrf, cos, sin, (position_km[0], position_km[1], position_km[2]))
    here = (x / radii[0], y / radii[1], z / radii[2])
    nearest = here
    if len(forces.third_gm_km3_s2):
        x, y, z = _to_body(forces.equator_from_icrf, cos, sin, _third_at(forces.third_km, 0, time_s))
        sun = unit3((x / radii[0], y / radii[1], z / radii[2]))
        nearest = add_scaled(here, max(0.0, -dot3(here, sun)), sun)
    return math.sqrt(dot3(here, here)) - 1.0, math.sqrt(dot3(nearest, nearest)) - 1.0
