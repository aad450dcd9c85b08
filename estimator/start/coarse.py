"""A coarse joint fit: good enough to predict overlaps, and to give a bundle its origin and scale."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimator.engine.solver import solve
from estimator.geometry import Poses, standardized_errors
from estimator.longitude import Anchor
from estimator.measurements.landmarks import LandmarkResiduals, Landmarks
from estimator.start.cutting import cut_by_pass
from estimator.start.orbit import initial_orbit, optical_measurements
from estimator.start.rough import RoughPoses, in_one_plane, known_positions
from estimator.tracks import Tracks
from smallbody.arrays import Array, robust_sigma
from smallbody.dataset.folder import Dataset
from smallbody.errors import SolutionError

_ROUNDS = 20
_STEPS_A_ROUND = 3
_WORST_SIGMAS = 20.0  # of the typical residual, at which the fit is no better than its start


def tightened(dataset: Dataset, tracks: Tracks, rough: RoughPoses, flown_km: Array | None) -> RoughPoses:
    """Each pass on its own can be a footprint or two out. Where the fit fails, the rough poses stand."""
    known_km, _ = known_positions(dataset, flown_km)
    if flown_km is not None and np.isfinite(flown_km).all() and dataset.frames.icrf_from_camera is not None:
        return rough
    tracks = tracks.select(np.isin(tracks.frame, np.concatenate(rough.passes)))
    within = cut_by_pass(tracks, rough.passes, len(dataset.frames))
    if dataset.frames.icrf_from_camera is None:
        # The passes are too far out to share an orbit yet.
        groups = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, rough.passes)]))]
        poses = _fitted(dataset, within, rough, groups)
        rough = replace(rough, poses=in_one_plane(dataset, poses, rough.passes, known_km))
    elif len(within) and not dataset.catalogue and not np.array_equal(within.landmark, tracks.landmark):
        rough = replace(rough, poses=_fitted(dataset, within, rough, None))
    poses = _fitted(dataset, tracks, rough, None)
    if poses is rough.poses and dataset.frames.icrf_from_camera is None:
        raise SolutionError(
            "No orbit was found without attitudes. For that, the camera must keep about one tilt from nadir through "
            "each pass, and the passes must lie in one inclined plane, high above the relief. Give attitudes or prior "
            "positions."
        )
    return replace(rough, poses=poses)


def _fitted(dataset: Dataset, tracks: Tracks, rough: RoughPoses, groups: list[slice] | None) -> Poses:
    """Least squares, reweighted after every few steps so that mismatches lose their say."""
    try:
        model = initial_orbit(dataset, np.concatenate(rough.passes), rough.poses, Anchor("none"), groups)
        landmarks, *others = optical_measurements(dataset, tracks, rough.poses, Anchor("none"), model.setting)
        assert isinstance(landmarks, Landmarks)
        tracks, residuals = landmarks.sightings.tracks, landmarks.linearize(model)
        for _ in range(_ROUNDS):
            scores = standardized_errors(tracks, residuals.residual_px)
            typical = max(1.0, robust_sigma(scores))
            widened = replace(tracks, sigma_px=tracks.sigma_px * np.hypot(typical, 0.5 * scores))
            fit = solve(model, [residuals.landmarks.with_tracks(widened), *others], 30.0, _STEPS_A_ROUND)
            assert isinstance(fit.linearized[0], LandmarkResiduals)
            model, residuals = fit.model, fit.linearized[0]
            if fit.iterations == 0:
                break
    except SolutionError:
        return rough.poses
    if typical > _WORST_SIGMAS:
        return rough.poses
    position_km, frames = rough.poses.position_body_km.copy(), residuals.sightings.frames
    position_km[frames] = residuals.poses.position_body_km[frames]
    return Poses(position_km, residuals.poses.body_from_camera)
