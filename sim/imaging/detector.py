"""From I/F to the counts that a CCD reports."""

from dataclasses import dataclass

import cv2
import numpy as np

from sim.imaging import flaws
from smallbody.errors import InputError
from smallbody.numerics.arrays import Array

_GAUSSIAN_FROM_E = 100.0  # above this many electrons, shot noise is drawn from a normal distribution


@dataclass(frozen=True)
class Detector:
    """A CCD's blur, gain, noise and defects, in electrons (e) and counts (DN).

    The defaults are Dawn's Framing Camera.
    """

    psf_sigma_px: float = 0.7
    gain_e_per_dn: float = 17.7
    read_noise_e: float = 20.0
    bias_dn: float = 269.0
    bits: int = 14
    cosmic_rays_per_frame: float = 5.0  # on average
    hot_pixel_share: float = 5e-5
    cosmic_ray_e: float = 8000.0  # median charge left in each pixel crossed
    hot_pixel_e: float = 3000.0  # median dark charge of a hot pixel
    shot_noise: bool = True
    stray_light_share: float = 0.0
    flat_field_sigma: float = 0.0
    readout_smear_share: float = 0.0
    compression_step_dn: float = 0.0
    lost_line_share: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < np.inf:
                raise InputError(f"the detector's {name} must be zero or more, not {value}")
        if not 1 <= self.bits <= 16:
            raise InputError(f"the detector's bits must be from 1 to 16, not {self.bits}")
        if self.gain_e_per_dn == 0 or self.hot_pixel_share > 1 or self.bias_dn >= self.saturation_dn:
            raise InputError(
                "the detector needs gain_e_per_dn above 0, hot_pixel_share of at most 1 "
                f"and bias_dn below saturation ({self.saturation_dn})"
            )

    @property
    def saturation_dn(self) -> int:
        return (1 << self.bits) - 1


def expose(
    reflectance: Array,
    detector: Detector,
    electrons_per_unit_reflectance: float,
    rng: np.random.Generator,
    hot_pixel_seed: int,
) -> Array:
    """Return the uint16 frame, in DN, that the detector records of an image in I/F.

    The light is blurred by a Gaussian point-spread function. Hot pixels, shot noise, read noise and cosmic rays are
    added, and DN = electrons / gain + bias is rounded and clipped. Give every frame of a dataset the same
    `hot_pixel_seed`, so that its hot pixels, flat field and ghost stay in place.
    """
    electrons: Array = np.maximum(reflectance, 0.0, dtype=np.float32, order="C")
    electrons *= np.float32(electrons_per_unit_reflectance)
    if detector.psf_sigma_px > 0.0:
        electrons = cv2.GaussianBlur(electrons, (0, 0), detector.psf_sigma_px, borderType=cv2.BORDER_REFLECT)
    if detector.stray_light_share:
        electrons = flaws.with_stray_light(electrons, detector.stray_light_share, hot_pixel_seed)
    if detector.flat_field_sigma:
        electrons *= flaws.flat_field(electrons.shape, detector.flat_field_sigma, hot_pixel_seed)
    if detector.readout_smear_share:
        electrons = flaws.with_readout_smear(electrons, detector.readout_smear_share)
    _add_hot_pixels(electrons, detector, np.random.default_rng(hot_pixel_seed))
    variance = electrons * np.float32(detector.shot_noise)
    if detector.shot_noise and len(faint := np.flatnonzero(electrons < _GAUSSIAN_FROM_E)):
        variance.flat[faint], faint = 0.0, faint[electrons.flat[faint] > 0.0]
        electrons.flat[faint] = rng.poisson(electrons.flat[faint])
    variance += np.float32(detector.read_noise_e**2)
    noise = rng.standard_normal(electrons.shape, np.float32)
    electrons += np.multiply(np.sqrt(variance, out=variance), noise, out=noise)
    _add_cosmic_rays(electrons, detector, rng)
    electrons /= detector.gain_e_per_dn
    counts = np.rint(np.add(electrons, detector.bias_dn, out=electrons), out=electrons)
    if detector.compression_step_dn:
        counts = np.rint(flaws.compressed(np.minimum(counts, detector.saturation_dn), detector.compression_step_dn))
    if detector.lost_line_share:
        counts[flaws.lost_rows(len(counts), detector.lost_line_share, rng)] = 0.0
    return np.asarray(np.clip(counts, 0, detector.saturation_dn, out=counts), np.uint16)


def _add_hot_pixels(electrons: Array, detector: Detector, rng: np.random.Generator) -> None:
    count = round(detector.hot_pixel_share * electrons.size)
    where = rng.choice(electrons.size, count, replace=False)
    electrons.flat[where] += detector.hot_pixel_e * rng.lognormal(0.0, 0.8, count)


def _add_cosmic_rays(electrons: Array, detector: Detector, rng: np.random.Generator) -> None:
    """Most rays cross the chip steeply and mark a pixel or two; a few graze it and leave a track."""
    count = rng.poisson(detector.cosmic_rays_per_frame)
    starts = rng.random((count, 2)) * electrons.shape
    headings = rng.uniform(0.0, 2.0 * np.pi, count)
    lengths_px = np.minimum((1.0 - rng.random(count)) ** -0.75, 30.0).astype(int)
    charges = detector.cosmic_ray_e * rng.lognormal(0.0, 0.7, count)
    ray = np.repeat(np.arange(count), lengths_px)
    along_px = np.arange(len(ray)) - (np.cumsum(lengths_px) - lengths_px)[ray]
    steps = np.column_stack([np.sin(headings), np.cos(headings)])
    pixels = np.floor(starts[ray] + along_px[:, None] * steps[ray]).astype(int)
    on_chip = ((pixels >= 0) & (pixels < electrons.shape)).all(axis=1)
    np.add.at(electrons, (pixels[on_chip, 0], pixels[on_chip, 1]), charges[ray[on_chip]])
