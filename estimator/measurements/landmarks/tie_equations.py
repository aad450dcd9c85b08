"""The normal equations of a set of ties, with their landmarks eliminated and no prior added.

They add up over sets that share no landmark, which is what lets a jackknife leave one set out cheaply.
"""

from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimator.engine.block_products import times, transpose_times
from estimator.engine.cholesky import Piece
from estimator.engine.frame_pairs import FramePairs
from estimator.engine.schur import Reduced
from estimator.geometry.tracks import Tracks
from estimator.measurements.landmarks.nuisance import NormalEquations
from estimator.measurements.landmarks.orbit_basis import OrbitBasis
from estimator.measurements.landmarks.shared_errors import GROUP_TERMS, group_partials
from smallbody.camera import Camera
from smallbody.numerics.arrays import Array, transposed
from smallbody.numerics.compiled import compiled_exactly

LANDMARKS_AT_ONCE = 200  # a good size for a batch of `products_with`


class Views(NamedTuple):
    """Observations, and what each is tied to."""

    tracks: Tracks
    place: Array  # its frame, counted among those of the fit
    group: Array  # of ties that share an error; −1 for none
    group_count: int
    slide: Array  # (n, 2, k): its partials by the coefficients of `slides`, if those are solved for


class TieEquations:
    """The normal equations of some ties in the poses, the groups' shared errors and the camera's columns.

    The camera's columns are log focal length, k1, any coefficients of the slide, and the residual.
    """

    def __init__(self, views: Views, reduced: Reduced, pairs: FramePairs, camera: Camera) -> None:
        self._views, self._reduced, self._pairs, self._camera = views, reduced, pairs, camera

    def on(self, basis: OrbitBasis, spread: Array, nuisance_count: int) -> NormalEquations:
        """Return the equations with the frames' positions confined to the moves of `basis`.

        The columns that stay are those moves, and then the ones to which the matrix `spread` takes the camera's.
        `nuisance_count` is the number of nuisance parameters, with any drift.
        """
        blocks, (frame_count, _, width) = self._reduced.blocks, basis.moves.shape
        pose_border, corner = self._camera_products
        moves, border = basis.moves.reshape(3 * frame_count, width), pose_border @ spread
        product = self._pairs.times_moves(blocks, basis.moves, basis.own, basis.shared_from)
        pushed, coupled = product.reshape(2, *moves.shape)
        side = moves.T @ border[:, :3].reshape(len(moves), -1)
        outer = np.block([[moves.T @ pushed, side], [side.T, spread.T @ corner @ spread]])
        own = np.zeros((nuisance_count, len(outer)))
        own[: len(moves)] = np.hstack([coupled, border[:, 3:].reshape(len(moves), -1)])
        pieces = [Piece(self._pairs.upper.indptr, self._pairs.upper.indices, blocks[:, 3:, 3:])]
        if self._views.group_count:
            by_position, by_turn, by_group, by_camera = self._group_products
            own[len(moves) :][: len(by_camera)] = np.hstack([times(by_position, moves), by_camera @ spread])
            pieces += [Piece.of(by_turn, 0, frame_count), Piece.of(by_group, frame_count, frame_count)]
        return NormalEquations(outer, own, tuple(pieces))

    def products_with(self, batches: Iterable[tuple[slice, Array]]) -> tuple[Array, Array, Array]:
        """Return the products of k more columns with the poses (frames, 6, k), the lens and residual, and themselves.

        Each batch is a range of landmarks, and its observations' partials (n, 2, k) in pixels. So the columns are never
        held whole.
        """
        tracks, place, partials = self._views.tracks, self._views.place, self._reduced.partials
        first = next(batches := iter(batches))
        count = first[1].shape[2]
        by_poses, by_camera, own = (
            np.zeros((len(self._reduced.border), 6, count)),
            np.zeros((3, count)),
            np.zeros((count, count)),
        )
        pulls = np.empty((3, count))
        for landmarks, columns_px in chain([first], batches):
            starts = tracks.starts[landmarks.start : landmarks.stop + 1]
            rows, columns = slice(starts[0], starts[-1]), np.empty((2 * len(columns_px), count))
            own_rows = starts - starts[0], tracks.sigma_px[rows], place[rows], self._landmark_basis.data[rows]
            _project(*own_rows, partials[rows], np.ascontiguousarray(columns_px, float), pulls, columns, by_poses)
            by_camera += partials[rows, :, 6:].reshape(-1, 3).T @ columns
            own += columns.T @ columns
        return by_poses, by_camera, own

    def landmark_moves_km(self, pose_steps: Array, group_steps: Array, camera_steps: Array) -> Array:
        """Return how the landmarks move (n, 3, k) under k steps of the poses (frames, 6, k), groups and camera.

        It is the back-substitution −V⁻¹ Wᵀ δ of `eliminate_landmarks`, in the body frame.
        """
        pulls = times(self._pose_pulls, pose_steps.reshape(-1, pose_steps.shape[2]))
        if camera_steps.any():
            pulls += self._camera_pulls @ camera_steps
        if self._views.group_count:
            pulls += times(self._group_pulls, group_steps)
        return np.asarray(transposed(self._reduced.roots) @ pulls.reshape(len(self._reduced.roots), 3, -1))

    @property
    def landmark_variances_km2(self) -> Array:
        """Each landmark's variances (n, 3) on the body's axes, if all else were exact: the diagonal of V⁻¹."""
        return np.asarray(np.sum(self._reduced.roots**2, axis=1))

    @cached_property
    def _predicted_px(self) -> Array:
        """The computed pixels. Partials at the measured ones would share their noise, and shrink the fitted image."""
        return np.asarray(self._views.tracks.pixel_px - self._reduced.residual_px)

    @cached_property
    def _by_pose(self) -> sparse.bsr_array:
        place, partials = self._views.place, np.ascontiguousarray(self._reduced.partials[..., :6])
        shape = (2 * len(place), 6 * len(self._reduced.border))
        return sparse.bsr_array((partials, place, np.arange(len(place) + 1)), shape)

    @cached_property
    def _by_group(self) -> sparse.bsr_array:
        tracks, _, group, count, _ = self._views
        grouped = group >= 0
        partials = group_partials(self._camera, self._predicted_px[grouped]) / tracks.sigma_px[grouped, None, None]
        shape = (2 * len(tracks), GROUP_TERMS * count)
        return sparse.bsr_array((partials, group[grouped], np.append(0, np.cumsum(grouped))), shape)

    @cached_property
    def _landmark_basis(self) -> sparse.bsr_array:
        """Qᵀ, where Q Qᵀ projects the whitened rows on what the landmarks can explain."""
        tracks = self._views.tracks
        rows = self._reduced.roots[tracks.landmark] @ transposed(self._reduced.partials[..., :3])
        shape = (3 * tracks.landmark_count, 2 * len(tracks))
        return sparse.bsr_array((rows, np.arange(len(tracks)), tracks.starts), shape)

    @cached_property
    def _pose_pulls(self) -> sparse.bsr_array:
        shape = (3 * self._views.tracks.landmark_count, 6 * len(self._reduced.border))
        return sparse.bsr_array((self._reduced.couplings, self._views.place, self._views.tracks.starts), shape)

    @cached_property
    def _group_pulls(self) -> sparse.bsr_array:
        return self._landmark_basis @ self._by_group

    @cached_property
    def _by_slide(self) -> Array:
        tracks, slide = self._views.tracks, self._views.slide
        return np.asarray(slide / tracks.sigma_px[:, None, None]).reshape(2 * len(tracks), slide.shape[2])

    @cached_property
    def _slide_pulls(self) -> Array:
        return times(self._landmark_basis, self._by_slide)

    @cached_property
    def _camera_pulls(self) -> Array:
        camera, plane = self._camera, self._camera.normalized(self._predicted_px)
        by_k1 = (camera.fx_px, camera.fy_px) * plane * np.sum(plane**2, axis=1, keepdims=True)
        by_lens = np.stack([self._predicted_px - (camera.cx_px, camera.cy_px), by_k1], axis=2)
        by_lens = (by_lens / self._views.tracks.sigma_px[:, None, None]).reshape(-1, 2)
        return np.hstack([times(self._landmark_basis, by_lens), self._slide_pulls])

    @cached_property
    def _lens_and_residual(self) -> Array:
        """The whitened columns of log focal length, k1 and the residual, with the landmarks' share taken out."""
        return np.ascontiguousarray(self._reduced.partials[..., 6:]).reshape(-1, 3)

    def _by_camera(self, columns: sparse.bsr_array, pulls: sparse.bsr_array) -> Array:
        """The products of some columns with the camera's. `pulls` are those columns on the landmarks' basis."""
        plain = transpose_times(columns, self._lens_and_residual)
        by_slide = transpose_times(columns, self._by_slide) - transpose_times(pulls, self._slide_pulls)
        return np.hstack([plain[:, :2], by_slide, plain[:, 2:]])

    @cached_property
    def _camera_products(self) -> tuple[Array, Array]:
        """The products of the camera's columns with the poses (frames, 6, columns), and with one another."""
        if not self._views.slide.size:
            return self._reduced.border, self._reduced.corner
        corner, plain = np.empty((self._by_slide.shape[1] + 3,) * 2), [0, 1, -1]
        corner[np.ix_(plain, plain)] = self._reduced.corner
        corner[2:-1, plain] = self._by_slide.T @ self._lens_and_residual
        corner[plain, 2:-1] = corner[2:-1, plain].T
        corner[2:-1, 2:-1] = self._by_slide.T @ self._by_slide - self._slide_pulls.T @ self._slide_pulls
        return self._by_camera(self._by_pose, self._pose_pulls).reshape(-1, 6, len(corner)), corner

    @cached_property
    def _group_products(self) -> tuple[sparse.bsr_array, sparse.bsr_array, sparse.bsr_array, Array]:
        """Groups by positions; turns by groups; groups by groups; and groups by the camera's columns."""
        rows, pulls = self._by_group.T, self._group_pulls.T
        by_pose = rows @ self._by_pose - pulls @ self._pose_pulls
        shape = (by_pose.shape[0], by_pose.shape[1] // 2)
        by_position, by_turn = (
            sparse.bsr_array((np.ascontiguousarray(half), by_pose.indices, by_pose.indptr), shape)
            for half in np.split(by_pose.data, 2, axis=2)
        )
        by_group = rows @ self._by_group - pulls @ self._group_pulls
        return by_position, by_turn.T, by_group, self._by_camera(self._by_group, self._group_pulls)


@compiled_exactly
def _project(
    starts: Array,
    sigma_px: Array,
    place: Array,
    basis: Array,
    partials: Array,
    columns_px: Array,
    pulls: Array,
    columns: Array,
    by_poses: Array,
) -> None:
    """Fill `columns` with the whitened ones less what their landmarks explain; add their products with the poses."""
    count = columns.shape[1]
    for landmark in range(len(starts) - 1):
        views = range(starts[landmark], starts[landmark + 1])
        for i in range(3):
            for k in range(count):
                pulls[i, k] = 0.0
            for n in views:
                by_x, by_y = basis[n, i, 0] / sigma_px[n], basis[n, i, 1] / sigma_px[n]
                for k in range(count):
                    pulls[i, k] += by_x * columns_px[n, 0, k] + by_y * columns_px[n, 1, k]
        for n in views:
            row, frame, weight = 2 * n, place[n], 1.0 / sigma_px[n]
            for axis in range(2):
                x, y, z = basis[n, 0, axis], basis[n, 1, axis], basis[n, 2, axis]
                for k in range(count):
                    explained = x * pulls[0, k] + y * pulls[1, k] + z * pulls[2, k]
                    columns[row + axis, k] = weight * columns_px[n, axis, k] - explained
            for i in range(6):
                by_x, by_y = partials[n, 0, i], partials[n, 1, i]
                for k in range(count):
                    by_poses[frame, i, k] += by_x * columns[row, k] + by_y * columns[row + 1, k]
