"""The stages of the joint method that concern pictures. Each takes an `OpticalFit`, and returns a better one."""

from dataclasses import replace
from functools import partial

import numpy as np

from estimator.diagnostics.frame_time_scale import check_time_scale
from estimator.diagnostics.resolved_degree import Degrees
from estimator.engine.editing import edit_outliers
from estimator.engine.model import Model
from estimator.engine.priors import with_degree
from estimator.engine.solver import Fit, linearize, solve
from estimator.error_model.assessment import assess
from estimator.error_model.calibration import calibrate
from estimator.geometry.poses import without_mismatches
from estimator.initial_orbit.from_poses import landmark_measurements
from estimator.maplets.stage import map_ground, placed
from estimator.measurements.landmarks.residuals import landmarks_in, with_landmarks
from estimator.methods.joint.first_fit import fit_scene, radio_positions_km
from estimator.methods.joint.job import Job, OpticalFit
from estimator.methods.joint.shape_prior import shape_prior
from estimator.methods.joint.thrust import with_thrust_marked
from estimator.methods.results import solution_of_fit, solution_of_landmarks
from estimator.reconstruction.scene import Reconstruction, reconstruct, scene_in_longitude_datum
from estimator.solution.contents import Solution
from estimator.solution.run_log import RunLog
from smallbody.dataset.folder import Dataset, Observations

_TRIAL_STEPS = 4
_MAPLET_TOLERANCE = 10.0  # in chi-square: their first fit need only be near enough to edit


def fit_features(job: Job, scene: Reconstruction, radio_orbit: Model | None, degrees: Degrees) -> OpticalFit:
    """Return the converged joint fit of a reconstruction's tracks, with its outliers dropped."""
    with job.log.stage("Joint solution"):
        fit = fit_scene(job, scene, radio_orbit, degrees.solved)
        if scene.longitude_datum.is_measured:  # measure it again, on the far better geometry
            seen = landmarks_in(fit)
            again = scene_in_longitude_datum(job.dataset, seen.sightings.tracks, seen.poses)
            scene = replace(again, unchecked=scene.unchecked)
            fit = fit_scene(job, scene, radio_orbit, degrees.solved)
        fit_again = partial(fit_scene, scene=scene, radio_orbit=None, degree=degrees.solved)
        if not radio_orbit and (marked := with_thrust_marked(job, fit, fit_again)):
            job, fit = marked, fit_again(marked)
        fit = _with_all_views(job.dataset, fit, scene)
        unedited, misfit = landmarks_in(fit).sightings.tracks, fit.reduced_chi_square
        fit = edit_outliers(fit)
        refit = partial(_refit, job=job, scene=scene, radio_orbit=radio_orbit, degree=degrees.solved, misfit=misfit)
        check_time_scale(job.dataset, fit, refit, job.log)
    return OpticalFit(fit, degrees, scene.longitude_datum, unedited)


def fit_maplets(job: Job, optical: OpticalFit) -> OpticalFit:
    """Return the fit with maplets in place of its features, if the options ask for them."""
    if job.options.landmarks != "maplets":
        return optical
    with job.log.stage("Error model"):  # maplets are only as good as the poses that they are built on
        optical = optical.with_fit(
            calibrate(optical.fit, optical.unedited, optical.passes(job.dataset), job.options)[0]
        )
    with job.log.stage("Maplets"):
        folder = job.checkpoint.path.with_name("maplets") if job.checkpoint else None
        mapped = map_ground(job.dataset, optical.scene, landmarks_in(optical.fit), job.options, folder, job.log)
    with job.log.stage("Joint solution"):
        fit = solve(optical.fit.model, with_landmarks(optical.fit, mapped.landmarks), _MAPLET_TOLERANCE)
        return replace(optical, fit=edit_outliers(fit), unedited=mapped.landmarks.sightings.tracks, mapped=mapped)


def apply_shape_prior(job: Job, optical: OpticalFit) -> OpticalFit:
    """Return the fit with the field's prior centred on its own shape, if the options ask for that."""
    if not job.options.shape_prior:
        return optical
    with job.log.stage("Joint solution"):
        model, degree = optical.fit.model, optical.fit.model.field.degree
        so_far = replace(
            solution_of_landmarks(job.dataset, model.rotation, optical.scene, RunLog()), gravity=model.field
        )
        problem = replace(model.problem, field_prior=shape_prior(job.dataset, so_far, job.options.shape_prior, degree))
        model = with_degree(replace(model, problem=problem), job.options, degree)
        return optical.with_fit(solve(model, optical.fit.measurements))


def deliver(job: Job, optical: OpticalFit) -> Solution:
    """Return the solution under the error model that its own residuals give, with the delivered sigmas."""
    dataset, degree = job.dataset, optical.degrees.reported
    with job.log.stage("Error model"):
        assessment = assess(optical.fit, optical.unedited, optical.passes(dataset), job.options, degree, job.log)
    scene = optical.with_fit(assessment.fit).scene
    solution = solution_of_landmarks(dataset, assessment.fit.model.rotation, scene, job.log)
    summary = solution.summary | assessment.summary
    solution = replace(solution, landmark_sigmas_km=assessment.landmark_sigmas_km, summary=summary)
    if mapped := optical.mapped:
        count = int(np.sum(scene.tracks.label[scene.tracks.starts[:-1]] < mapped.count))
        solution = replace(
            solution, maplets=placed(mapped, scene, dataset.frames.row), summary=summary | {"maplets": count}
        )
    return solution_of_fit(assessment.fit, degree, "joint", job.log, solution)


def _with_all_views(dataset: Dataset, fit: Fit, scene: Reconstruction) -> Fit:
    """Return the fit with the views that the reconstruction could not check, now that the fit's poses can."""
    if scene.unchecked is None:
        return fit
    seen = landmarks_in(fit)
    tracks = scene.unchecked.select(np.isin(scene.unchecked.frame, seen.sightings.frames))
    tracks = without_mismatches(tracks, fit.model.camera, seen.poses).linked()
    landmarks = landmark_measurements(dataset, tracks, seen.poses, scene.longitude_datum, fit.model.problem)
    sightings = replace(landmarks.sightings, attitude_prior=seen.sightings.attitude_prior)  # longitude counts from it
    return linearize(fit.model, with_landmarks(fit, replace(landmarks, sightings=sightings)))


def _refit(
    dataset: Dataset, job: Job, scene: Reconstruction, radio_orbit: Model | None, degree: int, misfit: float
) -> Fit | None:
    """Return a fit of the same tracks under other times or positions, if a few steps do far better than `misfit`."""
    seen = scene.unchecked or scene.tracks
    measured = replace(dataset, observations=Observations(seen.frame, seen.label, seen.pixel_px, seen.sigma_px))
    again = reconstruct(measured, RunLog(), True, radio_position_km=radio_positions_km(dataset, radio_orbit))
    fit = fit_scene(Job(dataset, job.options, RunLog()), again, radio_orbit, degree, _TRIAL_STEPS)
    return edit_outliers(_with_all_views(dataset, fit, again)) if fit.reduced_chi_square < 0.5 * misfit else None
