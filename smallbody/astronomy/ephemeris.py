"""Where the body is in the solar system, and so where its Sun is."""

from dataclasses import dataclass

import numpy as np

from smallbody.astronomy.rotation import DAY_S, turn_about_x, turn_about_z
from smallbody.numerics.arrays import Array, dot

AU_KM = 149_597_870.7
SUN_GM_KM3_S2 = 132_712_440_041.94
J2000_JULIAN_DATE = 2451545.0
ICRF_FROM_ECLIPTIC = turn_about_x(np.radians(84381.448 / 3600.0))


@dataclass(frozen=True, eq=False)
class HeliocentricOrbit:
    """Two-body motion about the Sun from a state (km, km/s) in ICRF axes."""

    epoch_tdb_s: float
    state: Array

    @staticmethod
    def from_elements(epoch_julian_date: float, elements: tuple[float, ...]) -> "HeliocentricOrbit":
        """Return the orbit of Keplerian elements in the J2000 ecliptic: a (au), e, and i, Ω, ω, M in degrees."""
        axis_km, eccentricity = elements[0] * AU_KM, elements[1]
        inclination, node, perihelion, mean_anomaly = np.radians(elements[2:])
        axes = ICRF_FROM_ECLIPTIC @ turn_about_z(node) @ turn_about_x(inclination) @ turn_about_z(perihelion)
        distance_km = axis_km * (1.0 - eccentricity)
        speed_km_s = np.sqrt(SUN_GM_KM3_S2 * (1.0 + eccentricity) / distance_km)
        at_perihelion = np.concatenate([distance_km * axes[:, 0], speed_km_s * axes[:, 1]])
        since_perihelion_s = mean_anomaly * np.sqrt(axis_km**3 / SUN_GM_KM3_S2)
        state = kepler_states(at_perihelion, SUN_GM_KM3_S2, np.asarray(since_perihelion_s))
        return HeliocentricOrbit((epoch_julian_date - J2000_JULIAN_DATE) * DAY_S, state)

    def states(self, time_tdb_s: Array | float) -> Array:
        """Return the body's heliocentric states (..., 6), in km and km/s, ICRF."""
        return kepler_states(self.state, SUN_GM_KM3_S2, np.asarray(time_tdb_s) - self.epoch_tdb_s)

    def sun_km(self, time_tdb_s: Array | float) -> Array:
        """Return the Sun's geometric position (..., 3) from the body, ICRF, with no light time or aberration."""
        return -self.states(time_tdb_s)[..., :3]


def kepler_states(state: Array, gm_km3_s2: float, elapsed_s: Array) -> Array:
    """Return the states (..., 6), in km and km/s, at times `elapsed_s` along the two-body ellipse through `state`.

    Newton's method solves Kepler's equation for the change ΔE of eccentric anomaly, with n the mean motion:

        n Δt = ΔE − e cos E₀ sin ΔE + e sin E₀ (1 − cos ΔE)

    Lagrange's coefficients then give r = f r₀ + g v₀ and v = ḟ r₀ + ġ v₀. The orbit must be bound.
    """
    position, velocity = state[:3], state[3:]
    start_km = np.linalg.norm(position)
    axis_km = 1.0 / (2.0 / start_km - dot(velocity, velocity) / gm_km3_s2)
    rate = np.sqrt(gm_km3_s2 / axis_km**3)
    e_cos, e_sin = 1.0 - start_km / axis_km, dot(position, velocity) / np.sqrt(gm_km3_s2 * axis_km)
    anomaly = rate * elapsed_s  # the change of eccentric anomaly
    for _ in range(60):
        cos, sin = np.cos(anomaly), np.sin(anomaly)
        miss = anomaly - e_cos * sin + e_sin * (1.0 - cos) - rate * elapsed_s
        anomaly = anomaly - np.clip(miss / (1.0 - e_cos * cos + e_sin * sin), -1.0, 1.0)
        if np.all(np.abs(miss) < 1e-11):
            break
    cos, sin = np.cos(anomaly)[..., None], np.sin(anomaly)[..., None]
    distance_km = axis_km * (1.0 - e_cos * cos + e_sin * sin)
    f = 1.0 - axis_km / start_km * (1.0 - cos)
    g = (start_km / axis_km * sin + e_sin * (1.0 - cos)) / rate
    f_rate = -np.sqrt(gm_km3_s2 * axis_km) * sin / (distance_km * start_km)
    g_rate = 1.0 - axis_km / distance_km * (1.0 - cos)
    return np.concatenate([f * position + g * velocity, f_rate * position + g_rate * velocity], axis=-1)
