"""Eliminating landmarks from the reprojection normal equations, one landmark at a time."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimator.geometry import invert_3x3
from estimator.tracks import Tracks
from smallbody.arrays import Array
from smallbody.compiled import compiled


class Reduced(NamedTuple):
    """Normal equations in each frame's position and attitude, and in some extra columns that end with the residual."""

    blocks: Array  # (pairs, 6, 6), laid out as `frame_pairs`
    border: Array  # (frames, 6, extra)
    corner: Array  # (extra, extra); its last element is the cost
    point_steps_km: Array  # (landmarks, 3): the best move of each landmark if nothing else moves


def frame_pairs(tracks: Tracks, frame: Array, frame_count: int) -> sparse.csr_array:
    """Which frames share a landmark, with `frame` the number of each observation's."""
    seen = sparse.csr_array((np.ones(len(frame)), frame, tracks.starts), (tracks.landmark_count, frame_count))
    pairs = sparse.csr_array(seen.T @ seen)
    pairs.sort_indices()
    return pairs


def eliminate_landmarks(
    tracks: Tracks, frame: Array, pairs: sparse.csr_array, by_pose: Array, extra: Array, priors: Array
) -> Reduced:
    """`by_pose` (n, 2, 6) and `extra` (n, 2, k) are whitened. Moving a landmark is moving its cameras back.

    `priors` are the weights that hold each landmark to its present place.
    """
    places = pairs.indptr.astype(np.int64), pairs.indices.astype(np.int64)
    return Reduced(*_eliminate(tracks.starts, frame, *places, by_pose, extra, priors))


@compiled
def _eliminate(
    starts: Array, frame: Array, indptr: Array, indices: Array, by_pose: Array, extra: Array, priors: Array
) -> tuple[Array, Array, Array, Array]:
    count, frames, most = extra.shape[2], len(indptr) - 1, np.diff(starts).max()
    blocks, border = np.zeros((len(indices), 6, 6)), np.zeros((frames, 6, count))
    corner, point_steps = np.zeros((count, count)), np.empty((len(priors), 3))
    inverse, pull, move = np.empty((3, 3)), np.empty((3, count)), np.empty((3, count))
    coupling, gain = np.empty((most, 3, 6)), np.empty((3, 6))
    for landmark in range(len(priors)):
        first, views, weight = starts[landmark], starts[landmark + 1] - starts[landmark], priors[landmark]
        inverse[:], pull[:] = 0.0, 0.0
        for i in range(3):
            inverse[i, i] = weight
        for view in range(views):
            row = first + view
            for i in range(3):
                u, v = by_pose[row, 0, i], by_pose[row, 1, i]
                for j in range(6):
                    coupling[view, i, j] = -u * by_pose[row, 0, j] - v * by_pose[row, 1, j]
                for j in range(3):
                    inverse[i, j] -= coupling[view, i, j]
                for k in range(count):
                    pull[i, k] -= u * extra[row, 0, k] + v * extra[row, 1, k]
        invert_3x3(inverse)
        for i, k in np.ndindex(3, count):
            move[i, k] = inverse[i, 0] * pull[0, k] + inverse[i, 1] * pull[1, k] + inverse[i, 2] * pull[2, k]
        for i in range(3):
            point_steps[landmark, i] = move[i, count - 1]
            for k, other in np.ndindex(count, count):
                corner[k, other] += weight * move[i, k] * move[i, other]
        for view in range(views):
            row, here = first + view, frame[first + view]
            for axis in range(2):
                # What is left of the extra columns once the landmark has taken up all it can.
                for k in range(count):
                    left = extra[row, axis, k]
                    for i in range(3):
                        left += by_pose[row, axis, i] * move[i, k]
                    pull[axis, k] = left
                    for j in range(6):
                        border[here, j, k] += by_pose[row, axis, j] * left
                for k, other in np.ndindex(count, count):
                    corner[k, other] += pull[axis, k] * pull[axis, other]
            for i, j in np.ndindex(3, 6):
                gain[i, j] = (
                    inverse[i, 0] * coupling[view, 0, j]
                    + inverse[i, 1] * coupling[view, 1, j]
                    + inverse[i, 2] * coupling[view, 2, j]
                )
            slot = indptr[here]
            for other in range(views):
                while indices[slot] != frame[first + other]:
                    slot += 1
                for i in range(6):
                    x, y, z = gain[0, i], gain[1, i], gain[2, i]
                    for j in range(6):
                        blocks[slot, i, j] -= (
                            x * coupling[other, 0, j] + y * coupling[other, 1, j] + z * coupling[other, 2, j]
                        )
                if other == view:
                    for i, j in np.ndindex(6, 6):
                        blocks[slot, i, j] += (
                            by_pose[row, 0, i] * by_pose[row, 0, j] + by_pose[row, 1, i] * by_pose[row, 1, j]
                        )
    return blocks, border, corner, point_steps
