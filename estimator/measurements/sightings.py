"""Tracks, and all that follows from them alone: what stays the same from one step of a fit to the next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from estimator.measurements.attitudes import AttitudePrior
from estimator.measurements.pairs import FramePairs
from estimator.shared_error import inflation
from estimator.tracks import Tracks
from smallbody.arrays import Array
from smallbody.camera import Camera
from smallbody.dataset.folder import Catalogue

_FIXED_SIGMA_KM = 1e-6
_LOOSE_WEIGHT_PER_KM2 = 1e-9  # keeps a landmark with no parallax invertible


@dataclass(frozen=True, eq=False)
class Sightings:
    tracks: Tracks
    frame_tdb_s: Array  # of every frame of the dataset
    camera: Camera
    attitude_prior: AttitudePrior
    stated_sigma_px: float  # the RMS sigma that the tracks came with
    shared_error_px: float = 0.0
    catalogue: Catalogue | None = None

    @property
    def frames(self) -> Array:
        return self.tracks.frames

    @cached_property
    def place(self) -> Array:
        """Each observation's frame, counted among those."""
        return np.searchsorted(self.frames, self.tracks.frame)

    @property
    def time_tdb_s(self) -> Array:
        return np.asarray(self.frame_tdb_s[self.frames])

    @cached_property
    def inflation(self) -> float:
        return inflation(self.tracks, self.shared_error_px)

    @cached_property
    def inflated_tracks(self) -> Tracks:
        return replace(self.tracks, sigma_px=self.inflation * self.tracks.sigma_px)

    @cached_property
    def rays_camera(self) -> Array:
        return self.camera.rays(self.tracks.pixel_px)

    @cached_property
    def landmark_weights_per_km2(self) -> Array:
        """Of each landmark's prior place."""
        weights = np.full(self.tracks.landmark_count, _LOOSE_WEIGHT_PER_KM2)
        if self.catalogue:
            sigma_km = self.catalogue.of(self.tracks.placed_labels).sigma_km
            weights[self.tracks.is_placed] = np.maximum(sigma_km, _FIXED_SIGMA_KM) ** -2.0
        return weights

    @cached_property
    def pairs(self) -> FramePairs:
        return FramePairs.of(self.tracks, self.place, self._attitude_normal)

    @cached_property
    def attitude_whitening(self) -> sparse.csr_array:
        return self.attitude_prior.whitening(self.frames, self.time_tdb_s)

    @cached_property
    def attitude_blocks(self) -> tuple[Array, Array]:
        """The normal equations of the attitudes' prior: slots among `pairs`, and the 3 × 3 blocks there."""
        return self.pairs.slots_of(self._attitude_normal)

    @cached_property
    def _attitude_normal(self) -> sparse.bsr_array:
        return sparse.bsr_array(self.attitude_whitening.T @ self.attitude_whitening, blocksize=(3, 3))
