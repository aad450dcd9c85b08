"""Checking that pictures lie as their attitudes say, from a few pairs of frames and before anything is solved.

This finds the ties. The layouts, and the test that tells them apart, are those of `initial_orbit.conventions`.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from estimator.geometry.poses import Poses
from estimator.initial_orbit.conventions import GOOD_COST, LAYOUTS, Layout, is_clearly_better, tie_cost
from estimator.initial_orbit.rough_poses import measured_sigma_rad
from estimator.initial_orbit.with_attitudes import RayPairs
from estimator.vision.features import Effort, Features, find_features
from estimator.vision.images import UnusableImage
from estimator.vision.matching import match_pairs
from smallbody.camera import Camera
from smallbody.dataset.folder import Dataset
from smallbody.errors import InputError
from smallbody.figure import ellipsoid
from smallbody.numerics.arrays import Array

_PAIRS, _TRIES = 3, 12
_EFFORT = Effort(655, 1650)
_SIGMA_SHARES = (0.003, 0.01, 0.03, 0.1)  # of the field of view: the errors of a ray that are tried, in turn


class LayoutCheck(NamedTuple):
    """What the frames show. If they cannot tell, the layout is not confirmed and nothing is suspected."""

    confirmed: bool = False  # the pictures fit as they are, and in no other layout
    suspected: tuple[Layout, ...] = ()  # those that fit clearly better than the pictures as they are, the best first


def check_layout(dataset: Dataset, read: Callable[[int], Array]) -> LayoutCheck:
    """Return whether the pictures are mirrored or turned. That needs attitudes, positions and frames that overlap.

    `read` gives a frame's pixels, and may raise InputError for a bad one. A label's position can be much worse than
    is stated, so the sigma of a ray is raised until some layout fits.
    """
    frames, camera, body = dataset.frames, dataset.camera, dataset.description.body
    if frames.icrf_from_camera is None or frames.position_km is None:
        return LayoutCheck()
    position_km = body.rotation.to_body(frames.time_tdb_s, frames.position_km)
    poses = Poses(position_km, body.rotation.body_from_icrf(frames.time_tdb_s) @ frames.icrf_from_camera)
    pairs, pixels_px = _tie_points(_overlapping_pairs(poses, camera, body.ellipsoid_km), camera, read)
    if not len(pairs):
        return LayoutCheck()
    centre_px = 0.5 * (np.array([camera.width_px, camera.height_px]) - 1.0)
    # Only a square picture can be transposed unnoticed.
    layouts = [layout for layout in LAYOUTS if layout.axes[0][0] or camera.width_px == camera.height_px]

    def cost(axes: Array, sigma_rad: float) -> float:
        rays = camera.rays(centre_px + (pixels_px.reshape(-1, 2) - centre_px) @ axes.T).reshape(-1, 2, 3)
        ties = RayPairs(pairs, rays).sampled()
        return tie_cost(position_km, poses.body_from_camera, ties, body.ellipsoid_km, sigma_rad)

    for share in _SIGMA_SHARES:
        sigma_rad = float(np.hypot(measured_sigma_rad(dataset), share * 2.0 * centre_px.max() / camera.focal_px))
        as_given = cost(np.eye(2), sigma_rad)
        costs = {layout: cost(np.array(layout.axes), sigma_rad) for layout in layouts}
        if min(as_given, *costs.values()) < GOOD_COST:
            better = [layout for layout in layouts if is_clearly_better(costs[layout], as_given)]
            confirmed = is_clearly_better(as_given, min(costs.values()))
            return LayoutCheck(confirmed, tuple(sorted(better, key=costs.__getitem__)))
    return LayoutCheck()


def _overlapping_pairs(poses: Poses, camera: Camera, radii_km: Array) -> Iterator[tuple[int, int]]:
    """Yield frames from all over the set, each with the neighbour that has moved most and still overlaps it."""
    count, size_px = len(poses.position_body_km), np.array([camera.width_px, camera.height_px])
    grid_px = np.array(list(product(np.linspace(0.1, 0.9, 7), repeat=2))) * size_px
    starts = np.arange(_TRIES).reshape(_PAIRS, -1).T.ravel() * (count - 1) // _TRIES
    for first in dict.fromkeys(starts.tolist()):
        rays_body = camera.rays(grid_px) @ poses.body_from_camera[first].T
        ground_km = ellipsoid.first_hit_km(radii_km, poses.position_body_km[first], rays_body)
        moves_px: dict[int, float] = {}
        for second in range(first + 1, min(first + 4, count)):
            there_px = camera.project((ground_km - poses.position_body_km[second]) @ poses.body_from_camera[second])
            shared = ((there_px >= 0.0) & (there_px < size_px)).all(axis=1)
            if shared.sum() > (0.5 if moves_px else 0.1) * np.isfinite(there_px[:, 0]).sum():
                moves_px[second] = float(np.linalg.norm(there_px - grid_px, axis=1)[shared].mean())
        if moves_px:
            yield first, max(moves_px, key=moves_px.__getitem__)


def _tie_points(pairs: Iterator[tuple[int, int]], camera: Camera, read: Callable[[int], Array]) -> tuple[Array, Array]:
    """Return the frames (n, 2) and pixels (n, 2, 2) of the ties in the first few pairs that match."""
    frames: list[Array] = []
    pixels_px: list[Array] = []
    for pair in pairs:
        try:
            first, second = (_features(read(frame)) for frame in pair)
        except (InputError, UnusableImage):  # other frames will serve
            continue
        for edge in match_pairs([first, second], [(0, 1)], camera):
            frames.append(np.tile(pair, (len(edge.matches), 1)))
            pixels_px.append(np.stack([first.pixels_px[edge.matches[:, 0]], second.pixels_px[edge.matches[:, 1]]], 1))
        if len(frames) == _PAIRS:
            break
    return np.concatenate([np.zeros((0, 2), int), *frames]), np.concatenate([np.zeros((0, 2, 2)), *pixels_px])


def _features(pixels: Array) -> Features:
    image = np.array(pixels, np.float32, order="C")
    finite = np.isfinite(image)
    image[~finite] = image[finite].min() if finite.any() else 0.0
    return find_features(image, _EFFORT)
