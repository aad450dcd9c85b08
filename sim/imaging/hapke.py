"""Hapke's reflectance law, with shadow hiding and macroscopic roughness (Hapke 1981, 1984 and 1986)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sim.imaging.photometry import Photometry
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import also_compiled, compiled
from smallbody.numerics.lane_math import arccos, exp, log
from smallbody.numerics.lanes import WIDTH, doubles, least, most, select, sqrt, store
from smallbody.numerics.vectors import load3

_LEAST = 1e-4  # of a sine or a cosine, which keeps the tangents finite


@dataclass(frozen=True, kw_only=True)
class Hapke(Photometry):
    """Hapke's law. With μ₀ and μ the cosines of incidence and emission on rough ground, and α the phase angle,

        I/F = (w / 4) μ₀ / (μ₀ + μ) × [(1 + B) p + H(μ₀) H(μ) − 1] × S.

    B = B₀ / (1 + tan(α / 2) / h) is the opposition surge, p = (1 − g²) / (1 + 2 g cos α + g²)^1.5 is Henyey and
    Greenstein's phase function, H is Chandrasekhar's function, and S is the shadowing by slopes too small to be drawn.
    """

    albedo: tuple[float, ...] = ()
    lunar_weight: tuple[float, ...] = ()
    scattering_albedo: float  # w
    asymmetry: float  # g
    surge: float  # B₀
    surge_width: float  # h
    mean_slope_deg: float

    def reflectance(self, cos_incidence: Array, cos_emission: Array, phase_deg: Array) -> Array:
        """Return the radiance factor I/F; zero where the ground faces away from the Sun."""
        given = np.broadcast_arrays(cos_incidence, cos_emission, np.cos(phase_deg * (np.pi / 180.0)))
        count = given[0].size
        cosines = np.ones((3, count + -count % WIDTH))
        for row, values in zip(cosines, given, strict=True):
            row[:count] = values.ravel()
        slope = float(np.tan(np.radians(self.mean_slope_deg)))
        w, g, surge, width = map(float, (self.scattering_albedo, self.asymmetry, self.surge, self.surge_width))
        _reflect(cosines, w, g, surge, width, slope)
        return np.asarray(cosines[0, :count].reshape(given[0].shape))


@also_compiled
def h_function(w: float, x: Any, logarithm: Any) -> Any:
    """Return Chandrasekhar's H(x) in Hapke's (2002) approximation, given the albedo w and ln(1 + 1 / x)."""
    r = (1.0 - np.sqrt(1.0 - w)) / (1.0 + np.sqrt(1.0 - w))
    return 1.0 / (1.0 - w * x * (r + (0.5 - r * x) * logarithm))


@compiled
def _reflect(cosines: Array, w: float, g: float, surge: float, surge_width: float, slope: float) -> None:
    """Replace the first of the rows of incidence, emission and phase by I/F."""
    for n in range(0, cosines.shape[1], WIDTH):
        facing, seen, cos_phase = load3(cosines, n, cosines.shape[1])
        lit, seen, shadowing = least(most(facing, _LEAST), 1.0), least(most(seen, _LEAST), 1.0), doubles(1.0)
        if slope:
            lit, seen, shadowing = _roughened(lit, seen, cos_phase, slope)
        tangent = sqrt((1.0 - cos_phase) / most(1.0 + cos_phase, 1e-30))
        spread = 1.0 + g * g + 2.0 * g * cos_phase
        single = (1.0 + surge * surge_width / (surge_width + tangent)) * (1.0 - g * g) / (spread * sqrt(spread))
        scattered = single + h_function(w, lit, log(1.0 + 1.0 / lit)) * h_function(w, seen, log(1.0 + 1.0 / seen)) - 1.0
        store(cosines, n, select(facing > 0.0, 0.25 * w * lit / (lit + seen) * scattered * shadowing, 0.0))


@compiled
def _roughened(lit: Any, seen: Any, cos_phase: Any, slope: float) -> tuple[Any, Any, Any]:
    """Return the effective cosines of incidence and emission, and the shadowing function S."""
    # The formulas are alike for both directions, once they are named by which is the higher.
    chi, high, low = 1.0 / np.sqrt(1.0 + np.pi * slope * slope), most(lit, seen), least(lit, seen)
    sin_high, e1_high, e2_high, eta_high = _of_one_direction(high, slope, chi)
    sin_low, e1_low, e2_low, eta_low = _of_one_direction(low, slope, chi)
    cos_azimuth = least(most((cos_phase - high * low) / (sin_high * sin_low), _LEAST - 1.0), 1.0)
    half_sine2 = 0.5 - 0.5 * cos_azimuth
    rise = slope / (2.0 - e1_low - arccos(cos_azimuth) * (1.0 / np.pi) * e1_high)
    new_high = chi * (high + sin_high * rise * (cos_azimuth * e2_low + half_sine2 * e2_high))
    new_low = chi * (low + sin_low * rise * (e2_low - half_sine2 * e2_high))
    hidden = exp(-2.0 * sqrt(least(half_sine2 / (1.0 - half_sine2), 400.0)), 6)
    new_lit, new_seen = select(lit >= seen, new_high, new_low), select(lit >= seen, new_low, new_high)
    shadowing = new_seen * lit * chi / (eta_low * (eta_high * (1.0 - hidden) + hidden * chi * high))
    return new_lit, new_seen, shadowing


@compiled
def _of_one_direction(cosine: Any, slope: float, chi: float) -> tuple[Any, Any, Any, Any]:
    """Return its sine, and Hapke's E₁, E₂ and η."""
    sine = sqrt(most(1.0 - cosine * cosine, _LEAST**2))
    x = least(cosine / (sine * slope), 12.0)
    e1, e2 = exp(x * (-2.0 / np.pi), 6), exp(x * x * (-1.0 / np.pi), 6)
    return sine, e1, e2, chi * (cosine + sine * slope * e2 / (2.0 - e1))


# Rounded from fits to Dawn's clear-filter pictures (Li et al. 2013 and 2016), second hand.
HAPKE = {
    "vesta": Hapke(scattering_albedo=0.5, asymmetry=-0.25, surge=1.7, surge_width=0.07, mean_slope_deg=18.0),
    "ceres": Hapke(scattering_albedo=0.11, asymmetry=-0.3, surge=1.6, surge_width=0.06, mean_slope_deg=20.0),
}
