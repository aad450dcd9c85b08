"""The joint solution: orbit, attitudes, landmarks, GM and coefficients from all measurements at once."""

from dataclasses import replace

import numpy as np

from estimator.engine.model import Model
from estimator.engine.priors import build_model
from estimator.engine.solver import Fit, Measurements, solve
from estimator.geometry import standardized_errors, worst_views
from estimator.journal import Journal
from estimator.measurements.landmarks import LandmarkResiduals, Landmarks
from estimator.reconstruction import Reconstruction, anchored_scene
from estimator.resolution import FIRST_DEGREE, next_degree
from estimator.results import optical_solution, solution_of_fit
from estimator.solution import Solution
from estimator.start.orbit import initial_orbit, marked_arcs, optical_measurements
from smallbody.dataset.folder import Dataset
from smallbody.options import EstimatorOptions

_REJECTION_SIGMAS = 4.0
_EDIT_ROUNDS = 5


def solve_jointly(dataset: Dataset, scene: Reconstruction, options: EstimatorOptions, journal: Journal) -> Solution:
    degree = options.degree or FIRST_DEGREE
    with journal.stage("Joint solution"):
        fit = _first_fit(dataset, scene, options, degree)
        if scene.anchor.source in ("sun", "landmark"):  # measure it again, on the far better joint geometry
            seen = _optical(fit)
            scene = anchored_scene(dataset, seen.sightings.tracks, seen.poses)
            fit = _first_fit(dataset, scene, options, degree)
        fit = _edited(fit, trust_sigmas=dataset.observations is not None)
        while options.degree is None and (deeper := next_degree(fit, degree)):
            degree = deeper
            fit = solve(_deepened(fit.model, options, degree), _current(fit))
    marked = marked_arcs(dataset.frames.select(scene.frames).arc, len(scene.frames))
    if (extra := len(fit.model.setting.arcs) - len(marked)) > 0:
        journal.warn(f"No one orbit fits all of an arc, so {extra} more were started. Was there thrust within it?")
    seen = _optical(fit)
    scene = Reconstruction(seen.sightings.tracks, seen.poses, seen.points_body_km, seen.residual_px, scene.anchor)
    return solution_of_fit(fit, degree, "joint", journal, optical_solution(dataset, fit.model.rotation, scene, journal))


def _first_fit(dataset: Dataset, scene: Reconstruction, options: EstimatorOptions, degree: int) -> Fit:
    rough = initial_orbit(dataset, scene.frames, scene.poses, scene.anchor)
    kinds = optical_measurements(dataset, scene.tracks, scene.poses, scene.anchor, rough.setting)
    return solve(_deepened(rough, options, degree), kinds, tolerance=10.0)


def _optical(fit: Fit) -> LandmarkResiduals:
    assert isinstance(fit.linearized[0], LandmarkResiduals)
    return fit.linearized[0]


def _deepened(model: Model, options: EstimatorOptions, degree: int) -> Model:
    fresh = build_model(model.setting, options, degree + options.guard_degrees)
    return replace(fresh, parameters=fresh.parameters.started_from(model.parameters))


def _current(fit: Fit) -> list[Measurements]:
    return [kind.advanced(fit.model, 0.0) for kind in fit.linearized]


def _edited(fit: Fit, trust_sigmas: bool) -> Fit:
    """Drop outlying views and fit the sigmas to the residuals, until neither changes the solution.

    Sigmas that came with the measurements are only ever widened, and only if the residuals clearly belie them.
    """
    for _ in range(_EDIT_ROUNDS):
        residuals, (landmarks, *others) = _optical(fit), _current(fit)
        assert isinstance(landmarks, Landmarks)
        tracks = landmarks.sightings.tracks
        factor = float(np.sqrt(residuals.pixel_cost / residuals.pixel_freedom))
        bad = worst_views(tracks, standardized_errors(tracks, residuals.residual_px), _REJECTION_SIGMAS * factor)
        doubt = 0.02 + 3.0 / np.sqrt(2.0 * residuals.pixel_freedom)
        if trust_sigmas and (factor < 1.0 + doubt or bad.mean() > 1e-3):
            factor = 1.0
        settled = bad.mean() < 1e-3 and abs(factor - 1.0) < doubt
        tracks = replace(tracks, sigma_px=tracks.sigma_px * factor).select(~bad)
        fit = solve(fit.model, [landmarks.with_tracks(tracks), *others], tolerance=0.01 if settled else 3.0)
        if settled:
            return fit
    return solve(fit.model, _current(fit))
