"""The brightness model, Eqs. 1 and 2: I = Λ (1 + a) R(i, e) + Φ, with R between Lambert and Lommel–Seeliger.

The mix follows the phase angle by a generic rule. It is no fit to any body: each picture's own scale Λ and
background Φ take up most of what it gets wrong.
"""

import math

import numpy as np

from estimator.maplets.views import View
from smallbody.arrays import Array
from smallbody.compiled import compiled

_MIX_PHASE_RAD = np.radians(60.0)


def slopes_of(heights_px: Array) -> Array:
    """(2, n, n): along columns, then along rows."""
    slopes = np.empty((2, *heights_px.shape), np.float32)
    for slope, heights in ((slopes[0].T, heights_px.T), (slopes[1], heights_px)):
        slope[1:-1] = 0.5 * (heights[2:] - heights[:-2])
        slope[0], slope[-1] = heights[1] - heights[0], heights[-1] - heights[-2]
    return slopes


def reflectance(slopes: Array, view: View) -> Array:
    """R and its derivatives by the two slopes, as (3, n, n)."""
    mix = math.exp(-math.acos(min(1.0, float(view.to_sun @ view.to_camera))) / _MIX_PHASE_RAD)
    return _reflectance(slopes, view.to_sun.astype(np.float32), view.to_camera.astype(np.float32), np.float32(mix))


@compiled
def _reflectance(slopes: Array, sun: Array, camera: Array, mix: np.float32) -> Array:
    first, second = slopes[0].ravel(), slopes[1].ravel()
    out, one, two, least = np.empty((3, len(first)), np.float32), np.float32(1.0), np.float32(2.0), np.float32(0.02)
    for i in range(len(first)):
        t1, t2 = first[i], second[i]
        level = one / np.sqrt(one + t1 * t1 + t2 * t2)
        lit = max((sun[2] - sun[0] * t1 - sun[1] * t2) * level, least)
        seen = max((camera[2] - camera[0] * t1 - camera[1] * t2) * level, least)
        share = one / (lit + seen)
        by_lit, by_seen = one - mix + two * mix * seen * share * share, -two * mix * lit * share * share
        tilting = (by_lit * lit + by_seen * seen) * level
        out[0, i] = lit * (one - mix + two * mix * share)
        out[1, i] = -level * (by_lit * sun[0] + by_seen * camera[0] + tilting * t1)
        out[2, i] = -level * (by_lit * sun[1] + by_seen * camera[1] + tilting * t2)
    return out.reshape((3, slopes.shape[1], slopes.shape[2]))
