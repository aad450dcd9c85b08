"""Turning a fit or a reconstruction into a `Solution`, with warnings of all that it could not determine."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from estimator.diagnostics.resolved_degree import prior_sigma_by_degree, resolved, unconstrained_sigmas
from estimator.diagnostics.soundness import diagnose
from estimator.engine.solver import Fit
from estimator.error_model.sigmas import position_sigmas_km
from estimator.reconstruction.scene import Reconstruction
from estimator.solution.contents import Covariance, Residuals, Solution
from estimator.solution.run_log import RunLog
from smallbody.astronomy.rotation import Rotation
from smallbody.dataset.folder import Dataset
from smallbody.gravity import harmonics
from smallbody.gravity.field import GravityField, rms_by_degree
from smallbody.numerics.arrays import rms, transposed

_NO_PICTURES = {"frames_used": 0, "landmarks": 0, "reprojection_rms_px": None}
_ROTATION_SIGMAS = {
    "pole_ra_deg": "pole_ra_sigma_deg",
    "pole_dec_deg": "pole_dec_sigma_deg",
    "spin_deg_per_day": "spin_sigma_deg_per_day",
}


def solution_of_fit(fit: Fit, degree: int, method: str, log: RunLog, posed: Solution | None = None) -> Solution:
    """Return the solution of a fit: its field to `degree`, covariance, orbit, residuals, summary and warnings.

    `posed` holds what is known of the solution already: its poses, any landmarks, and any reason to distrust it. Its
    summary and its list of residuals are added to in place.
    """
    model, solution = fit.model, posed or Solution()
    for table in (table for kind in fit.linearized for table in kind.tables()):
        solution.residuals.append(table)
        if len(table.components) == 1:
            solution.summary[f"{table.name.lower()}_used"] = len(table.time_tdb_s)
            solution.summary[f"{table.name.lower()}_rms_{table.unit.replace('/', '_')}"] = rms(table.values)
    if solution.tracks:
        solution.summary["focal_px"] = model.camera.focal_px
    if solution.poses:
        poses = replace(solution.poses, position_sigma_km=position_sigmas_km(fit, solution.poses.time_tdb_s))
        solution = replace(solution, poses=poses)
    trusted = diagnose(fit, degree, log)
    body, spectrum = model.problem.description.body, rms_by_degree(unconstrained_sigmas(fit))
    summary = (
        _NO_PICTURES
        | solution.summary
        | {
            "method": method,
            "converged": trusted and solution.converged,
            "body": body.name,
            "degree": degree,
            "solved_degree": model.field.degree,
            "resolved_degree": min(resolved(fit), degree),
            "kaula_constant": body.kaula_constant,
            "unconstrained_sigma_rms_by_degree": {n: spectrum[n] for n in range(2, degree + 1)},
            "prior_sigma_by_degree": prior_sigma_by_degree(fit),
            "reduced_chi_square": fit.reduced_chi_square,
            "arcs": len(model.problem.arcs),
            "anchor_tdb_s": model.problem.anchor_tdb_s,
            "rotation": asdict(model.rotation),
        }
        | {key: _sigma_of(fit, label) for label, key in _ROTATION_SIGMAS.items()}
    )
    return replace(
        solution,
        gravity=field_with_sigmas(fit).to_degree(degree),
        covariance=global_covariance(fit),
        trajectory=[segment for path in model.trajectories for segment in path.segments()],
        summary=summary | log_summary(log),
    )


def solution_of_scene(dataset: Dataset, scene: Reconstruction, log: RunLog) -> Solution:
    """Return the solution of a reconstruction alone: poses and landmarks, with any sigmas, and no gravity field."""
    body, precision = dataset.description.body, scene.precision
    rotation = scene.rotation or body.rotation
    solution = solution_of_landmarks(dataset, rotation, scene, log)
    summary = {"method": "reconstruct", "converged": scene.fits, "body": body.name, "resolved_degree": 1}
    if not scene.fits:
        log.warn(f"The poses do not explain the tracks: they miss by {scene.reprojection_rms_px:.2g} px RMS.")
    if precision and solution.poses:
        poses = replace(solution.poses, position_sigma_km=precision.position_sigma_km)
        solution = replace(solution, poses=poses, landmark_sigmas_km=precision.landmark_sigmas_km)
        summary["scale_source"] = precision.scale_source
        for notice in precision.notices(scene.longitude_datum):
            log.warn(notice)
    return replace(solution, summary=solution.summary | summary | {"rotation": asdict(rotation)} | log_summary(log))


def solution_of_landmarks(dataset: Dataset, rotation: Rotation, scene: Reconstruction, log: RunLog) -> Solution:
    """Return the optical part of a solution: poses in the ICRF, landmarks in the body frame, tracks and residuals.

    `rotation` takes the scene's poses from the body frame to the ICRF. Frames without tracks are logged as skipped.
    """
    tracks, poses, points_km, residual_px = scene.tracks, scene.poses, scene.points_body_km, scene.residual_px
    if scene.longitude_datum.source == "none":
        log.warn(
            "Longitude is arbitrary: without attitudes, tracks cannot tell it, and neither shading nor a "
            "[named_landmark] gave it. Zonal terms and each degree's power hold; other terms are turned about the pole."
        )
    used, frames = tracks.frames, dataset.frames
    log.skip_frames(dict.fromkeys(np.delete(frames.row, used).tolist(), "without enough ties"))
    log.warn_of_skipped(len(frames))
    time_tdb_s = frames.time_tdb_s[used]
    estimated = replace(
        frames.select(used),
        position_km=rotation.to_icrf(time_tdb_s, poses.position_body_km[used]),
        icrf_from_camera=transposed(rotation.body_from_icrf(time_tdb_s)) @ poses.body_from_camera[used],
    )
    sigmas = np.repeat(tracks.sigma_px[:, None], 2, axis=1)
    residuals = Residuals("Landmark", "px", ("column", "row"), frames.time_tdb_s[tracks.frame], residual_px, sigmas)
    summary = {
        "frames": len(frames),
        "frames_used": len(used),
        "focal_px": dataset.camera.focal_px,
        "landmarks": tracks.landmark_count,
        "observations": len(tracks),
        "reprojection_rms_px": rms(residual_px),
        "longitude_anchor": scene.longitude_datum.source,
    }
    if scene.longitude_datum.is_measured:
        summary["longitude_sigma_deg"] = np.degrees(scene.longitude_datum.sigma_rad)
    return Solution(poses=estimated, landmarks_body_km=points_km, summary=summary, tracks=tracks, residuals=[residuals])


def field_with_sigmas(fit: Fit) -> GravityField:
    """Return the fit's field to its solved degree, with the delivered sigmas of GM and the coefficients; 0 if fixed."""
    field, columns, sigmas = fit.model.field, fit.model.parameters.columns, np.sqrt(np.diag(fit.covariance))
    series = np.zeros(harmonics.size(field.degree))
    if ("coefficients", None) in columns:
        series[4:] = sigmas[columns["coefficients", None]]
    gm_sigma = float(sigmas[columns["gm", None][0]]) if ("gm", None) in columns else 0.0
    return replace(field, sigmas=series, gm_sigma_km3_s2=gm_sigma, anchor_tdb_s=float(fit.model.problem.anchor_tdb_s))


def _sigma_of(fit: Fit, label: str) -> float | None:
    """Return the delivered sigma of the parameter with this label, or None if it is held fixed."""
    labels = fit.model.parameters.labels
    return float(np.sqrt(np.diag(fit.covariance)[labels.index(label)])) if label in labels else None


def global_covariance(fit: Fit) -> Covariance:
    """Return the names, values and delivered covariance of the solved and considered parameters that no arc owns."""
    parameters = fit.model.parameters
    shared = [columns for (_, arc), columns in parameters.columns.items() if arc is None]
    columns, labels = np.concatenate([np.zeros(0, int), *shared]), parameters.labels
    return Covariance(
        [labels[k] for k in columns],
        parameters.gathered("value")[columns],
        fit.covariance[np.ix_(columns, columns)],
    )


def log_summary(log: RunLog) -> dict[str, Any]:
    """Return the summary's entries that come from the log: skipped frames, warnings and the time of each stage."""
    return {
        "frames_skipped": log.skipped_frames,
        "warnings": log.warnings,
        "timings_s": {stage: round(seconds, 3) for stage, seconds in log.timings_s.items()},
    }
