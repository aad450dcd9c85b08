"""Landmarks seen in pictures, with the orbit model inside the reprojection residual.

Landmarks and attitudes are this kind's own unknowns. Both are eliminated, and what remains is handed to the
filter as a square root on the orbit's parameters. With a narrow field a shift of the camera looks much like a
turn, so nothing may be solved apart from the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from estimator.engine.model import ROTATION_BLOCKS, Model
from estimator.engine.parameters import Key
from estimator.engine.srif import Rows
from estimator.geometry import Poses, triangulate
from estimator.measurements import schur
from estimator.measurements.attitudes import AttitudePrior
from estimator.shared_error import inflation
from estimator.tracks import Tracks
from smallbody.arrays import Array, apply, cross_matrix, transposed
from smallbody.camera import Camera
from smallbody.compiled import compiled
from smallbody.dataset.folder import Catalogue
from smallbody.errors import SolutionError
from smallbody.rotation import matrices_from_turns, turns_from_matrices

_FIXED_SIGMA_KM = 1e-6
_LOOSE_WEIGHT_PER_KM2 = 1e-9  # keeps a landmark with no parallax invertible


@dataclass(frozen=True, eq=False)
class Sightings:
    """The tracks and all that follows from them alone."""

    tracks: Tracks
    frame_tdb_s: Array  # of every frame of the dataset
    camera: Camera
    attitude_prior: AttitudePrior
    stated_sigma_px: float  # the RMS sigma that the tracks came with
    shared_error_px: float = 0.0
    catalogue: Catalogue | None = None

    @cached_property
    def frames(self) -> Array:
        """The frames that have tracks."""
        return np.unique(self.tracks.frame)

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
    def rays_camera(self) -> Array:
        return self.camera.rays(self.tracks.pixel_px)

    @cached_property
    def pairs(self) -> sparse.csr_array:
        return schur.frame_pairs(self.tracks, self.place, len(self.frames))

    @cached_property
    def attitude_whitening(self) -> sparse.csr_array:
        return self.attitude_prior.whitening(self.frames, self.time_tdb_s)


@dataclass(frozen=True, eq=False)
class Landmarks:
    sightings: Sightings
    body_from_camera: Array  # the present estimate, for every frame of the dataset

    def with_tracks(self, tracks: Tracks) -> "Landmarks":
        return replace(self, sightings=replace(self.sightings, tracks=tracks))

    def linearize(self, model: Model) -> "LandmarkResiduals":
        return LandmarkResiduals(self, model)


class LandmarkResiduals:
    """Attitude steps are turns about the camera's axes; position steps are in the body frame."""

    name = "landmark"

    def __init__(self, landmarks: Landmarks, model: Model) -> None:
        self.landmarks, self.model, self.sightings = landmarks, model, landmarks.sightings
        seen, tracks = self.sightings, self.sightings.tracks
        self._body_from_icrf = model.rotation.body_from_icrf(seen.time_tdb_s)
        position_km = np.zeros((len(seen.frame_tdb_s), 3))
        position_km[seen.frames] = _positions_body_km(seen, model)
        self.poses = Poses(position_km, landmarks.body_from_camera)
        self.icrf_from_camera = transposed(self._body_from_icrf) @ landmarks.body_from_camera[seen.frames]
        # Landmarks need no memory: the elimination makes up for what triangulation leaves.
        rays = seen.rays_camera if model.camera == seen.camera else model.camera.rays(tracks.pixel_px)
        points_km = triangulate(tracks, rays, self.poses, seen.catalogue)
        by_pose, by_block, residual_px = self._reproject(points_km)
        self._pixel_keys = list(by_block)
        extra = np.concatenate([*by_block.values(), residual_px[..., None]], axis=2)
        priors = np.full(len(points_km), _LOOSE_WEIGHT_PER_KM2)
        if seen.catalogue:
            priors[tracks.is_placed] = (
                np.maximum(seen.catalogue.of(tracks.placed_labels).sigma_km, _FIXED_SIGMA_KM) ** -2.0
            )
        weight = 1.0 / (seen.inflation * tracks.sigma_px[:, None, None])
        self._reduced = schur.eliminate_landmarks(
            tracks, seen.place, seen.pairs, by_pose * weight, extra * weight, priors
        )
        steps_km = self._reduced.point_steps_km
        self.points_body_km = points_km + steps_km
        self.residual_px = residual_px + apply(by_pose[..., :3], steps_km[tracks.landmark])
        self.pixel_cost = float(self._reduced.corner[-1, -1]) * seen.inflation**2
        self.pixel_freedom = max(1.0, 2.0 * len(tracks) - 3.0 * (np.sum(~tracks.is_placed) + len(seen.frames)))
        self.freedom = self.pixel_freedom / seen.inflation**2 + 3.0 * len(seen.frames)
        if not np.isfinite(self.pixel_cost):
            raise SolutionError("The fit diverged: landmarks can no longer be triangulated.")
        self._eliminate_attitudes()

    def from_centre_of_mass(self) -> tuple[Poses, Array]:
        """Poses and landmarks. Here they are held in the catalogue's frame, which may have another origin."""
        offset_km = self.model.parameters.value("offset", size=3)
        return replace(
            self.poses, position_body_km=self.poses.position_body_km + offset_km
        ), self.points_body_km + offset_km

    def _reproject(self, points_km: Array) -> tuple[Array, dict[Key, Array], Array]:
        """Partials of the pixels by pose and by block, and observed less computed."""
        tracks, camera = self.sightings.tracks, self.model.camera
        points_camera = self.poses.to_camera(tracks.frame, points_km[tracks.landmark])
        pixels, by_point = camera.project(points_camera), camera.point_jacobian(points_camera)
        by_pose = _pose_partials(by_point, points_camera, self.poses.body_from_camera, tracks.frame)
        by_block: dict[Key, Array] = {}
        if ("focal", None) in self.model.parameters.columns:
            offset_px = pixels - (camera.cx_px, camera.cy_px)
            by_block["focal", None] = offset_px[..., None] / self.model.parameters.value("focal")
        if ("distortion", None) in self.model.parameters.columns:
            plane = points_camera[:, :2] / points_camera[:, 2:]
            spread = plane * np.sum(plane**2, axis=1, keepdims=True) * (camera.fx_px, camera.fy_px)
            by_block["distortion", None] = spread[..., None]
        return by_pose, by_block, tracks.pixel_px - pixels

    def _attitude_rows(self) -> tuple[list[Key], Array]:
        """Whitened partials of the measured attitudes by block, then their residual."""
        seen, camera_from_icrf = self.sightings, transposed(self.icrf_from_camera)
        miss_rad = turns_from_matrices(camera_from_icrf @ seen.attitude_prior.icrf_from_camera[seen.frames])
        self.attitude_residual_rad = miss_rad - 1e-6 * self.model.parameters.value("alignment")
        by_block = {key: camera_from_icrf @ turn for key, turn in self._body_turns.items()}
        if ("alignment", None) in self.model.parameters.columns:
            by_block["alignment", None] = np.tile(1e-6 * np.eye(3), (len(miss_rad), 1, 1))
        columns = np.concatenate([*by_block.values(), self.attitude_residual_rad[..., None]], axis=2)
        return list(by_block), seen.attitude_whitening @ columns.reshape(3 * len(miss_rad), -1)

    @cached_property
    def _body_turns(self) -> dict[Key, Array]:
        since_anchor_s = self.sightings.time_tdb_s - self.model.setting.anchor_tdb_s
        kinds = [kind for kind in ROTATION_BLOCKS if (kind, None) in self.model.parameters.columns]
        return {(kind, None): self.model.rotation.turn_partials(kind, since_anchor_s) for kind in kinds}

    def _eliminate_attitudes(self) -> None:
        """Lay out the normal equations as attitudes, positions and direct columns, and factor the first."""
        pairs, whitening, reduced = self.sightings.pairs, self.sightings.attitude_whitening, self._reduced
        size = 3 * pairs.shape[0]

        def part(rows: slice, columns: slice) -> sparse.bsr_array:
            blocks = np.ascontiguousarray(reduced.blocks[:, rows, columns])
            return sparse.bsr_array((blocks, pairs.indices, pairs.indptr), shape=(size, size))

        keys, measured = self._attitude_rows()
        self._direct_keys = self._pixel_keys + keys
        from_pixels = len(reduced.corner) - 1
        width = from_pixels + measured.shape[1]
        pixel_columns = [*range(from_pixels), width - 1]
        self._corner, border = np.zeros((width, width)), np.zeros((2, size, width))
        self._corner[np.ix_(pixel_columns, pixel_columns)] = reduced.corner
        self._corner[from_pixels:, from_pixels:] += measured.T @ measured
        for half in range(2):
            border[half][:, pixel_columns] = reduced.border[:, 3 * half : 3 * half + 3].reshape(size, -1)
        border[1][:, from_pixels:] += whitening.T @ measured
        self._position_border, self._attitude_border = border
        position, attitude = slice(0, 3), slice(3, 6)
        self._position_normal, self._coupling = part(position, position), part(attitude, position)
        if not self._position_normal.diagonal().min() > -1e-6 * self._position_normal.diagonal().mean():
            raise SolutionError("The fit diverged: a landmark has come to lie at a camera.")
        normal = sparse.csc_array(part(attitude, attitude) + whitening.T @ whitening)
        self._attitude_factor = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        self.cost = float(self._corner[-1, -1])
        pull = self._attitude_border[:, -1]
        self.own_gain = float(pull @ self._attitude_factor.solve(pull))

    def _position_partials(self) -> tuple[list[Key], Array]:
        """d(body-fixed positions) / d(blocks), three rows a frame."""
        time_tdb_s, columns = self.sightings.time_tdb_s, self.model.parameters.columns
        partials = np.zeros((len(time_tdb_s), 3, sum(map(len, columns.values()))))
        arcs, rows = (
            self.model.setting.arc_of(time_tdb_s),
            np.pad(self._body_from_icrf, ((0, 0), (0, 0), (0, 3))),
        )
        for arc in np.unique(arcs):
            inside = slice(*np.searchsorted(arcs, [arc, arc + 1]))
            for key, values in self.model.state_partials(int(arc), time_tdb_s[inside], rows[inside]).items():
                partials[inside, :, columns[key][0] : columns[key][-1] + 1] = values
        by_turn = (
            cross_matrix(self.from_centre_of_mass()[0].position_body_km[self.sightings.frames]) @ self._body_from_icrf
        )
        for key, turn in self._body_turns.items():
            partials[:, :, columns[key]] += by_turn @ turn
        if ("offset", None) in columns:
            partials[:, :, columns["offset", None]] = -np.eye(3)
        return list(columns), partials.reshape(3 * len(time_tdb_s), -1)

    def rows(self) -> Iterator[Rows]:
        # The orbit's partials are nearly parallel. Squaring them would lose the answer, so the normal
        # equations are formed on an orthonormal basis of them.
        keys, partials = self._position_partials()
        basis, spanned = linalg.qr(partials, mode="economic", overwrite_a=True, check_finite=False)
        coupled = np.column_stack([self._coupling @ basis, self._attitude_border])
        side = basis.T @ self._position_border
        normal = np.block([[basis.T @ (self._position_normal @ basis), side], [side.T, self._corner]])
        scale = np.sqrt(np.abs(np.diag(normal)[:-1])) + 1e-300
        scale[: len(spanned)] = np.sqrt(self._position_normal.diagonal().mean())  # rounding is at this level
        normal -= coupled.T @ self._attitude_factor.solve(coupled)
        strengths, directions = np.linalg.eigh(normal[:-1, :-1] / np.outer(scale, scale))
        directions, roots = directions[:, strengths > 1e-13].T, np.sqrt(strengths[strengths > 1e-13])
        root = roots[:, None] * directions * scale
        matrix, columns = root[:, : len(spanned)] @ spanned, self.model.parameters.columns
        matrix[:, self._direct_columns] += root[:, len(spanned) :]
        yield Rows({key: matrix[:, columns[key]] for key in keys}, directions @ (normal[:-1, -1] / scale) / roots)

    @property
    def _direct_columns(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(self.model.parameters.columns[key] for key in self._direct_keys)])

    def advanced(self, model: Model, fraction: float) -> Landmarks:
        # Answer the move that the orbit really made, not the linear forecast of it.
        frames = self.sightings.frames
        moved_km = _positions_body_km(self.sightings, model) - self.poses.position_body_km[frames]
        change = (model.parameters.gathered("value") - self.model.parameters.gathered("value"))[self._direct_columns]
        pull = self._attitude_border @ np.append(-change, fraction) - self._coupling @ moved_km.ravel()
        attitudes = self.landmarks.body_from_camera.copy()
        attitudes[frames] = attitudes[frames] @ matrices_from_turns(self._attitude_factor.solve(pull).reshape(-1, 3))
        return Landmarks(self.sightings, attitudes)


@compiled
def _pose_partials(by_point: Array, points_camera: Array, body_from_camera: Array, frame: Array) -> Array:
    """d(pixel) / d(position, turn), from d(pixel) / d(point in the camera's frame)."""
    by_pose = np.empty((len(frame), 2, 6))
    for row in range(len(frame)):
        for axis in range(2):
            x, y, z = by_point[row, axis, 0], by_point[row, axis, 1], by_point[row, axis, 2]
            for i in range(3):
                turn, j, k = body_from_camera[frame[row], i], (i + 1) % 3, (i + 2) % 3
                by_pose[row, axis, i] = -(x * turn[0] + y * turn[1] + z * turn[2])
                by_pose[row, axis, 3 + i] = (
                    by_point[row, axis, j] * points_camera[row, k] - by_point[row, axis, k] * points_camera[row, j]
                )
    return by_pose


def _positions_body_km(sightings: Sightings, model: Model) -> Array:
    position_km = model.rotation.to_body(sightings.time_tdb_s, model.states(sightings.time_tdb_s)[:, :3])
    return position_km - model.parameters.value("offset", size=3)
