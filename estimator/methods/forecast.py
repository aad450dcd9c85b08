"""Covariance analysis: the joint method, linearised once about a known orbit and field, with nothing solved."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from estimator.diagnostics.observability import refuse_undetermined
from estimator.diagnostics.resolved_degree import Degrees, prior_sigma_by_degree, sensitive_degree, unconstrained_sigmas
from estimator.engine.model import Arc, Model, Problem
from estimator.engine.priors import absent_blocks_notice, build_model
from estimator.engine.solver import Fit, linearize
from estimator.error_model.budget import Budget, informed_with_budget
from estimator.error_model.components import ErrorModel
from estimator.error_model.design_effect import design_effect, with_design_effect
from estimator.error_model.slide import learn_slide
from estimator.geometry.passes import split_passes
from estimator.geometry.poses import Poses, triangulate
from estimator.geometry.tracks import Tracks
from estimator.initial_orbit.from_doppler import radio_problem
from estimator.initial_orbit.from_poses import landmark_measurements, marked_arcs
from estimator.measurements.landmarks.residuals import Landmarks, landmarks_in
from estimator.measurements.registry import read_measurements
from estimator.methods.results import field_with_sigmas, global_covariance
from estimator.sfm.longitude import find_longitude_datum
from estimator.solution.contents import Covariance
from smallbody.dataset.folder import Dataset
from smallbody.dynamics.trajectory import Trajectory
from smallbody.errors import SolutionError
from smallbody.gravity import harmonics
from smallbody.gravity.field import GravityField
from smallbody.numerics.arrays import Array
from smallbody.options import EstimatorOptions


@dataclass(frozen=True, eq=False)
class Nominal:
    """A planned campaign: measurements without noise, and the orbits and poses at which to linearise."""

    dataset: Dataset
    trajectories: Sequence[Trajectory]  # one for each phase, in order of time; their forces hold the field
    position_body_km: Array  # of each frame
    body_from_camera: Array
    shared_px: tuple[float, float, float] = (0.0, 0.0, 0.0)  # sigmas of the slide, and within and between visits
    sample_errors_px: Array | None = None  # (n, 2, k): draws of the other errors, in the order of the tracks' rows


@dataclass(frozen=True, eq=False)
class Precision:
    """The formal precision of a campaign, if its errors are as its dataset declares."""

    field: GravityField  # the nominal one to the reported degree, with its sigmas
    unconstrained_sigmas: Array  # each degree's without its own Kaula prior
    covariance: Covariance
    prior_sigma_by_degree: dict[int, float | None]
    budget: Budget | None


def forecast_precision(
    nominal_to_degree: Callable[[int], Nominal],
    options: EstimatorOptions,
    tracked_radii: Iterable[float],
    with_budget: bool = False,
) -> Precision:
    """Return the precision that the joint method would report for a campaign, under its declared errors.

    The covariance is (Aᵀ W A + P₀⁻¹)⁻¹, for the partials A, the weights W and the prior covariance P₀, with the share
    of any consider parameters added.

    `nominal_to_degree` gives the campaign in a field cut at the solved degree, so that the model flies exactly the
    orbit that was measured. `tracked_radii` are those of the orbits with radio tracking, in reference radii.
    """
    degrees = Degrees.first(options, sensitive_degree(tracked_radii))
    while True:
        fit, effect = _linearized(nominal_to_degree(degrees.solved), options, degrees.solved)
        budget = informed_with_budget(fit, degrees.reported, effect) if with_budget else None
        if not (higher := degrees.raised(fit, options)):
            break
        degrees = higher
    fit = with_design_effect(fit, effect)
    if notice := absent_blocks_notice(fit.model, options):
        warnings.warn(notice, stacklevel=2)
    unconstrained = unconstrained_sigmas(fit)[: harmonics.size(degrees.reported)]
    field = field_with_sigmas(fit).to_degree(degrees.reported)
    return Precision(field, unconstrained, global_covariance(fit), prior_sigma_by_degree(fit), budget)


def _linearized(nominal: Nominal, options: EstimatorOptions, degree: int) -> tuple[Fit, float]:
    """Return the campaign linearised at its truth, and the design effect of its ties."""
    problem, kinds = read_measurements(nominal.dataset, _problem(nominal))
    if landmarks := _landmarks(nominal, problem):
        kinds = [landmarks, *kinds]
    elif not nominal.dataset.passes:
        raise SolutionError("No landmark is seen twice. Take more frames a pass, so that they overlap.")
    forces, parameters = nominal.trajectories[0].forces, build_model(problem, options, degree).parameters
    parameters = parameters.with_value(("coefficients", None), forces.field.to_degree(degree).coefficients[4:])
    if forces.wobble:
        parameters = parameters.with_value(("wobble", None), np.array(forces.wobble.amplitudes))
    model = Model(problem, parameters)
    refuse_undetermined(model, kinds)
    fit = linearize(model, kinds)
    if not landmarks or (errors_px := nominal.sample_errors_px) is None:
        return fit, 1.0
    effect = design_effect(fit, errors_px) if len(errors_px) == len(landmarks.sightings.tracks) else 1.0
    return _with_tie_errors(fit, nominal, options), effect


def _with_tie_errors(fit: Fit, nominal: Nominal, options: EstimatorOptions) -> Fit:
    """Return the fit under the error model that the joint method would learn from such ties."""
    (slide_px, within_px, revisit_px), seen = nominal.shared_px, landmarks_in(fit)
    slide = learn_slide(fit.model, fit.measurements, seen.lighting, slide_px)[0] if slide_px else None
    noise, sigmas = seen.sightings.attitude_prior.noise, {"slide": slide_px} if slide else {}
    passes = split_passes(nominal.dataset.frames, seen.sightings.frames)
    return linearize(*ErrorModel(noise, None, within_px, revisit_px, sigmas, slide).on_fit(fit, passes, options))


def _problem(nominal: Nominal) -> Problem:
    """Return the dataset's radio arcs, with an arc for each run of frames in a phase that has no tracking."""
    dataset, frames, arcs = nominal.dataset, nominal.dataset.frames, []
    tracked_tdb_s = (
        [arc.start_tdb_s for arc in dataset.description.tracking.arcs] if dataset.description.tracking else []
    )
    for rows in marked_arcs(frames.arc, len(frames)) if len(frames) else ():
        times = frames.time_tdb_s[rows]
        path = next(path for path in nominal.trajectories if times[0] <= path.end_tdb_s)
        if not any(path.start_tdb_s <= start_tdb_s <= path.end_tdb_s for start_tdb_s in tracked_tdb_s):
            arcs.append(Arc(times[0], times[-1], path.states(times[:1])[0]))
    if dataset.passes:
        return radio_problem(dataset, tuple(arcs))[0]
    return Problem(dataset.description, dataset.sun_km, float(np.median(frames.time_tdb_s)), tuple(arcs))


def _landmarks(nominal: Nominal, problem: Problem) -> Landmarks | None:
    dataset, poses = nominal.dataset, Poses(nominal.position_body_km, nominal.body_from_camera)
    if dataset.observations is None:
        return None
    if not len(tracks := Tracks.of(*dataset.observations, dataset.catalogue.landmark if dataset.catalogue else None)):
        return None
    points_km = triangulate(tracks, dataset.camera.rays(tracks.pixel_px), poses)
    return landmark_measurements(
        dataset, tracks, poses, find_longitude_datum(dataset, tracks, poses, points_km), problem
    )
