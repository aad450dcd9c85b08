"""From a converged fit of pictures to the one that is delivered."""

from dataclasses import dataclass
from typing import Any

from estimator.engine.solver import Fit
from estimator.error_model.calibration import as_declared, calibrate
from estimator.error_model.findings import (
    contradictions,
    error_table,
    gross_contradictions,
    not_in_doubt,
    widening_notice,
)
from estimator.error_model.sigmas import Quantities, check_sigmas, is_too_large
from estimator.geometry.tracks import Tracks
from estimator.measurements.landmarks.residuals import landmarks_in
from estimator.solution.run_log import RunLog
from smallbody.numerics.arrays import Array
from smallbody.options import EstimatorOptions


@dataclass(frozen=True, eq=False)
class Assessment:
    """A fit of pictures as it is delivered, with its landmarks' sigmas (n, 3) on the body's axes."""

    fit: Fit  # under the learned error model, with the delivered covariance
    landmark_sigmas_km: Array
    summary: dict[str, Any]  # `error_model`, `sigmas` and `converged`, for `solution.json`


def assess(
    fit: Fit, unedited: Tracks, passes: list[Array], options: EstimatorOptions, degree: int, log: RunLog
) -> Assessment:
    """Return the fit under its learned error model, with its sigmas checked, and warn of all that was found.

    `unedited` are the fit's tracks before outliers were dropped, `passes` the frames of each pass, and `degree` the
    last that is reported.
    """
    naive = as_declared(fit, passes, options)
    declared = Quantities.of(naive.model, degree, landmarks_in(naive).sightings.time_tdb_s).sigmas(
        naive.covariance_root
    )
    solved, calibration = calibrate(fit, unedited, passes, options)
    result = check_sigmas(solved, degree)
    # The likelihood takes the error model at its word. What the jackknife cannot confirm, the ties' errors feigned.
    if trusted := not_in_doubt(result.fit, calibration):
        solved, calibration = calibrate(fit, unedited, passes, options, trusted)
        result = check_sigmas(solved, degree)
    faults = list(gross_contradictions(result.fit, calibration))
    for message in filter(None, (*faults, *contradictions(result.fit, calibration), widening_notice(result.sigmas))):
        log.warn(message)
    if is_too_large(result.fit):
        log.warn(
            "The frames are so many that the jackknives were made on runs of them, 1,200 frames at most. An error that "
            "all visits to a region share may then count for too little."
        )
    columns = {"declared": declared, **result.sigmas}
    summary = {
        "converged": not faults,
        "error_model": error_table(result.fit, calibration),
        "sigmas": {line: {name: column.get(line) for name, column in columns.items()} for line in columns["formal"]},
    }
    return Assessment(result.fit, result.landmark_sigmas_km, summary)
