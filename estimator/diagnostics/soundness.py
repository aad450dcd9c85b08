"""Whether a fit can be trusted, and what it leaves undetermined."""

import numpy as np

from estimator.diagnostics.observability import has_scale
from estimator.diagnostics.resolved_degree import resolved
from estimator.engine.solver import Fit
from estimator.engine.turning import LONGITUDE
from estimator.measurements.landmarks.residuals import LandmarkResiduals
from estimator.measurements.radio import RadioResiduals
from estimator.solution.run_log import RunLog
from smallbody.gravity import harmonics
from smallbody.numerics.arrays import rms

_WORST_EXCESS = 2.0  # of residuals over their sigmas, beyond what chance allows
_WORST_PIXELS = 1.5
_NOTED_WIDENING, _WORST_WIDENING = 1.25, 3.0  # of the sigmas that came with measurements


def diagnose(fit: Fit, degree: int, log: RunLog) -> bool:
    """Return whether the fit's numbers may be used, and warn of all that is wrong or, up to `degree`, undetermined."""
    found = faults(fit)
    for message in (*found, *_undetermined(fit, degree)):
        log.warn(message)
    return not found


def _beyond_chance(ratio: float, count: float) -> bool:
    """Return whether the RMS of `count` whitened residuals exceeds 2 by more than chance allows, 3 / √count."""
    return bool(ratio > _WORST_EXCESS + 3.0 / np.sqrt(max(count, 1.0)))


def faults(fit: Fit) -> list[str]:
    """Return the reasons why the fit's numbers should not be used, as messages. A sound fit has none.

    It may not have converged, its residuals may far exceed their sigmas, a parameter may be over 6 sigmas from its
    prior, or the field may be far rougher than its prior allows.
    """
    found, parameters = [], fit.model.parameters
    if not fit.converged:
        found.append(f"The fit did not converge in {fit.iterations} steps. Do not use its numbers.")
    for kind in fit.linearized:
        if isinstance(kind, LandmarkResiduals):
            found += _optical_faults(kind)
        elif _beyond_chance(ratio := np.sqrt(kind.cost / max(kind.degrees_of_freedom, 1.0)), kind.degrees_of_freedom):
            found.append(
                f"The {kind.name} residuals are {ratio:.1f} times their sigmas, so the formal errors are too small. "
                "Look for unmarked thrust, a wrong force model or too low a degree."
            )
    for block in parameters.active:
        pull = (block.value - block.prior) / block.sigma
        if block.kind != "coefficients" and np.abs(pull).max() > 6.0:
            worst = int(np.argmax(np.abs(pull)))
            found.append(
                f"{block.labels[worst]} came out {abs(pull[worst]):.0f} sigma from its prior. One of them is wrong."
            )
    field = parameters.blocks["coefficients", None]
    if _beyond_chance((ratio := rms((field.value - field.prior) / field.sigma)) / 1.5, len(field.value)):
        found.append(
            f"The field came out {ratio:.1f} times as rough as its prior allows. "
            "Either kaula_constant is too small, or the field has soaked up thrust or a wrong model."
        )
    return found


def _optical_faults(kind: LandmarkResiduals) -> list[str]:
    faults, seen = [], kind.sightings
    if (miss_px := rms(kind.residual_px)) > max(_WORST_PIXELS, 3.0 * seen.stated_sigma_px):
        faults.append(
            f"Landmarks miss by {miss_px:.1f} px RMS, so the model does not explain the pictures. "
            "Check the camera, the times, the body's rotation and the arcs."
        )
    elif (widening := _widening(kind)) > _WORST_WIDENING:
        faults.append(
            f"Landmarks miss by {widening:.1f} times their sigma_px. Either that is too small, or the camera, the "
            "times, the positions or attitude_sigma_urad are wrong."
        )
    if _beyond_chance(ratio := rms(kind.attitude_misfits), len(kind.attitude_misfits)):
        faults.append(
            f"The pictures disagree with the measured attitudes by {ratio:.1f} times attitude_sigma_urad. "
            "Look for unmarked thrust, or a wrong sigma, pole, spin, focal length or time scale."
        )
    return faults


def _widening(kind: LandmarkResiduals) -> float:
    """Return the factor by which editing widened the sigmas of a dataset's own measurements; 1 if it has none."""
    seen = kind.sightings
    return rms(seen.tracks.sigma_px) / seen.stated_sigma_px if seen.is_supplied else 1.0


def _undetermined(fit: Fit, degree: int) -> list[str]:
    """Return warnings of what a fit leaves to its priors, and of sigmas that were or should be wider."""
    notes, model, parameters = [], fit.model, fit.model.parameters
    sigmas, reach = np.sqrt(np.diag(fit.covariance)), resolved(fit)
    if ("coefficients", None) in parameters.columns and reach < degree:
        notes.append(_unresolved(fit, reach))
    gm = parameters.blocks["gm", None]
    unscaled = not has_scale(fit.measurements)
    if gm.key in parameters.columns and (unscaled or sigmas[parameters.columns[gm.key][0]] > 0.9 * gm.sigma[0]):
        why = "pictures cannot give scale" if unscaled else "the data are too weak"
        notes.append(f"GM is the prior's, because {why}. Its uncertainty is in every sigma.")
    for kind in fit.linearized:
        if isinstance(kind, LandmarkResiduals) and _NOTED_WIDENING < _widening(kind) <= _WORST_WIDENING:
            notes.append(f"Landmarks miss by {_widening(kind):.1f} times their sigma_px, which was widened to suit.")
        if isinstance(kind, RadioResiduals) and len(doppler := kind.whitened[~kind.radio.is_range]) > 100:
            memory = doppler[1:] @ doppler[:-1] / (doppler @ doppler)
            if memory > 0.1 + 4.0 / np.sqrt(len(doppler)) and rms(doppler) > 0.1:
                notes.append(
                    f"Doppler residuals run on from count to count (correlation {memory:.2f}), as red noise or a "
                    "missing force makes them. The formal sigmas take them as white, and are too small."
                )
    if (turn := parameters.columns.get(LONGITUDE)) is not None:  # what all arcs share is no fault of one
        sigmas = np.sqrt(np.abs(sigmas**2 - (fit.covariance[turn[0]] / sigmas[turn[0]]) ** 2))
    for number, arc in enumerate(model.problem.arcs):
        columns = parameters.columns.get(("state", number))
        if columns is not None and sigmas[columns[:3]].max() > 0.05 * np.linalg.norm(arc.state[:3]):
            notes.append(f"Arc {number} has too few measurements to fix its orbit. Do not use its positions.")
    return notes


def _unresolved(fit: Fit, reach: int) -> str:
    arcs, field = fit.model.problem.arcs, fit.model.field
    span_s = sum(arc.end_tdb_s - arc.start_tdb_s for arc in arcs)
    radius_km = min(np.linalg.norm(path.step_states[:, :3], axis=1).mean() for path in fit.model.trajectories)
    orbits = span_s / (2.0 * np.pi * np.sqrt(radius_km**3 / field.gm_km3_s2))
    span = f"{span_s / 60:.0f} minutes" if span_s < 7200 else f"{span_s / 3600:.0f} hours"
    where = f"({orbits:.3g} orbits) at {radius_km:.4g} km"
    lowest_km = min(np.linalg.norm(path.step_states[:, :3], axis=1).min() for path in fit.model.trajectories)
    if lowest_km < 0.8 * radius_km:  # an ellipse or a fly-by, for which no mean radius can stand
        radius_km, where = lowest_km, f"and come down to {lowest_km:.4g} km"
    why = (
        f"the data span {span} {where}, where degree {reach + 1} is "
        f"{(radius_km / field.radius_km) ** (reach + 1):.0f} times weaker than at the reference radius"
    )
    if reach >= 2:
        return f"Degrees above {reach} are not resolved, and are mostly the prior: {why}."
    column = fit.model.parameters.columns["coefficients", None][harmonics.cosine_index(2, 0) - 4]
    if np.sqrt(fit.covariance[column, column]) < 0.2 * abs(field.j2):
        return f"J2 is measured, but no whole degree is resolved: {why}."
    return f"No harmonic is resolved, so the coefficients are the prior's and not a measurement: {why}."
