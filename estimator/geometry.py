"""Cameras and landmarks in the body frame: triangulation, reprojection and the finding of mismatches."""

from dataclasses import dataclass

import numpy as np

from estimator.tracks import Tracks
from smallbody.arrays import Array, apply, robust_sigma, transposed
from smallbody.camera import Camera
from smallbody.compiled import compiled
from smallbody.dataset.folder import Catalogue
from smallbody.rotation import turn_about_z

_LEAST_PARALLAX_RAD = 2e-3


@dataclass(frozen=True, eq=False)
class Poses:
    """One for every frame of the dataset. Those of frames without tracks mean nothing."""

    position_body_km: Array
    body_from_camera: Array

    def turned(self, angle_rad: float) -> "Poses":
        """With an angle added to every longitude."""
        turn = turn_about_z(angle_rad)
        return Poses(self.position_body_km @ turn.T, turn @ self.body_from_camera)

    def rays_body(self, frame: Array, rays_camera: Array) -> Array:
        return apply(self.body_from_camera[frame], rays_camera)

    def to_camera(self, frame: Array, points_body_km: Array) -> Array:
        return apply(transposed(self.body_from_camera)[frame], points_body_km - self.position_body_km[frame])


def triangulate(tracks: Tracks, rays_camera: Array, poses: Poses, catalogue: Catalogue | None = None) -> Array:
    """The direct linear transform: each landmark's X minimises Σ |ray × (X − camera)|² / sigma²."""
    rays = poses.rays_body(tracks.frame, rays_camera)
    points_km = _nearest_points(tracks.starts, poses.position_body_km[tracks.frame], rays, tracks.sigma_px)
    if catalogue:
        points_km[tracks.is_placed] = catalogue.of(tracks.placed_labels).position_body_km
    return points_km


def reprojection_errors_px(tracks: Tracks, camera: Camera, poses: Poses, points_body_km: Array) -> Array:
    """Observed less computed. Infinite for a point behind its camera."""
    points_camera = poses.to_camera(tracks.frame, points_body_km[tracks.landmark])
    return np.where(points_camera[:, 2:] > 0.0, tracks.pixel_px - camera.project(points_camera), np.inf)


def standardized_errors(tracks: Tracks, errors_px: Array) -> Array:
    """The length of each error in sigmas, allowing for the share that its landmark absorbs."""
    weight = tracks.sigma_px**-2.0
    share = weight / tracks.sum_by_landmark(weight)[tracks.landmark]
    spare = np.where(tracks.is_placed[tracks.landmark], 1.0, 1.0 - share)
    return np.asarray(np.linalg.norm(errors_px, axis=1) / (tracks.sigma_px * np.sqrt(spare)))


def worst_views(tracks: Tracks, scores: Array, limit: float) -> Array:
    """Which rows are the worst of their landmark and over the limit. One bad view spoils its fellows too."""
    return np.asarray((scores > limit) & (scores == np.maximum.reduceat(scores, tracks.starts[:-1])[tracks.landmark]))


def without_mismatches(tracks: Tracks, camera: Camera, poses: Poses, limit_sigmas: float = 6.0) -> Tracks:
    """Drop views that miss their landmark by far more than most do, and landmarks with no parallax."""
    rays = poses.rays_body(tracks.frame, camera.rays(tracks.pixel_px))
    spread = 1.0 - np.sum(tracks.sum_by_landmark(rays) ** 2, axis=1) / tracks.views**2
    tracks = tracks.select((spread > (0.5 * _LEAST_PARALLAX_RAD) ** 2)[tracks.landmark])
    limit = None
    while len(tracks):
        points_km = triangulate(tracks, camera.rays(tracks.pixel_px), poses)
        scores = standardized_errors(tracks, reprojection_errors_px(tracks, camera, poses, points_km))
        limit = limit or limit_sigmas * max(1.0, min(robust_sigma(scores), 1e3))
        if not (bad := worst_views(tracks, scores, limit)).any():
            break
        tracks = tracks.select(~bad)
    return tracks


@compiled
def _nearest_points(starts: Array, origins_km: Array, rays: Array, sigma_px: Array) -> Array:
    points, normal, right = np.empty((len(starts) - 1, 3)), np.empty((3, 3)), np.empty(3)
    for landmark in range(len(points)):
        normal[:], right[:] = 0.0, 0.0
        first = starts[landmark]
        for row in range(first, starts[landmark + 1]):
            for i, j in np.ndindex(3, 3):
                across = ((i == j) * (1.0 + 1e-13) - rays[row, i] * rays[row, j]) / sigma_px[row] ** 2
                normal[i, j] += across
                right[i] += across * (origins_km[row, j] - origins_km[first, j])
        invert_3x3(normal)
        for i in range(3):
            offset_km = normal[i, 0] * right[0] + normal[i, 1] * right[1] + normal[i, 2] * right[2]
            points[landmark, i] = origins_km[first, i] + offset_km
    return points


@compiled
def invert_3x3(matrix: Array) -> None:
    """Invert a positive definite matrix in place."""
    for pivot in range(3):
        scale = 1.0 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for j in range(3):
            matrix[pivot, j] *= scale
        for i in range(3):
            if i != pivot:
                factor, matrix[i, pivot] = matrix[i, pivot], 0.0
                for j in range(3):
                    matrix[i, j] -= factor * matrix[pivot, j]
