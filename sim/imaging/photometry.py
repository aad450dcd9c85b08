"""How bright lit ground looks.

The renderer asks only for `reflectance`, so another law is a subclass that overrides it.
"""

from dataclasses import dataclass

import numpy as np

from smallbody.arrays import Array


@dataclass(frozen=True)
class Photometry:
    """Lunar-Lambert: I/F = A [2L μ₀/(μ₀ + μ) + (1 − L) μ₀].

    A and L are polynomials in the phase angle in degrees, constant term first.
    """

    albedo: tuple[float, ...]
    lunar_weight: tuple[float, ...]
    max_phase_deg: float = 120.0  # beyond the data the fits run wild, so they are held at this angle

    def reflectance(self, cos_incidence: Array, cos_emission: Array, phase_deg: Array) -> Array:
        """I/F of ground of average albedo; zero where it faces away from the Sun."""
        phase_deg = np.minimum(phase_deg, self.max_phase_deg)
        weight = np.clip(_polynomial(self.lunar_weight, phase_deg), 0.0, 1.0)
        lit, seen = np.maximum(cos_incidence, 0.0), np.maximum(cos_emission, 1e-6)
        disk = lit * (2.0 * weight / (lit + seen) + 1.0 - weight)
        return np.asarray(np.maximum(_polynomial(self.albedo, phase_deg), 0.0) * disk)


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = 0.0 * x
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


# Schröder's fits to Dawn's clear-filter pictures (2013, 2017).
PHOTOMETRY = {
    "vesta": Photometry((0.301, -5.17e-3, 5.51e-5, -3.13e-7, 6.99e-10), (0.830, -0.00722)),
    "ceres": Photometry((0.0746, -1.65e-3, 1.56e-5, -4.79e-8), (0.896, -0.00887), 100.0),
}
