"""How bright lit ground looks.

The renderer asks only for `reflectance`, so another law is a subclass that overrides it.
"""

from dataclasses import dataclass

import numpy as np

from smallbody.numerics.arrays import Array


@dataclass(frozen=True)
class Photometry:
    """The Lunar-Lambert reflectance law, a mix of Lommel–Seeliger's and Lambert's.

        I/F = A [2L μ₀/(μ₀ + μ) + (1 − L) μ₀]

    μ₀ and μ are the cosines of incidence and emission. A (`albedo`) and L (`lunar_weight`) are polynomials in the phase
    angle in degrees, constant term first.
    """

    albedo: tuple[float, ...]
    lunar_weight: tuple[float, ...]
    max_phase_deg: float = 120.0  # beyond the data the fits run wild, so they are held at this angle

    def reflectance(self, cos_incidence: Array, cos_emission: Array, phase_deg: Array) -> Array:
        """Return the radiance factor I/F of ground of average albedo; zero where it faces away from the Sun."""
        phase_deg = np.minimum(phase_deg, self.max_phase_deg)
        weight = np.clip(_polynomial(self.lunar_weight, phase_deg), 0.0, 1.0)
        lit, seen = np.maximum(cos_incidence, 0.0), np.maximum(cos_emission, 1e-6)
        disk = lit * (2.0 * weight / (lit + seen) + 1.0 - weight)
        return np.asarray(np.maximum(_polynomial(self.albedo, phase_deg), 0.0) * disk)


@dataclass(frozen=True)
class Akimov(Photometry):
    """Akimov's disk function, which has no parameter, under the same phase curve A.

    D = cos(α/2) cos[π/(π − α) (γ − α/2)] (cos β)^(α/(π − α)) / cos γ, with γ and β the photometric longitude
    and latitude. It is 1 all over the disk at zero phase, and is no mix of Lambert and Lommel–Seeliger.
    """

    def reflectance(self, cos_incidence: Array, cos_emission: Array, phase_deg: Array) -> Array:
        """Return the radiance factor I/F = A D, with D held below 4; zero where the ground faces away from the Sun."""
        phase = np.clip(phase_deg * (np.pi / 180.0), 1e-3, 3.1)
        lit, seen = np.maximum(cos_incidence, 0.0), np.maximum(cos_emission, 1e-6)
        across = (lit - seen * np.cos(phase)) / np.sin(phase)  # cos β sin γ, as `seen` is cos β cos γ
        cos_latitude = np.hypot(across, seen)
        wave = np.cos(np.pi / (np.pi - phase) * (np.arctan2(across, seen) - 0.5 * phase))
        disk = (
            np.cos(0.5 * phase)
            * wave
            * np.minimum(cos_latitude, 1.0) ** (phase / (np.pi - phase))
            * cos_latitude
            / seen
        )
        brightness = _polynomial(self.albedo, np.minimum(phase_deg, self.max_phase_deg))
        return np.asarray(np.maximum(brightness, 0.0) * np.clip(disk, 0.0, 4.0) * (lit > 0.0))


def photometry_of(body: str, law: str) -> Photometry:
    """Return a body's reflectance law: Akimov's for "akimov", else Lunar-Lambert. A body with no fit takes Vesta's."""
    fit = PHOTOMETRY.get(body.lower(), PHOTOMETRY["vesta"])
    return Akimov(fit.albedo, fit.lunar_weight, fit.max_phase_deg) if law == "akimov" else fit


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    total = 0.0 * x + coefficients[-1] if coefficients else 0.0 * x
    for coefficient in reversed(coefficients[:-1]):
        total *= x
        total += coefficient
    return total


# Schröder's fits to Dawn's clear-filter pictures (2013, 2017).
PHOTOMETRY = {
    "vesta": Photometry((0.301, -5.17e-3, 5.51e-5, -3.13e-7, 6.99e-10), (0.830, -0.00722)),
    "ceres": Photometry((0.0746, -1.65e-3, 1.56e-5, -4.79e-8), (0.896, -0.00887), 100.0),
}
