"""The Earth about the Sun, and tracking stations on the turning Earth.

UT1 is taken as UTC and the pole as steady, which misplaces a station by up to 400 m. A simulation and its
estimator agree on that; real tracking data would need the measured Earth orientation, and media corrections.
"""

from dataclasses import dataclass
from functools import lru_cache

import erfa
import numpy as np
import scipy

from smallbody.astronomy.ephemeris import AU_KM, J2000_JULIAN_DATE
from smallbody.astronomy.rotation import DAY_S, turn_about_z
from smallbody.numerics.arrays import Array, apply, transposed
from smallbody.radio.stations import DSN_ITRF_M, Stations

_KNOT_S = 3.0 * 3600.0
_SPIN_RAD_S = 7.292115146706979e-5


@dataclass(frozen=True, eq=False)
class Earth:
    """The Earth's heliocentric orbit and its orientation, tabulated from ERFA every three hours over a span.

    The knots of all tables lie on one grid, so any two agree where they overlap.
    """

    knots_tdb_s: Array
    orbit: "scipy.interpolate.CubicHermiteSpline"
    equator_from_icrf: Array  # precession and nutation, at each knot
    angle_rad: Array  # the Earth rotation angle at each knot
    station_itrf_km: Array
    zenith_itrf: Array

    @staticmethod
    def over(time_tdb_s: Array, stations: Stations = DSN_ITRF_M) -> "Earth":
        """Return tables that cover these times, and 12 hours of light time before them.

        Stations are numbered in the order given.
        """
        tables = _tabulated(int(time_tdb_s.min() // _KNOT_S) - 4, int(time_tdb_s.max() // _KNOT_S) + 3)
        itrf_m = np.array(list(stations.values()))
        longitude_rad, latitude_rad, _ = erfa.gc2gd(erfa.WGS84, itrf_m)
        return Earth(*tables, 1e-3 * itrf_m, erfa.s2c(longitude_rad, latitude_rad))

    def stations(self, station: Array, time_tdb_s: Array) -> tuple[Array, Array]:
        """Return the stations' heliocentric states (n, 6), in km and km/s, and geodetic zeniths (n, 3), ICRF."""
        knot = np.searchsorted(self.knots_tdb_s, time_tdb_s, "right") - 1
        since_s = time_tdb_s - self.knots_tdb_s[knot]
        before, after = self.equator_from_icrf[knot], self.equator_from_icrf[knot + 1]
        icrf_from_equator = transposed(before + (after - before) * (since_s / _KNOT_S)[:, None, None])
        icrf_from_earth = icrf_from_equator @ turn_about_z(self.angle_rad[knot] + _SPIN_RAD_S * since_s)
        offset_km = apply(icrf_from_earth, self.station_itrf_km[station])
        swing_km_s = _SPIN_RAD_S * np.cross(icrf_from_equator[:, :, 2], offset_km)
        states = np.hstack([self.orbit(time_tdb_s) + offset_km, self.orbit(time_tdb_s, 1) + swing_km_s])
        return states, apply(icrf_from_earth, self.zenith_itrf[station])


@lru_cache(maxsize=8)
def _tabulated(first_knot: int, last_knot: int) -> tuple[Array, "scipy.interpolate.CubicHermiteSpline", Array, Array]:
    knots_tdb_s = _KNOT_S * np.arange(first_knot, last_knot + 1)
    days = knots_tdb_s / DAY_S
    motion = erfa.epv00(J2000_JULIAN_DATE, days)[0]
    orbit = scipy.interpolate.CubicHermiteSpline(knots_tdb_s, AU_KM * motion["p"], AU_KM / DAY_S * motion["v"])
    utc = erfa.ufunc.taiutc(*erfa.tttai(J2000_JULIAN_DATE, days))[:2]
    return knots_tdb_s, orbit, erfa.c2i00b(J2000_JULIAN_DATE, days), erfa.era00(*utc)
