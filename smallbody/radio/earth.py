"""The Earth about the Sun, and the Deep Space Network on the turning Earth.

UT1 is taken as UTC and the pole as steady, which misplaces a station by up to 400 m. A simulation and its
estimator agree on that; real tracking data would need the measured Earth orientation, and media corrections.
"""

from dataclasses import dataclass
from functools import lru_cache

import erfa
import numpy as np
from scipy.interpolate import CubicHermiteSpline

from smallbody.arrays import Array, apply, transposed
from smallbody.ephemeris import AU_KM, J2000_JULIAN_DATE
from smallbody.errors import InputError
from smallbody.rotation import DAY_S, turn_about_z

_KNOT_S = 3.0 * 3600.0
_SPIN_RAD_S = 7.292115146706979e-5
# Geodetic longitude and latitude in degrees and height in metres of the 70 m antenna at each complex.
STATIONS = {
    "DSS-14": (-116.8895, 35.4259, 1001.0),  # Goldstone
    "DSS-43": (148.9813, -35.4024, 689.0),  # Canberra
    "DSS-63": (-4.2480, 40.4312, 865.0),  # Madrid
}
_SITES = np.array(list(STATIONS.values()))
_LONGITUDE, _LATITUDE = np.radians(_SITES[:, :2].T)
_POSITION_KM = 1e-3 * erfa.gd2gc(1, _LONGITUDE, _LATITUDE, _SITES[:, 2])
_ZENITH = erfa.s2c(_LONGITUDE, _LATITUDE)


def station_number(name: str) -> int:
    names = list(STATIONS)
    if (key := name.upper().replace(" ", "-").replace("DSS", "DSS-").replace("--", "-")) not in names:
        raise InputError(f"The station {name} is not known. The stations are {', '.join(names)}.")
    return names.index(key)


@dataclass(frozen=True, eq=False)
class Earth:
    """Tables over a span of time. Their knots lie on one grid, so any two agree where they overlap."""

    knots_tdb_s: Array
    orbit: CubicHermiteSpline
    equator_from_icrf: Array  # precession and nutation, at each knot
    angle_rad: Array  # the Earth rotation angle at each knot

    @staticmethod
    def over(time_tdb_s: Array) -> "Earth":
        """Good for these times, and for any light time before them."""
        return _tabulated(int(time_tdb_s.min() // _KNOT_S) - 4, int(time_tdb_s.max() // _KNOT_S) + 3)

    def stations(self, station: Array, time_tdb_s: Array) -> tuple[Array, Array]:
        """Heliocentric states (n, 6) of stations, and their zeniths, ICRF."""
        knot = np.searchsorted(self.knots_tdb_s, time_tdb_s, "right") - 1
        since_s = time_tdb_s - self.knots_tdb_s[knot]
        before, after = self.equator_from_icrf[knot], self.equator_from_icrf[knot + 1]
        icrf_from_equator = transposed(before + (after - before) * (since_s / _KNOT_S)[:, None, None])
        icrf_from_earth = icrf_from_equator @ turn_about_z(self.angle_rad[knot] + _SPIN_RAD_S * since_s)
        offset_km = apply(icrf_from_earth, _POSITION_KM[station])
        swing_km_s = _SPIN_RAD_S * np.cross(icrf_from_equator[:, :, 2], offset_km)
        states = np.hstack([self.orbit(time_tdb_s) + offset_km, self.orbit(time_tdb_s, 1) + swing_km_s])
        return states, apply(icrf_from_earth, _ZENITH[station])


@lru_cache(maxsize=8)
def _tabulated(first_knot: int, last_knot: int) -> Earth:
    knots_tdb_s = _KNOT_S * np.arange(first_knot, last_knot + 1)
    days = knots_tdb_s / DAY_S
    motion = erfa.epv00(J2000_JULIAN_DATE, days)[0]
    orbit = CubicHermiteSpline(knots_tdb_s, AU_KM * motion["p"], AU_KM / DAY_S * motion["v"])
    utc = erfa.ufunc.taiutc(*erfa.tttai(J2000_JULIAN_DATE, days))[:2]
    return Earth(knots_tdb_s, orbit, erfa.c2i00b(J2000_JULIAN_DATE, days), erfa.era00(*utc))
