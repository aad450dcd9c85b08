"""Structure from motion: a dataset's pictures, or its measurements, to poses and landmarks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimator.geometry.cutting import cut_if_crowded, rejoined
from estimator.geometry.poses import Poses, reprojection_errors_px, triangulate, without_mismatches
from estimator.geometry.tracks import Tracks
from estimator.initial_orbit.first_poses import Start, bundle_sample, find_start
from estimator.initial_orbit.rough_poses import InitialPoses
from estimator.reconstruction.adjustment import Precision, adjust_finally, adjust_near, precision_of
from estimator.reconstruction.checkpoint import Checkpoint
from estimator.reconstruction.overlap import (
    ORBIT_TIES_A_FRAME,
    neighbours_in_time,
    overlapping_pairs,
    predicted_homographies,
)
from estimator.sfm.longitude import LongitudeDatum, find_longitude_datum
from estimator.solution.run_log import RunLog
from estimator.vision.features import Features, detect_features
from estimator.vision.matching import Edge, match_pairs
from estimator.vision.patches import refine_tracks
from estimator.vision.repeats import refuse_repeated_pictures, with_the_same_features
from estimator.vision.tracks import build_tracks, thin_tracks, ties_a_frame
from smallbody.astronomy.rotation import Rotation, turn_about_z
from smallbody.camera import Camera
from smallbody.dataset.folder import Dataset
from smallbody.errors import SolutionError
from smallbody.numerics.arrays import Array, rms, unit

_QUICK_BUNDLE_A_FRAME = 20
_QUICK_TOLERANCE = 0.01  # of chi-square, for each observation


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Camera poses and landmarks in the body frame, with the tracks that tie them.

    `residual_px` is observed less computed, for each row of `tracks`. The longitude datum has already been applied.
    """

    tracks: Tracks
    poses: Poses
    points_body_km: Array
    residual_px: Array
    longitude_datum: LongitudeDatum
    unchecked: Tracks | None = None  # all the views, where `tracks` has only those that their own stretch could check
    rotation: Rotation | None = None  # of the body frame, where it may differ from the dataset's
    precision: Precision | None = None

    @property
    def frames(self) -> Array:
        return self.tracks.frames

    @property
    def reprojection_rms_px(self) -> float:
        """The RMS of the reprojection errors, for one coordinate."""
        return rms(self.residual_px)

    @property
    def fits(self) -> bool:
        """Whether the poses explain the tracks about as well as their sigmas say they should."""
        return self.reprojection_rms_px < max(1.0, 3.0 * rms(self.tracks.sigma_px))


def reconstruct(
    dataset: Dataset,
    log: RunLog,
    as_start: bool = False,
    checkpoint: Checkpoint | None = None,
    radio_position_km: Array | None = None,
) -> Reconstruction:
    """Return poses adjusted on a sample of the tracks, all landmarks placed from them, and their sigmas.

    From pictures, the tracks are found first, or loaded from `checkpoint`. An initial orbit or a free path then starts
    a bundle adjustment, and the views that it contradicts are dropped. Poses and landmarks are in the body frame, in
    km.

    `as_start` spends only what the joint solution needs: enough to find the mismatches, and no sigmas.
    `radio_position_km` is where radio tracking puts each frame in ICRF, and NaN where it does not.
    """
    if dataset.observations is None:
        tracked = checkpoint.load() if checkpoint else None
        if tracked is None:
            tracked = *_tracks_from_pictures(dataset, log, radio_position_km), log.skipped_frames
            if checkpoint:
                checkpoint.save(tracked)
        tracks, start = tracked[0], Start(tracked[1])
        log.skip_frames(tracked[2])
    else:
        if as_start and (scene := _catalogued_scene(dataset, radio_position_km)):
            return scene
        tracks = Tracks.of(*dataset.observations)
        start = _started(dataset, _linked(tracks), log, radio_position_km, refine=not as_start)
    with log.stage("Bundle adjustment"):
        tracks = _linked(tracks.select(np.isin(tracks.frame, np.concatenate(start.rough.passes))))
        return _starting_scene(dataset, tracks, start.rough) if as_start else _final_scene(dataset, tracks, start)


def _started(
    dataset: Dataset, tracks: Tracks, log: RunLog, radio_position_km: Array | None, refine: bool = True
) -> Start:
    with log.stage("Initial orbit"):
        start = find_start(dataset, tracks, radio_position_km, refine)
    lost = np.setdiff1d(tracks.frame, np.concatenate(start.rough.passes))
    reason = "not tied to the other frames" if start.free_path else "in a pass that no orbit fits"
    log.skip_frames(dict.fromkeys(dataset.frames.row[lost].tolist(), reason))
    return start


def _starting_scene(dataset: Dataset, tracks: Tracks, rough: InitialPoses) -> Reconstruction:
    count = len(dataset.frames)
    cut = None if dataset.catalogue else cut_if_crowded(tracks, rough.passes, count)
    sample = bundle_sample(dataset, cut or tracks, _QUICK_BUNDLE_A_FRAME)
    poses = adjust_near(dataset, sample, rough, _QUICK_TOLERANCE).poses
    checked = _checked(cut or tracks, dataset.camera, poses)
    if cut:
        return replace(scene_in_longitude_datum(dataset, rejoined(checked, count), poses), unchecked=tracks)
    return scene_in_longitude_datum(dataset, checked, poses)


def _final_scene(dataset: Dataset, tracks: Tracks, start: Start) -> Reconstruction:
    adjustment = adjust_finally(dataset, tracks, start)
    bundle = adjustment.bundle
    tracks = tracks.select(np.isin(tracks.frame, bundle.tracks.frames))
    scene = scene_in_longitude_datum(dataset, _checked(tracks, dataset.camera, bundle.poses), bundle.poses)
    precision = precision_of(dataset, adjustment, scene.tracks, scene.longitude_datum)
    return replace(scene, rotation=adjustment.rotation, precision=precision)


def _catalogued_scene(dataset: Dataset, radio_position_km: Array | None) -> Reconstruction | None:
    """Return the scene that a catalogue, attitudes and positions give outright, or None if one is lacking.

    There is then nothing to reconstruct, and even single views count.
    """
    frames, rotation = dataset.frames, dataset.description.body.rotation
    position_km = frames.position_km if radio_position_km is None else radio_position_km
    if not (dataset.catalogue and dataset.observations) or frames.icrf_from_camera is None:
        return None
    if position_km is None or np.isnan(position_km).any():
        return None
    attitudes = rotation.body_from_icrf(frames.time_tdb_s) @ frames.icrf_from_camera
    poses = Poses(rotation.to_body(frames.time_tdb_s, position_km), attitudes)
    return scene_in_longitude_datum(dataset, Tracks.of(*dataset.observations, dataset.catalogue.landmark), poses)


def scene_in_longitude_datum(dataset: Dataset, tracks: Tracks, poses: Poses) -> Reconstruction:
    """Return the scene triangulated from these poses, and turned about the pole to its longitude datum.

    No track changes under that turn, so it comes from other data: see `find_longitude_datum`.
    """
    points_km = triangulate(tracks, dataset.camera.rays(tracks.pixel_px), poses, dataset.catalogue)
    residual_px = reprojection_errors_px(tracks, dataset.camera, poses, points_km)
    longitude_datum = find_longitude_datum(dataset, tracks, poses, points_km)
    points_km = points_km @ turn_about_z(longitude_datum.turn_rad).T
    return Reconstruction(tracks, poses.turned(longitude_datum.turn_rad), points_km, residual_px, longitude_datum)


def _tracks_from_pictures(
    dataset: Dataset, log: RunLog, radio_position_km: Array | None
) -> tuple[Tracks, InitialPoses]:
    camera, paths = dataset.camera, dataset.image_paths
    with log.stage("Features"):
        features, skipped = detect_features(paths, camera, log.progress)
        suspects = with_the_same_features(features)
        refuse_repeated_pictures([paths[frame] for frame in suspects], dataset.frames.row[suspects], camera)
        log.skip_frames({int(dataset.frames.row[frame]): reason for frame, reason in skipped.items()})
    with log.stage("Matching"):
        edges, tried = _match_neighbours(features, camera, log)
    rough, orbit, _ = _started(dataset, _linked(build_tracks(features, edges)), log, radio_position_km)
    with log.stage("Matching"):
        pairs = [pair for pair in _predicted_pairs(dataset, rough) if pair not in tried]
        # Guesses narrow the search, so they are only as good as poses that a fit has refined.
        radii_km = dataset.description.body.ellipsoid_km
        guesses = predicted_homographies(pairs, rough.poses, camera, radii_km) if orbit else None
        edges += match_pairs(features, pairs, camera, log.progress, guesses)
    with log.stage("Patch refinement"):
        tracks = thin_tracks(build_tracks(features, edges), camera, ties_a_frame(len(paths)))
        return refine_tracks(tracks, edges, features, paths, camera, log.progress), rough


def _match_neighbours(
    features: Sequence[Features | None], camera: Camera, log: RunLog
) -> tuple[list[Edge], set[tuple[int, int]]]:
    """Match each frame with the next; where that fails, as in a mosaic, with the few after it."""
    used = np.flatnonzero([found is not None for found in features])
    edges: list[Edge] = []
    tried: set[tuple[int, int]] = set()
    for step in range(1, 5):
        led_on = {edge.first for edge in edges}
        pairs = [pair for pair in neighbours_in_time(used, step) if pair[0] not in led_on]
        edges += match_pairs(features, pairs, camera, log.progress)
        tried.update(pairs)
    if not edges:
        raise SolutionError(
            f"No two frames could be matched ({len(used)} of {len(features)} show lit ground). "
            "Neighbouring frames must overlap by about a fifth or more."
        )
    return edges, tried


def _predicted_pairs(dataset: Dataset, rough: InitialPoses) -> list[tuple[int, int]]:
    body, time_tdb_s, sun_km = dataset.description.body, dataset.frames.time_tdb_s, dataset.sun_km
    sun_body = None if sun_km is None else unit(body.rotation.to_body(time_tdb_s, sun_km(time_tdb_s)))
    return overlapping_pairs(rough.passes, rough.poses, sun_body, dataset.camera, body.ellipsoid_km, ORBIT_TIES_A_FRAME)


def _checked(tracks: Tracks, camera: Camera, poses: Poses) -> Tracks:
    if not len(tracks := without_mismatches(tracks, camera, poses).linked()):
        raise SolutionError(
            "No landmarks tie the frames together: their views show no parallax, or do not agree. The craft or the "
            "body must move between frames. Check the times, attitudes and camera."
        )
    return tracks


def _linked(tracks: Tracks) -> Tracks:
    if not len(tracks := tracks.linked()):
        raise SolutionError("No landmarks tie the frames together. Check the times, attitudes and camera.")
    return tracks
