"""The first joint fit: from a radio orbit, a reconstruction or both, to one model that all the measurements share."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from estimator.diagnostics.observability import refuse_undetermined
from estimator.engine.kinds import Measurements
from estimator.engine.model import Model, Problem
from estimator.engine.priors import build_model
from estimator.engine.solver import Fit, solve_roughly
from estimator.geometry.cutting import cut_but_anchored, cut_by_pass
from estimator.geometry.passes import split_passes
from estimator.initial_orbit.first_poses import orbit_through
from estimator.initial_orbit.from_doppler import radio_problem
from estimator.initial_orbit.from_poses import initial_orbit, landmark_measurements, marked_arcs
from estimator.measurements.landmarks.residuals import Landmarks, landmarks_in
from estimator.measurements.registry import read_measurements
from estimator.methods.joint.job import Job
from estimator.reconstruction.scene import Reconstruction
from smallbody.dataset.folder import Dataset
from smallbody.errors import SolutionError
from smallbody.numerics.arrays import Array

_MOST_STEPS = 25


def fit_radio(job: Job, radio_orbit: Model, degree: int) -> Fit:
    """Return a rough fit, to `degree`, of a dataset that has no pictures."""
    model, kinds = _model_and_measurements(job, radio_orbit.problem, [radio_orbit], degree)
    refuse_undetermined(model, kinds)
    return solve_roughly(model, kinds, _MOST_STEPS)


def fit_scene(
    job: Job, scene: Reconstruction, radio_orbit: Model | None, degree: int, most_steps: int = _MOST_STEPS
) -> Fit:
    """Return a rough fit, to `degree`, of a reconstruction's tracks and of all the dataset's other measurements."""
    dataset = job.dataset
    optical_orbit = _orbit_of_untracked_frames(job, scene, radio_orbit)
    starts = [orbit for orbit in (optical_orbit, radio_orbit) if orbit]
    problem = starts[0].problem
    if radio_orbit:
        problem = radio_problem(dataset, optical_orbit.problem.arcs if optical_orbit else ())[0]
    elif dataset.frames.icrf_from_camera is None and (near := orbit_through(dataset, scene.tracks, scene.poses)):
        starts, scene = [*starts, near.fit.model], replace(scene, poses=near.rough.poses)
    if scene.longitude_datum.is_measured and not dataset.catalogue:
        problem = replace(problem, longitude_sigma_rad=scene.longitude_datum.sigma_rad)
    model, others = _model_and_measurements(job, problem, starts, degree)
    tracks = scene.tracks
    if scene.unchecked:  # all the views join the fit later, so this one need only bring the poses near
        tracks = cut_but_anchored(tracks, split_passes(dataset.frames, tracks.frames), len(dataset.frames))
    landmarks = landmark_measurements(dataset, tracks, scene.poses, scene.longitude_datum, problem)
    refuse_undetermined(model, [landmarks, *others])
    # Without attitudes, only ties across passes would hold longitude.
    if optical_orbit and dataset.frames.icrf_from_camera is not None and not dataset.catalogue:
        model, landmarks = _fit_within_passes(dataset, model, landmarks, others, most_steps)
    return solve_roughly(model, [landmarks, *others], most_steps)


def radio_positions_km(dataset: Dataset, radio_orbit: Model | None) -> Array | None:
    """Return where radio tracking puts each frame (n, 3), ICRF; NaN outside its arcs, and None without tracking."""
    if radio_orbit is None:
        return None
    time_tdb_s, position_km = dataset.frames.time_tdb_s, np.full((len(dataset.frames), 3), np.nan)
    inside = radio_orbit.problem.covers(time_tdb_s)
    position_km[inside] = radio_orbit.states(time_tdb_s[inside])[:, :3]
    return position_km


def _orbit_of_untracked_frames(job: Job, scene: Reconstruction, radio_orbit: Model | None) -> Model | None:
    """Return arcs of their own for the frames that no radio arc holds, if there are enough of those."""
    dataset, used = job.dataset, scene.frames
    if radio_orbit:
        used = used[~radio_orbit.problem.covers(dataset.frames.time_tdb_s[used])]
        if len(used) <= 2:
            return None
    orbit = initial_orbit(dataset, used, scene.poses, scene.longitude_datum)
    if (extra := len(orbit.problem.arcs) - len(marked_arcs(dataset.frames.select(used).arc, len(used)))) > 0:
        job.log.warn(f"No one orbit fits all of an arc, so {extra} more were started. Was there thrust within it?")
    return orbit


def _model_and_measurements(
    job: Job, problem: Problem, starts: list[Model], degree: int
) -> tuple[Model, list[Measurements]]:
    problem, kinds = read_measurements(job.dataset, problem)
    model = build_model(problem, job.options, degree)
    for start in starts:
        model = model.initialized_from(start)
    return model, kinds


def _fit_within_passes(
    dataset: Dataset, model: Model, landmarks: Landmarks, others: list[Measurements], most_steps: int
) -> tuple[Model, Landmarks]:
    """Return a nearer start, from the ties within each pass. Ties across passes may have next to no baseline."""
    tracks = landmarks.sightings.tracks
    within = cut_by_pass(tracks, split_passes(dataset.frames, tracks.frames), len(dataset.frames)).linked()
    if len(within.frames) > 0.5 * len(tracks.frames):
        with suppress(SolutionError):
            fit = solve_roughly(model, [landmarks.with_tracks(within), *others], most_steps)
            return fit.model, replace(landmarks, body_from_camera=landmarks_in(fit).poses.body_from_camera)
    return model, landmarks
