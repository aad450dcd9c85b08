"""Rough poses for every pass: from the dataset's own positions if it has them, or else from the pictures."""

from dataclasses import dataclass

import numpy as np

from estimator.geometry import Poses
from estimator.journal import Journal
from estimator.measurements.attitudes import AttitudePrior
from estimator.start.passes import fit_pass, ray_pairs, rough_forces, split_passes
from estimator.tracks import Tracks
from smallbody.arrays import Array
from smallbody.dataset.folder import Dataset
from smallbody.errors import SolutionError

POSITION_SHARE = 0.02  # of its distance from the centre: how far a rough position may be off
_MODEL_SIGMA_RAD = 1e-3  # rays miss by this much, as seen from the camera, because the rough field is wrong


@dataclass(frozen=True, eq=False)
class RoughPoses:
    poses: Poses
    passes: list[Array]  # the frames that have a pose
    position_sigma_km: Array
    attitude_sigma_rad: float  # all told, in the body frame
    attitude_prior: AttitudePrior


def rough_poses(dataset: Dataset, tracks: Tracks, journal: Journal) -> RoughPoses:
    frames, description = dataset.frames, dataset.description
    assert description.camera is not None and frames.icrf_from_camera is not None
    attitudes = frames.icrf_from_camera
    sigma_rad = 1e-6 * np.hypot(
        description.camera.attitude_sigma_urad or 1.0, description.camera.alignment_sigma_urad or 0.0
    )
    sigma_rad = np.hypot(sigma_rad, np.radians(description.body.pole_sigma_deg or 0.0))
    passes = split_passes(frames, np.unique(tracks.frame))
    if frames.position_km is not None and description.trajectory:
        position_km, position_sigma_km = (
            frames.position_km,
            np.full(len(frames), description.trajectory.position_sigma_km),
        )
    else:
        position_km, passes = _flown_positions(
            dataset, tracks, passes, np.hypot(sigma_rad, _MODEL_SIGMA_RAD), journal
        )
        position_sigma_km = POSITION_SHARE * np.linalg.norm(position_km, axis=1)
    rotation = description.body.rotation
    poses = Poses(
        rotation.to_body(frames.time_tdb_s, position_km),
        rotation.body_from_icrf(frames.time_tdb_s) @ attitudes,
    )
    return RoughPoses(
        poses,
        passes,
        position_sigma_km,
        float(sigma_rad),
        AttitudePrior.measured(attitudes, description.camera),
    )


def _flown_positions(
    dataset: Dataset, tracks: Tracks, passes: list[Array], sigma_rad: float, journal: Journal
) -> tuple[Array, list[Array]]:
    frames, forces = dataset.frames, rough_forces(dataset.description.body)
    assert frames.icrf_from_camera is not None
    rays, position_km, fitted = dataset.camera.rays(tracks.pixel_px), np.zeros((len(frames), 3)), []
    for members in passes:
        time_tdb_s, pairs = frames.time_tdb_s[members], ray_pairs(tracks, rays, members)
        path = fit_pass(time_tdb_s, frames.icrf_from_camera[members], pairs, forces, sigma_rad)
        if path is None:
            journal.skip_frames(dict.fromkeys(frames.row[members].tolist(), "no orbit fits their pass"))
            continue
        position_km[members] = path.states(time_tdb_s)[:, :3]
        fitted.append(members)
    if not fitted:
        raise SolutionError(
            "No orbit explains how the ground moves between frames. Check the times, the body's rotation and GM, "
            "and that the quaternions are scalar first and take camera vectors to ICRF."
        )
    return position_km, fitted
