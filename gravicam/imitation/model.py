"""What the tracker does on one scenario's pictures, as a few numbers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from estimator.geometry.tracks import Tracks
from smallbody.numerics.arrays import Array, dot, unit


class Change(NamedTuple):
    """How points of ground differ between a first view and a second."""

    sun: Array  # (n, 3): the change of the unit vector to the Sun, in the body frame
    view: Array  # and of that to the camera
    lowness: Array  # (1 − cos incidence)², in the worse view
    slant: Array  # (1 − cos emission)², in the worse view
    zoom: Array  # |ln(ratio of the ranges)|

    @staticmethod
    def of(points_km: Array, normals: Array, cameras_km: tuple[Array, Array], suns: tuple[Array, Array]) -> "Change":
        """Return the change between two cameras, with unit vectors to the Sun for each. All are in the body frame."""
        offsets_km = [camera_km - points_km for camera_km in cameras_km]
        views, ranges_km2 = [unit(each) for each in offsets_km], [dot(each, each) for each in offsets_km]
        lowness, slant = ((1.0 - np.minimum(*(dot(normals, each) for each in pair))) ** 2 for pair in (suns, views))
        moved_sun = np.broadcast_to(suns[1] - suns[0], points_km.shape)
        return Change(moved_sun, views[1] - views[0], lowness, slant, 0.5 * np.abs(np.log(np.divide(*ranges_km2))))

    @property
    def losses(self) -> Array:
        """The things (n, 9) that make a match less likely, after a first column of ones."""
        sun2, view2, low = dot(self.sun, self.sun), dot(self.view, self.view), self.lowness
        sun, one = np.sqrt(sun2), np.ones(len(low))
        return np.column_stack([one, sun, sun2, view2, low, low**3, sun * low, self.slant, self.zoom])

    @property
    def noises(self) -> Array:
        """The things (n, 5) that add to the variance of a pair: two that stay, two of the Sun, and one of the view."""
        sun2, low = dot(self.sun, self.sun), self.lowness
        return np.column_stack([np.ones(len(low)), low, sun2, sun2 * low, dot(self.view, self.view)])


@dataclass(frozen=True)
class TrackerModel:
    """The tracker's counts, losses and errors. With no features, it stands for pictures that cannot be matched."""

    features_per_px2: float = 0.0  # of lit ground
    detection: float = 1.0  # the chance that a point that can be matched is a feature in any one frame
    log_odds: tuple[float, ...] = ()  # of a match, for each of `Change.losses`
    variances_px2: tuple[float, ...] = ()  # of a pair, as the tracker states it, for each of `Change.noises`
    spread: float = 0.0  # of the logarithm of that variance, from one landmark to another
    sigma_factor: float = 1.0  # what the residuals say that its sigmas should be multiplied by
    error_factor: float = 1.0  # on the drawn errors, so that they leave the same residuals
    slide_px: float = 0.0  # the sigmas of the estimator's error model
    within_px: float = 0.0
    revisit_px: float = 0.0

    def match_chance(self, change: Change) -> Array:
        """Return the chance that a feature of the first view, if it lies in the second, ends as a tie there."""
        return np.asarray(expit(change.losses @ self.log_odds))

    def sigmas_px(self, tracks: Tracks, change: Change, scales: Array) -> Array:
        """Return each view's sigma, given its change since its track's first and a factor on its landmark's variance.

        As in the tracker, the first view takes half the variance of its best pair.
        """
        first, variances_px2 = tracks.starts[:-1], change.noises @ self.variances_px2 * scales[tracks.landmark]
        variances_px2[first] = np.inf
        own_px2 = 0.5 * np.minimum.reduceat(variances_px2, first)
        variances_px2 -= own_px2[tracks.landmark]
        variances_px2[first] = own_px2
        return np.asarray(self.sigma_factor * np.sqrt(variances_px2))
