"""Landmarks seen in pictures, with the orbit model inside the reprojection residual.

Landmarks and attitudes are this kind's own unknowns. Both are eliminated, and what remains is handed to the
filter as a square root on the orbit's parameters. With a narrow field a shift of the camera looks much like a
turn, so nothing may be solved apart from the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimator.engine.model import ROTATION_BLOCKS, Model
from estimator.engine.parameters import Key
from estimator.engine.srif import Rows
from estimator.geometry import Poses, triangulate
from estimator.measurements.cholesky import Cholesky
from estimator.measurements.orbit_basis import OrbitBasis
from estimator.measurements.schur import Reduced, eliminate_landmarks
from estimator.measurements.sightings import Sightings
from estimator.tracks import Tracks
from smallbody.arrays import Array, cross_matrix, transposed
from smallbody.errors import SolutionError
from smallbody.rotation import matrices_from_turns, turns_from_matrices
from smallbody.workers import parallel_map, serial_blas

_LENS_KEYS: tuple[Key, Key] = (("focal", None), ("distortion", None))  # in the order of `Reduced`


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
        reduced = eliminate_landmarks(
            seen.inflated_tracks,
            seen.place,
            seen.pairs,
            model.camera,
            self.poses.select(seen.frames),
            points_km,
            seen.landmark_weights_per_km2,
        )
        self.points_body_km, self.residual_px = reduced.points_km, reduced.residual_px
        self.pixel_cost = float(reduced.corner[-1, -1]) * seen.inflation**2
        self.pixel_freedom = max(1.0, 2.0 * len(tracks) - 3.0 * (np.sum(~tracks.is_placed) + len(seen.frames)))
        self.freedom = self.pixel_freedom / seen.inflation**2 + 3.0 * len(seen.frames)
        if not np.isfinite(self.pixel_cost):
            raise SolutionError("The fit diverged: landmarks can no longer be triangulated.")
        self._lay_out(reduced)

    def from_centre_of_mass(self) -> tuple[Poses, Array]:
        """Poses and landmarks. Here they are held in the catalogue's frame, which may have another origin."""
        offset_km = self.model.parameters.value("offset", size=3)
        poses = replace(self.poses, position_body_km=self.poses.position_body_km + offset_km)
        return poses, self.points_body_km + offset_km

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

    def _lay_out(self, reduced: Reduced) -> None:
        """Lay out the normal equations as attitudes, positions and direct columns."""
        seen, parameters = self.sightings, self.model.parameters
        lens_keys = [key for key in _LENS_KEYS if key in parameters.columns]
        keys, measured = self._attitude_rows()
        self._direct_keys, lens_count = lens_keys + keys, len(lens_keys)
        # From the columns of `reduced` to the direct ones and the residual.
        spread = np.zeros((3, lens_count + measured.shape[1]))
        spread[[*map(_LENS_KEYS.index, lens_keys), 2], [*range(lens_count), -1]] = 1.0
        spread[0] /= parameters.value("focal")
        self._corner = spread.T @ reduced.corner @ spread
        self._corner[lens_count:, lens_count:] += measured.T @ measured
        self._position_border = reduced.border[:, :3].reshape(-1, 3) @ spread
        self._attitude_border = reduced.border[:, 3:].reshape(-1, 3) @ spread
        self._attitude_border[:, lens_count:] += seen.attitude_whitening.T @ measured

        self._blocks = reduced.blocks
        stiffness = np.einsum("nii->ni", self._blocks[seen.pairs.diagonal, :3, :3])
        self._mean_stiffness = float(stiffness.mean())
        if not stiffness.min() > -1e-6 * self._mean_stiffness:
            raise SolutionError("The fit diverged: a landmark has come to lie at a camera.")
        slots, prior = seen.attitude_blocks
        self._blocks[slots, 3:, 3:] += prior
        self.cost = float(self._corner[-1, -1])

    @cached_property
    def _attitude_factor(self) -> Cholesky:
        return Cholesky(self.sightings.pairs.band, self._blocks[:, 3:, 3:])

    @cached_property
    def own_gain(self) -> float:
        return float(np.sum(self._attitude_factor.half_solve(self._attitude_border[:, -1:]) ** 2))

    def _orbit_basis(self) -> OrbitBasis:
        """Of d(body-fixed positions) / d(blocks)."""
        time_tdb_s, frames = self.sightings.time_tdb_s, self.sightings.frames
        arcs, rows = self.model.setting.arc_of(time_tdb_s), np.pad(self._body_from_icrf, ((0, 0), (0, 0), (0, 3)))
        position_km = self.poses.position_body_km[frames] + self.model.parameters.value("offset", size=3)
        by_turn = cross_matrix(position_km) @ self._body_from_icrf

        def of_arc(arc: int) -> tuple[int, dict[Key, Array]]:
            inside = slice(*np.searchsorted(arcs, [arc, arc + 1]))
            partials = self.model.state_partials(arc, time_tdb_s[inside], rows[inside])
            for key, turn in self._body_turns.items():
                partials[key] += by_turn[inside] @ turn[inside]
            if ("offset", None) in self.model.parameters.columns:
                partials["offset", None] = np.broadcast_to(-np.eye(3), by_turn[inside].shape)
            return len(rows[inside]), partials

        with serial_blas():
            return OrbitBasis.of(self.model.parameters, list(parallel_map(of_arc, np.unique(arcs).tolist())))

    def rows(self) -> Iterator[Rows]:
        moves, spanned, own, shared_from = self._orbit_basis()
        shape = (3 * len(moves), len(spanned))
        pushed, coupled = self.sightings.pairs.times_moves(self._blocks, moves, own, shared_from).reshape(2, *shape)
        basis = moves.reshape(shape)
        side = basis.T @ self._position_border
        normal = np.block([[basis.T @ pushed, side], [side.T, self._corner]])
        scale = np.sqrt(np.abs(np.diag(normal)[:-1])) + 1e-300
        scale[: len(spanned)] = np.sqrt(self._mean_stiffness)  # rounding is at this level
        absorbed = self._attitude_factor.half_solve(np.column_stack([coupled, self._attitude_border]))
        normal -= absorbed.T @ absorbed
        strengths, directions = np.linalg.eigh(normal[:-1, :-1] / np.outer(scale, scale))
        directions, roots = directions[:, strengths > 1e-13].T, np.sqrt(strengths[strengths > 1e-13])
        root = roots[:, None] * directions * scale
        matrix = root[:, : len(spanned)] @ spanned
        matrix[:, self._direct_columns] += root[:, len(spanned) :]
        partials = {key: matrix[:, columns] for key, columns in self.model.parameters.columns.items()}
        yield Rows(partials, directions @ (normal[:-1, -1] / scale) / roots)

    @property
    def _direct_columns(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(self.model.parameters.columns[key] for key in self._direct_keys)])

    def advanced(self, model: Model, fraction: float) -> Landmarks:
        if model is self.model and not fraction:
            return self.landmarks
        # Answer the move that the orbit really made, not the linear forecast of it.
        frames = self.sightings.frames
        moved_km = _positions_body_km(self.sightings, model) - self.poses.position_body_km[frames]
        change = (model.parameters.gathered("value") - self.model.parameters.gathered("value"))[self._direct_columns]
        coupled = self.sightings.pairs.times_moves(self._blocks, moved_km[..., None])[1].ravel()
        pull = self._attitude_border @ np.append(-change, fraction) - coupled
        attitudes = self.landmarks.body_from_camera.copy()
        attitudes[frames] = attitudes[frames] @ matrices_from_turns(self._attitude_factor.solve(pull).reshape(-1, 3))
        return Landmarks(self.sightings, attitudes)


def _positions_body_km(sightings: Sightings, model: Model) -> Array:
    position_km = model.rotation.to_body(sightings.time_tdb_s, model.states(sightings.time_tdb_s)[:, :3])
    return position_km - model.parameters.value("offset", size=3)
