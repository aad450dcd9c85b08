"""Tracks, and all that follows from them alone: what stays the same from one step of a fit to the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from estimator.engine.frame_pairs import FramePairs
from estimator.engine.fronts import Fronts
from estimator.geometry.tracks import Tracks
from estimator.measurements.landmarks.attitudes import AttitudePrior
from estimator.measurements.landmarks.nuisance import NuisancePrior
from estimator.measurements.landmarks.shared_errors import SharedErrors
from estimator.measurements.landmarks.slides import Slide
from estimator.measurements.landmarks.tie_equations import Views
from smallbody.camera import Camera
from smallbody.dataset.folder import Catalogue
from smallbody.numerics.arrays import Array

_FIXED_SIGMA_KM = 1e-6
_LOOSE_WEIGHT_PER_KM2 = 1e-9  # keeps a landmark with no parallax invertible


@dataclass(frozen=True, eq=False)
class Sightings:
    """The tracks of a fit with their camera and priors, and the layouts that are worked out once from those."""

    tracks: Tracks
    frame_tdb_s: Array  # of every frame of the dataset
    camera: Camera
    attitude_prior: AttitudePrior
    stated_sigma_px: float  # the RMS sigma that the tracks came with
    is_supplied: bool = True  # whether the dataset brought the tracks and their sigmas, in place of pictures
    catalogue: Catalogue | None = None
    shared: SharedErrors | None = None
    slide: Slide | None = None  # given where it is solved for

    @property
    def frames(self) -> Array:
        """The numbers of the frames that have observations, in order."""
        return self.tracks.frames

    @property
    def time_tdb_s(self) -> Array:
        """The times of `frames`."""
        return np.asarray(self.frame_tdb_s[self.frames])

    @cached_property
    def views(self) -> Views:
        """The observations, each with its frame among `frames`, its group and its partials by the slide."""
        group = self.shared.groups(self.tracks) if self.shared else np.full(len(self.tracks), -1)
        slide = self.slide.partials(self.tracks, self.camera) if self.slide else np.zeros((len(group), 2, 0))
        return Views(self.tracks, np.searchsorted(self.frames, self.tracks.frame), group, self.prior.group_count, slide)

    @cached_property
    def rays_camera(self) -> Array:
        """The unit ray (n, 3) of each observation in the camera's axes, under the dataset's own camera."""
        return self.camera.rays(self.tracks.pixel_px)

    @cached_property
    def landmark_weights_per_km2(self) -> Array:
        """The weight 1 / σ² of each landmark's prior position: the catalogue's, or else next to none."""
        weights = np.full(self.tracks.landmark_count, _LOOSE_WEIGHT_PER_KM2)
        if self.catalogue:
            sigma_km = self.catalogue.of(self.tracks.placed_labels).sigma_km
            weights[self.tracks.is_placed] = np.maximum(sigma_km, _FIXED_SIGMA_KM) ** -2.0
        return weights

    @cached_property
    def prior(self) -> NuisancePrior:
        """The prior on the attitudes, their drift and the errors that ties share."""
        return NuisancePrior(self.frames, self.time_tdb_s, self.attitude_prior, self.shared)

    @cached_property
    def pairs(self) -> FramePairs:
        """The pairs of frames that are tied by a landmark, or by correlated errors of attitude."""
        whitening = self.prior.attitude_whitening
        return FramePairs.of(self.tracks, self.views.place, sparse.bsr_array(whitening.T @ whitening, blocksize=(3, 3)))

    @cached_property
    def fronts(self) -> Fronts:
        """The fronts of the nuisance parameters' normal equations."""
        if self.prior.size == 3 * len(self.frames):
            return self.pairs.fronts
        return self.prior.fronts(self.tracks, self.views.place, self.views.group)
