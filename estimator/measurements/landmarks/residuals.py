"""Landmark measurements as the engine sees them: their residuals, and their rows with all else eliminated."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimator.engine.cholesky import Cholesky
from estimator.engine.kinds import Linearization, Measurements
from estimator.engine.model import ROTATION_BLOCKS, Model
from estimator.engine.parameters import Key
from estimator.engine.schur import Reduced, eliminate_landmarks
from estimator.engine.solver import Fit
from estimator.engine.srif import Rows
from estimator.engine.turning import LONGITUDE
from estimator.geometry.poses import Poses, triangulate
from estimator.geometry.tracks import Tracks
from estimator.measurements.landmarks.nuisance import NormalEquations, NuisancePrior
from estimator.measurements.landmarks.orbit_basis import OrbitBasis
from estimator.measurements.landmarks.outliers import without_bad_views
from estimator.measurements.landmarks.shared_errors import GROUP_TERMS, group_partials
from estimator.measurements.landmarks.sightings import Sightings
from estimator.measurements.landmarks.slides import Lighting
from estimator.measurements.landmarks.tie_equations import TieEquations, Views
from smallbody.astronomy.rotation import matrices_from_rotation_vectors, rotation_vectors_from_matrices
from smallbody.errors import SolutionError
from smallbody.gravity import harmonics
from smallbody.numerics.arrays import Array, apply, cross_matrix, transposed, unit
from smallbody.numerics.workers import parallel_map, serial_blas

_CAMERA_KEYS: tuple[Key, ...] = (("focal", None), ("distortion", None), ("slide", None))  # as in `TieEquations`


@dataclass(frozen=True, eq=False)
class Landmarks(Measurements):
    """Image measurements of landmarks, with the present estimates of their nuisance parameters.

    Those are the last three fields. Attitudes and drift are for every frame of the dataset. The landmarks' positions
    are not kept, because each linearisation triangulates them afresh.
    """

    sightings: Sightings
    body_from_camera: Array
    shared_px: Array | None = None  # (groups, 12); None stands for zeros
    drift_rad: Array | None = None  # (frames, 3)

    @property
    def gives_scale(self) -> bool:
        return self.sightings.catalogue is not None

    def with_tracks(self, tracks: Tracks) -> "Landmarks":
        """Return these measurements with other tracks, and the same estimates."""
        return replace(self, sightings=replace(self.sightings, tracks=tracks))

    def linearize(self, model: Model) -> "LandmarkResiduals":
        return LandmarkResiduals(self, model)


class LandmarkResiduals(Linearization):
    """The reprojection errors of landmarks under a model, and their equations on the filter's columns.

    `residual_px` (n, 2) is observed less computed, with each landmark at its best place, `points_body_km`. `pixel_cost`
    is its chi-square, with that of any catalogue, and `pixel_freedom` its degrees of freedom.

    Attitude steps are turns about the camera's axes; position steps are in the body frame. The *direct* columns are the
    filter's blocks that act on a picture other than by moving the camera.
    """

    name = "landmark"

    def __init__(self, landmarks: Landmarks, model: Model) -> None:
        self.landmarks, self.model, self.sightings = landmarks, model, landmarks.sightings
        seen, tracks = self.sightings, self.sightings.tracks
        self._body_from_icrf = model.rotation.body_from_icrf(seen.time_tdb_s)
        position_km = np.zeros((len(seen.frame_tdb_s), 3))
        position_km[seen.frames] = _positions_body_km(seen, model)
        self.poses = Poses(position_km, landmarks.body_from_camera)
        self.icrf_from_camera = transposed(self._body_from_icrf) @ landmarks.body_from_camera[seen.frames]
        self._is_plain = not (seen.shared or seen.slide)
        self._views = seen.views._replace(tracks=self._corrected_tracks())
        # Landmarks need no memory: the elimination makes up for what triangulation leaves.
        rays = seen.rays_camera if model.camera == seen.camera else model.camera.rays(tracks.pixel_px)
        self._triangulated_km = triangulate(tracks, rays, self.poses, seen.catalogue)
        reduced, self.ties = self._eliminate(self._views, slice(None), not self._is_plain)
        self.points_body_km, self.residual_px = reduced.points_km, reduced.residual_px
        self.pixel_cost = float(reduced.corner[-1, -1])
        self.pixel_freedom = max(1.0, 2.0 * len(tracks) - 3.0 * (np.sum(~tracks.is_placed) + len(seen.frames)))
        if not np.isfinite(self.pixel_cost):
            raise SolutionError("The fit diverged: landmarks can no longer be triangulated.")
        stiffness = np.einsum("nii->ni", reduced.blocks[seen.pairs.diagonal, :3, :3])
        self._mean_stiffness = float(stiffness.mean())
        if not stiffness.min() > -1e-6 * self._mean_stiffness:
            raise SolutionError("The fit diverged: a landmark has come to lie at a camera.")
        self._lay_out_direct_columns()
        prior_rows = self.prior_rows(seen.prior)
        self._prior = seen.prior.equations(prior_rows)
        self.attitude_misfits = prior_rows[: 3 * len(seen.frames), -1]  # in sigmas

    @property
    def cost(self) -> float:
        return self.pixel_cost + float(self._prior.outer[-1, -1])

    @property
    def degrees_of_freedom(self) -> float:
        return float(self.pixel_freedom + 3.0 * len(self.sightings.frames))

    def without_outliers(self) -> tuple[Landmarks, bool]:
        seen = self.sightings
        tracks, settled = without_bad_views(
            seen.tracks, self.residual_px, self.pixel_cost, self.pixel_freedom, seen.is_supplied
        )
        return self.landmarks.with_tracks(tracks), settled

    def release(self) -> None:
        for name in ("factor", "_unmoved", "basis"):
            vars(self).pop(name, None)

    def from_centre_of_mass(self) -> tuple[Poses, Array]:
        """Return the poses and the landmarks (n, 3) in the body frame, in km from the centre of mass.

        `poses` and `points_body_km` are held in the catalogue's frame, which may have another origin.
        """
        offset_km = self.model.parameters.value("offset", size=3)
        poses = replace(self.poses, position_body_km=self.poses.position_body_km + offset_km)
        return poses, self.points_body_km + offset_km

    @cached_property
    def lighting(self) -> Lighting:
        """The present poses and directions of the Sun, in the body frame, from which slides are worked out."""
        time_tdb_s, sun_km = self.sightings.frame_tdb_s, self.model.problem.sun_km
        return Lighting(
            self.poses, unit(self.model.rotation.to_body(time_tdb_s, sun_km(time_tdb_s))) if sun_km else None
        )

    def prior_rows(self, prior: NuisancePrior) -> Array:
        """Return the whitened rows of a prior on these nuisance parameters, by the direct columns and the residual."""
        drift_rad = self._drift_rad[self.sightings.frames].ravel() if prior.attitudes.drift else np.zeros(0)
        return prior.rows(self._attitude_columns, np.append(self._shared_px, drift_rad))

    def equations(self, ties: TieEquations, basis: OrbitBasis) -> NormalEquations:
        """Return the ties' normal equations. The basis's moves, the direct columns and the residual stay."""
        return ties.on(basis, self._spread, self.sightings.prior.size)

    def to_filter(self, basis: OrbitBasis) -> Array:
        """Return the partials of the basis's moves and of the direct columns, by all the filter's columns."""
        return np.vstack([basis.spanned, self._direct_columns[:, None] == np.arange(basis.spanned.shape[1])])

    def ties_of(self, landmarks: Array, widening: Array | float = 1.0) -> TieEquations:
        """Return the equations of the landmarks in a mask, with each observation's sigma multiplied by `widening`."""
        tracks, place, group, count, slide = self._views
        rows = landmarks[tracks.landmark]
        chosen = replace(tracks, sigma_px=tracks.sigma_px * widening).select(rows)
        views = Views(chosen, place[rows], group[rows], count, slide[rows])
        return self._eliminate(views, landmarks, not self._is_plain)[1]

    def with_columns(self, batches: Iterable[tuple[slice, Array]]) -> tuple[Array, Array, Array]:
        """Return the products of further columns with those that stay, with the nuisance ones, and with themselves.

        The batches are those of `TieEquations.products_with`. The ties must share no errors.
        """
        by_pose, by_camera, own = self._detailed_ties.products_with(batches)
        moves = self.basis.moves.reshape(3 * len(by_pose), -1)
        by_position, by_turn = (half.reshape(len(moves), -1) for half in np.split(by_pose, 2, axis=1))
        by_nuisance = np.pad(by_turn, ((0, self.sightings.prior.size - len(by_turn)), (0, 0)))
        return np.vstack([moves.T @ by_position, self._spread.T @ by_camera]), by_nuisance, own

    def landmark_moves_km(self, kept: Array, nuisance: Array) -> Array:
        """Return how the landmarks move (n, 3, k), in the body frame, under k steps of the other unknowns.

        `kept` holds the steps of the basis's moves and of the direct columns, and `nuisance` those of the nuisance
        parameters, one step a column.
        """
        count, width = len(self.sightings.frames), len(self.basis.spanned)
        rotation_vectors_rad, shared_px = (
            nuisance[: 3 * count].reshape(count, 3, -1),
            nuisance[3 * count :][: self._shared_px.size],
        )
        poses = np.concatenate([self.basis.moves @ kept[:width], rotation_vectors_rad], axis=1)
        return self._detailed_ties.landmark_moves_km(poses, shared_px, self._spread[:-1, :-1] @ kept[width:])

    @property
    def landmark_variances_km2(self) -> Array:
        """Each landmark's variances (n, 3) on the body's axes, if all other unknowns were exact."""
        return self._detailed_ties.landmark_variances_km2

    @property
    def nuisance_by_kept(self) -> Array:
        """How the best nuisance parameters follow a step in each of the basis's moves and the direct columns."""
        border = self.equations(self.ties, self.basis).plus(self._prior).border[:, :-1]
        return -self.factor.back_solve(self.factor.half_solve(border))

    @cached_property
    def own_cost_decrease(self) -> float:
        return float(np.sum(self.factor.half_solve(self._unmoved.border[:, -1:]) ** 2))

    @cached_property
    def basis(self) -> OrbitBasis:
        """The orthonormal basis of d(the frames' body-fixed positions) / d(the filter's columns)."""
        time_tdb_s, frames = self.sightings.time_tdb_s, self.sightings.frames
        arcs, rows = self.model.problem.arc_of(time_tdb_s), np.pad(self._body_from_icrf, ((0, 0), (0, 0), (0, 3)))
        position_km = self.poses.position_body_km[frames] + self.model.parameters.value("offset", size=3)
        by_turn = cross_matrix(position_km) @ self._body_from_icrf

        def of_arc(arc: int) -> tuple[int, dict[Key, Array]]:
            inside = slice(*np.searchsorted(arcs, [arc, arc + 1]))
            partials = self.model.state_partials(arc, time_tdb_s[inside], rows[inside], self._felt_degree)
            for key, turn in self._body_turns.items():
                partials[key] += by_turn[inside] @ turn[inside]
            if ("offset", None) in self.model.parameters.columns:
                partials["offset", None] = np.broadcast_to(-np.eye(3), by_turn[inside].shape)
            return len(rows[inside]), partials

        with serial_blas():
            return OrbitBasis.of(self.model.parameters, list(parallel_map(of_arc, np.unique(arcs).tolist())))

    def rows(self) -> Iterator[Rows]:
        """Yield one batch of rows, for all arcs, that holds what the pictures say of the filter's columns.

        With the nuisance parameters eliminated, the scaled normal equations are V Λ Vᵀ δ = g. Their square root is √Λ
        Vᵀ δ = Vᵀ g / √Λ. Directions whose eigenvalue is mere rounding are left out.
        """
        equations = self.equations(self.ties, self.basis).plus(self._prior)
        scale = np.sqrt(np.abs(np.diag(equations.outer)[:-1])) + 1e-300
        scale[: len(self.basis.spanned)] = np.sqrt(self._mean_stiffness)  # rounding is at this level
        normal = equations.eliminated(self.factor)[0]
        strengths, directions = np.linalg.eigh(normal[:-1, :-1] / np.outer(scale, scale))
        directions, roots = directions[:, strengths > 1e-13].T, np.sqrt(strengths[strengths > 1e-13])
        matrix = (roots[:, None] * directions * scale) @ self.to_filter(self.basis)
        partials = {key: matrix[:, columns] for key, columns in self.model.parameters.columns.items()}
        if (field := ("coefficients", None)) in partials:
            partials[field] = partials[field][:, : harmonics.size(self._felt_degree) - 4]
        yield Rows(partials, directions @ (normal[:-1, -1] / scale) / roots)

    def updated(self, model: Model, fraction: float) -> Landmarks:
        """Return the landmarks with their nuisance parameters stepped to suit `model`, by back-substitution."""
        if model is self.model and not fraction:
            return self.landmarks
        # Answer the move that the orbit really made, not the linear forecast of it.
        seen, frames = self.sightings, self.sightings.frames
        position_km, attitudes = _positions_body_km(seen, model), self.landmarks.body_from_camera.copy()
        change = model.parameters.gathered("value") - self.model.parameters.gathered("value")
        if (column := model.parameters.columns.get(LONGITUDE)) is not None:  # that turn is exact, as in the model
            turn = matrices_from_rotation_vectors(np.array([0.0, 0.0, change[column[0]]]))
            position_km, attitudes, change[column] = position_km @ turn, turn @ attitudes, 0.0
        moved_km, change = position_km - self.poses.position_body_km[frames], change[self._direct_columns]
        border = self.equations(self.ties, OrbitBasis.plain(moved_km[..., None])).plus(self._prior).border
        step = self.factor.solve(border @ np.concatenate([[-1.0], -change, [fraction]]))
        rotation_vectors_rad, shared_px, drift_step_rad = np.split(
            step, np.cumsum([3 * len(frames), self._shared_px.size])
        )
        drift_rad = self._drift_rad.copy()
        attitudes[frames] = attitudes[frames] @ matrices_from_rotation_vectors(rotation_vectors_rad.reshape(-1, 3))
        if seen.attitude_prior.drift:
            drift_rad[frames] += drift_step_rad.reshape(-1, 3)
        return Landmarks(seen, attitudes, self._shared_px + shared_px.reshape(-1, GROUP_TERMS), drift_rad)

    @cached_property
    def _felt_degree(self) -> int:
        return max(map(self.model.felt_degree, np.unique(self.model.problem.arc_of(self.sightings.time_tdb_s))))

    @cached_property
    def _detailed_ties(self) -> TieEquations:
        return self._eliminate(self._views, slice(None), True)[1] if self._is_plain else self.ties

    @cached_property
    def _shared_px(self) -> Array:
        known = self.landmarks.shared_px
        return np.zeros((self.sightings.prior.group_count, GROUP_TERMS)) if known is None else known

    @cached_property
    def _drift_rad(self) -> Array:
        known = self.landmarks.drift_rad
        return np.zeros((len(self.sightings.frame_tdb_s), 3)) if known is None else known

    def _corrected_tracks(self) -> Tracks:
        """Return the tracks less the present estimates of their shared errors and of the slide."""
        tracks, _, group, _, slide = self.sightings.views
        pixel_px, camera = tracks.pixel_px, self.model.camera
        if self._shared_px.any():
            coefficients_px = np.where(group[:, None] >= 0, self._shared_px[group], 0.0)
            pixel_px = pixel_px - apply(group_partials(camera, tracks.pixel_px), coefficients_px)
        if slide.size:
            pixel_px = pixel_px - slide @ self.model.parameters.value("slide")
        return tracks if pixel_px is tracks.pixel_px else replace(tracks, pixel_px=pixel_px)

    def _eliminate(self, views: Views, landmarks: Array | slice, with_partials: bool) -> tuple[Reduced, TieEquations]:
        seen, camera = self.sightings, self.model.camera
        poses, weights = self.poses.select(seen.frames), seen.landmark_weights_per_km2[landmarks]
        points_km = self._triangulated_km[landmarks]
        reduced = eliminate_landmarks(*views[:2], seen.pairs, camera, poses, points_km, weights, with_partials)
        return reduced, TieEquations(views, reduced, seen.pairs, camera)

    @cached_property
    def _body_turns(self) -> dict[Key, Array]:
        since_anchor_s = self.sightings.time_tdb_s - self.model.problem.anchor_tdb_s
        kinds = [kind for kind in ROTATION_BLOCKS if (kind, None) in self.model.parameters.columns]
        return {(kind, None): self.model.rotation.rotation_partials(kind, since_anchor_s) for kind in kinds}

    def _lay_out_direct_columns(self) -> None:
        """Set up the direct columns: the camera's blocks first, and then those that turn the measured attitudes."""
        seen, parameters, camera_from_icrf = self.sightings, self.model.parameters, transposed(self.icrf_from_camera)
        turning = {key: camera_from_icrf @ turn for key, turn in self._body_turns.items()}
        expected = seen.attitude_prior.icrf_from_camera[seen.frames]
        if LONGITUDE in parameters.columns:
            pole_icrf = self.model.rotation.pole_icrf
            expected = matrices_from_rotation_vectors(parameters.value("longitude") * pole_icrf) @ expected
            turning[LONGITUDE] = -camera_from_icrf @ pole_icrf[:, None]
        miss_rad = rotation_vectors_from_matrices(camera_from_icrf @ expected)
        if ("alignment", None) in parameters.columns:
            turning["alignment", None] = np.tile(1e-6 * np.eye(3), (len(miss_rad), 1, 1))
        keys = [key for key in (*_CAMERA_KEYS, *turning) if key in parameters.columns]
        self._direct_columns = np.concatenate([np.zeros(0, int), *(parameters.columns[key] for key in keys)])
        residual_rad = miss_rad - 1e-6 * parameters.value("alignment")
        measured = np.concatenate([*turning.values(), residual_rad[..., None]], axis=2).reshape(3 * len(miss_rad), -1)
        camera_count = len(self._direct_columns) + 1 - measured.shape[1]
        self._attitude_columns = np.pad(measured, ((0, 0), (camera_count, 0)))
        solved = [key in parameters.columns for key in _CAMERA_KEYS[:2]]
        solved += [True] * self._views.slide.shape[2]
        self._spread = np.zeros((len(solved) + 1, len(self._direct_columns) + 1))
        self._spread[[*np.flatnonzero(solved), -1], [*range(camera_count), -1]] = 1.0
        self._spread[0] /= parameters.value("focal")

    @cached_property
    def _unmoved(self) -> NormalEquations:
        return self.equations(self.ties, OrbitBasis.plain(np.zeros((len(self.sightings.frames), 3, 0)))).plus(
            self._prior
        )

    @cached_property
    def factor(self) -> Cholesky:
        """The factor of the nuisance parameters' own normal matrix."""
        return Cholesky(self.sightings.fronts, self._unmoved.pieces)


def landmarks_in(fit: Fit) -> LandmarkResiduals:
    """Return the landmark residuals of a fit, which must have pictures."""
    return fit.residuals_of(LandmarkResiduals)


def with_landmarks(fit: Fit, landmarks: Landmarks) -> list[Measurements]:
    """Return a fit's measurements, with these in place of its own landmarks."""
    return [landmarks if isinstance(kind, Landmarks) else kind for kind in fit.measurements]


def _positions_body_km(sightings: Sightings, model: Model) -> Array:
    position_km = model.rotation.to_body(sightings.time_tdb_s, model.states(sightings.time_tdb_s)[:, :3])
    return position_km - model.parameters.value("offset", size=3)
