"""Attitudes from pictures alone: relative poses, chained along a pass and hung on the body's known spin."""

import numpy as np

from estimator.start.passes import RayPairs
from estimator.tracks import Tracks
from smallbody.arrays import Array, apply, dot, transposed, unit
from smallbody.rotation import Rotation, matrices_from_turns

_TIES = 120  # used for each pair of frames
_FEWEST_TIES = 12
_FEWEST_FRAMES = 6
_GROUND_OVER_ALTITUDE = 0.5  # the body's radius over the camera's height, as a first guess only
_POLES_TRIED = 1500


def chains(tracks: Tracks, rays_camera: Array, frames: Array) -> list[tuple[Array, Array]]:
    """Unbroken runs of a pass: their frames, and their attitudes in axes that are fixed to the body but unknown."""
    rays, weights = _neighbour_rays(tracks, rays_camera, frames)
    linked = weights.sum(axis=1) >= _FEWEST_TIES
    turns = np.tile(np.eye(3), (len(linked), 1, 1))
    if linked.any():
        turns[linked] = relative_turns(rays[linked], weights[linked])
    runs = []
    for run in np.split(np.arange(len(frames)), 1 + np.flatnonzero(~linked)):
        if len(run) >= _FEWEST_FRAMES:
            attitudes = [np.eye(3)]
            for turn in turns[run[:-1]]:
                attitudes.append(attitudes[-1] @ turn)
            runs.append((frames[run], np.array(attitudes)))
    return runs


def relative_turns(rays: Array, weights: Array) -> Array:
    """`first_from_second` for pairs of frames, from rays (pairs, ties, 2, 3), by robust epipolar least squares.

    In a narrow field, relief turned inside out fits almost as well as the truth. Starting from a camera that
    circles a convex body picks the right one.
    """
    first, second = rays[:, :, 0], rays[:, :, 1]
    turns, baselines = _circling_guess(first, second, weights)

    def misses(change: Array) -> Array:
        turned = second @ transposed(turns @ matrices_from_turns(change[:, :3]))
        baseline = unit(baselines + change[:, 3:])[:, None]
        across_first, across_second = np.cross(baseline, first), np.cross(baseline, turned)
        return dot(across_first, turned) / np.sqrt(
            dot(across_first, across_first) + dot(across_second, across_second)
        )

    for _ in range(15):
        miss = misses(np.zeros((len(rays), 6)))
        slopes = (
            np.stack([misses(np.tile(nudge, (len(rays), 1))) - miss for nudge in 1e-7 * np.eye(6)], axis=-1)
            / 1e-7
        )
        scale = 1.5 * np.nanmedian(np.where(weights > 0, np.abs(miss), np.nan), axis=1, keepdims=True) + 1e-9
        weighted = transposed(slopes * (weights / (scale**2 + 0.25 * miss**2))[..., None])
        # A little damping, in radians, holds the baseline's length and whatever else the ties leave open.
        step = -np.linalg.solve(weighted @ slopes + np.eye(6) / 0.05**2, weighted @ miss[..., None])[..., 0]
        turns, baselines = turns @ matrices_from_turns(step[:, :3]), unit(baselines + step[:, 3:])
    return turns


def placings(time_tdb_s: Array, chain: Array, rotation: Rotation, count: int = 4) -> list[Array]:
    """The likeliest turns from the chain's axes to the body's, each up to a turn about the pole.

    With the spin undone about the right pole, the camera goes round at a steady rate in one plane.
    """
    rank = np.arange(_POLES_TRIED) + 0.5
    height, longitude = 1.0 - 2.0 * rank / _POLES_TRIED, np.pi * (1.0 + np.sqrt(5.0)) * rank
    poles = np.column_stack(
        [np.sqrt(1 - height**2) * np.cos(longitude), np.sqrt(1 - height**2) * np.sin(longitude), height]
    )
    some = np.unique(np.linspace(0, len(chain) - 1, 24).round().astype(int))
    up, angle = -chain[some, :, 2], rotation.spin_rad_s * (time_tdb_s[some] - time_tdb_s[0])[:, None]
    along = poles[:, None] * dot(poles[:, None], up)[..., None]
    unspun = along + np.cos(angle) * (up - along) + np.sin(angle) * np.cross(poles[:, None], up)
    rates = np.cross(unspun[:, :-1], unspun[:, 1:]) / np.diff(time_tdb_s[some])[:, None]
    unsteadiness, found = rates.var(axis=1).sum(axis=1), []
    for _ in range(count):
        pole = poles[np.argmin(unsteadiness)]
        unsteadiness[poles @ pole > np.cos(np.radians(25.0))] = np.inf
        x_axis = unit(np.cross(pole, np.eye(3)[np.argmin(np.abs(pole))]))
        found.append(np.array([x_axis, np.cross(pole, x_axis), pole]))
    return found


def _neighbour_rays(tracks: Tracks, rays_camera: Array, frames: Array) -> tuple[Array, Array]:
    """For each frame and the next: rays (pairs, ties, 2, 3), and weights that are zero on the padding."""
    ties = RayPairs.within(tracks, rays_camera, frames)
    rays, weights = np.zeros((len(frames) - 1, _TIES, 2, 3)), np.zeros((len(frames) - 1, _TIES))
    rays[..., 2] = 1.0
    for first in range(len(frames) - 1):
        rows = np.flatnonzero((ties.frames[:, 0] == first) & (ties.frames[:, 1] == first + 1))
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _TIES)).astype(int)]
        rays[first, : len(rows)], weights[first, : len(rows)] = ties.rays_camera[rows], 1.0
    return rays, weights


def _circling_guess(first: Array, second: Array, weights: Array) -> tuple[Array, Array]:
    """The turn about a sphere's centre, and about the boresight, that slides one picture onto the other."""
    a, b = (rays[..., :2] @ (1.0, 1.0j) for rays in (first, second))
    mean_a, mean_b = (np.average(points, axis=1, weights=weights) for points in (a, b))
    twist = np.angle(np.sum(weights * (a - mean_a[:, None]) * np.conj(b - mean_b[:, None]), axis=1))
    slide = (mean_a - np.exp(1j * twist) * mean_b) / _GROUND_OVER_ALTITUDE
    zero = np.zeros(len(twist))
    swing = matrices_from_turns(np.column_stack([slide.imag, -slide.real, zero]))
    centre = np.array([0.0, 0.0, 1.0])
    return swing @ matrices_from_turns(np.column_stack([zero, zero, twist])), unit(
        centre - apply(swing, centre) + 1e-12
    )
