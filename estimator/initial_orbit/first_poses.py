"""Choosing how to start: on an orbit where one explains the tracks, and otherwise on a free path."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from estimator.geometry.cutting import cut_but_anchored
from estimator.geometry.passes import split_passes
from estimator.geometry.poses import Poses
from estimator.geometry.tracks import Tracks
from estimator.initial_orbit.coarse import CoarseOrbit, coarse_orbit, shared_orbit
from estimator.initial_orbit.rough_poses import InitialPoses, initial_poses, loosely_held, network_poses
from estimator.sfm.bundle import Bundle
from estimator.sfm.free_path import fit_free_path
from estimator.vision.tracks import thin_tracks
from smallbody.dataset.folder import Dataset
from smallbody.errors import InputError, SolutionError
from smallbody.numerics.arrays import Array, rms

COARSE_A_FRAME = 60
BUNDLE_A_FRAME = 150
_FEW_FRAMES = 30  # which share the observations of that many
_LONG_ARC_RAD = 0.5
_TRIAL_FRAMES = 8
_SOUND_HEIGHT_SHARE = 0.12  # RMS, above the rough ellipsoid
_SOUND_SIGMAS = 4.0
_SOUND_FRAMES_SHARE = 0.8


class Start(NamedTuple):
    """Rough poses, and the fit that gave them if there was one."""

    rough: InitialPoses
    orbit: CoarseOrbit | None = None
    free_path: Bundle | None = None


def bundle_sample(dataset: Dataset, tracks: Tracks, per_frame: int = BUNDLE_A_FRAME) -> Tracks:
    """Return the tracks on which to adjust poses: about `per_frame` views a frame, more if frames are few."""
    return thin_tracks(tracks, dataset.camera, max(per_frame, _FEW_FRAMES * per_frame // len(dataset.frames)))


def anchored(dataset: Dataset, tracks: Tracks, rough: InitialPoses) -> Tracks:
    """Return the tracks on which poses can be adjusted in a time that grows as the frames do."""
    return tracks if dataset.catalogue else cut_but_anchored(tracks, rough.passes, len(dataset.frames))


def coarse_sample(dataset: Dataset, tracks: Tracks, rough: InitialPoses) -> Tracks:
    """Return the tracks to which a coarse orbit is fitted."""
    return thin_tracks(anchored(dataset, tracks, rough), dataset.camera, COARSE_A_FRAME)


def find_start(dataset: Dataset, tracks: Tracks, radio_position_km: Array | None, refine: bool = True) -> Start:
    """Return initial poses in the body frame: on an orbit if one explains the tracks, or else on a free path.

    Poses from measured attitudes are refined by a coarse orbit fit, unless `refine` is false or radio tracking places
    every frame. `radio_position_km` is where that puts each frame in ICRF, and NaN where it does not. Raises
    SolutionError if neither start fits, and InputError if the attitudes fit only in another convention.
    """
    try:
        if dataset.frames.icrf_from_camera is None:
            return _orbit_without_attitudes(dataset, tracks, radio_position_km)
        rough = initial_poses(dataset, tracks, radio_position_km)
    except (InputError, SolutionError) as no_orbit:
        if isinstance(no_orbit, InputError) and not _may_be_thrusting(dataset, tracks):
            raise
        try:
            bundle = fit_free_path(dataset, bundle_sample(dataset, tracks))
        except SolutionError as no_path:
            if isinstance(no_orbit, InputError):
                raise no_orbit from None
            raise SolutionError(f"{no_orbit} Nor does a path under thrust fit. {no_path}") from None
        if isinstance(no_orbit, InputError) and is_long_arc(dataset, bundle.tracks.frames, bundle.poses):
            raise
        passes = split_passes(dataset.frames, bundle.tracks.frames)
        return Start(loosely_held(dataset, bundle.poses, passes), free_path=bundle)
    if not refine or (radio_position_km is not None and np.isfinite(radio_position_km).all()):
        return Start(rough)
    orbit = coarse_orbit(dataset, coarse_sample(dataset, tracks, rough), rough, radio_position_km)
    return Start(orbit.rough if orbit else rough, orbit)


def orbit_through(dataset: Dataset, tracks: Tracks, poses: Poses) -> CoarseOrbit | None:
    """Return a coarse orbit near adjusted poses, with the attitudes that suit it.

    Free attitudes fit the ties only together with their own positions. An orbit that is merely drawn through those
    positions is kilometres from them, which the joint solution cannot recover from at a low altitude.
    """
    rough = loosely_held(dataset, poses, split_passes(dataset.frames, tracks.frames))
    tracks = tracks.select(np.isin(tracks.frame, np.concatenate(rough.passes)))
    return shared_orbit(dataset, coarse_sample(dataset, tracks, rough), rough)


def _may_be_thrusting(dataset: Dataset, tracks: Tracks) -> bool:
    """Whether attitudes that fit an orbit only in another convention fit a few frames of a free path as given."""
    if dataset.frames.position_km is None:
        frames = max(split_passes(dataset.frames, tracks.frames), key=len)[:_TRIAL_FRAMES]
        with suppress(SolutionError):
            fit_free_path(
                dataset, thin_tracks(tracks.select(np.isin(tracks.frame, frames)), dataset.camera, COARSE_A_FRAME)
            )
            return True
    return False


def is_long_arc(dataset: Dataset, frames: Array, poses: Poses) -> bool:
    """Return whether a craft coasting at this distance would fall far enough, within one arc, to show the scale.

    That is so if a circular orbit would sweep half a radian in some arc: Σ √(GM / r³) Δt ≥ 0.5.
    """
    used, distance_km = dataset.frames.select(frames), np.linalg.norm(poses.position_body_km[frames], axis=1)
    rate_rad_s = np.sqrt(dataset.description.body.gm_km3_s2 / distance_km[1:] ** 3)
    arc = np.zeros(len(frames), int) if used.arc is None else np.cumsum(np.diff(used.arc, prepend=used.arc[0]) != 0)
    swept_rad = np.bincount(arc[1:], rate_rad_s * np.diff(used.time_tdb_s) * (np.diff(arc) == 0))
    return bool(swept_rad.max() >= _LONG_ARC_RAD)


def ground_radii(dataset: Dataset, orbit: CoarseOrbit) -> Array:
    """Return each landmark's distance from the centre, over that of the rough ellipsoid beneath it."""
    return np.asarray(np.linalg.norm(orbit.landmarks.points_body_km / dataset.description.body.ellipsoid_km, axis=1))


def _orbit_without_attitudes(dataset: Dataset, tracks: Tracks, radio_position_km: Array | None) -> Start:
    """Return the better of two starts: that for a steady camera, and that from free networks.

    The first is the quicker, so it is tried first unless it fails on a trial pass. A sound orbit ends the search.
    """
    methods, orbits = [initial_poses, network_poses], []
    if len(passes := split_passes(dataset.frames, tracks.frames)) > 2:
        trial = tracks.select(np.isin(tracks.frame, max(passes, key=len))).linked()
        if not _is_sound(dataset, _orbit_by(initial_poses, dataset, trial, radio_position_km), trial):
            methods.reverse()
    for method in methods:
        if orbit := _orbit_by(method, dataset, tracks, radio_position_km):
            orbits.append(orbit)
            if _is_sound(dataset, orbit, tracks):
                break
    if not orbits:
        raise SolutionError(
            "No orbit was found without attitudes. Check the times and the body's rotation, GM and radii, or give "
            "attitudes or prior positions."
        )
    best = min(orbits, key=lambda orbit: orbit.typical_sigmas / len(orbit.landmarks.sightings.frames))
    return Start(best.rough, best)


def _orbit_by(
    method: Callable[[Dataset, Tracks, Array | None], InitialPoses],
    dataset: Dataset,
    tracks: Tracks,
    radio_position_km: Array | None,
) -> CoarseOrbit | None:
    """Return the coarse orbit from one method's poses, or None if it fails or the arc is too short to constrain."""
    try:
        rough = method(dataset, tracks, radio_position_km)
    except SolutionError:
        return None
    used, sample = np.concatenate(rough.passes), coarse_sample(dataset, tracks, rough)
    orbit = coarse_orbit(dataset, sample, rough, radio_position_km) if is_long_arc(dataset, used, rough.poses) else None
    return orbit if orbit and is_long_arc(dataset, used, orbit.rough.poses) else None


def _is_sound(dataset: Dataset, orbit: CoarseOrbit | None, tracks: Tracks) -> bool:
    """Return whether the orbit explains most frames' ties, and puts their ground near the ellipsoid."""
    if orbit is None or len(orbit.landmarks.sightings.frames) < _SOUND_FRAMES_SHARE * len(tracks.frames):
        return False
    heights = np.quantile(ground_radii(dataset, orbit), np.linspace(0.05, 0.95, 19)) - 1.0
    return rms(heights) < _SOUND_HEIGHT_SHARE and orbit.typical_sigmas < _SOUND_SIGMAS
