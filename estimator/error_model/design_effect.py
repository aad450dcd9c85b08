"""What it costs that the views of one landmark err alike, when the fit takes them as independent.

Sample errors are carried through the fit's linear gain. The variance that they give the low degrees, over that from
independent errors of the stated sigmas, is the *design effect* (Kish 1965). It is what a jackknife would find, on
average. The estimator keeps its weights and widens its covariance P, so with the design effect D a forecast is
P + (D − 1) T, where T is the part of P that comes from the ties' noise.
"""

from itertools import pairwise

import numpy as np

from estimator.engine.cholesky import Cholesky
from estimator.engine.solver import Fit
from estimator.error_model.linear import LinearProblem
from estimator.measurements.landmarks.nuisance import NuisancePrior
from estimator.measurements.landmarks.residuals import LandmarkResiduals, landmarks_in
from estimator.measurements.landmarks.tie_equations import LANDMARKS_AT_ONCE
from smallbody.gravity import harmonics
from smallbody.numerics.arrays import Array, unit

_LOW_DEGREE = 4
_NO_SHARE = 1e-6


def design_effect(fit: Fit, errors_px: Array) -> float:
    """Return the factor on the ties' variance, at least 1, given k draws (n, 2, k) of their errors.

    The fit's ties must share no errors across landmarks.
    """
    columns = fit.model.parameters.columns.get(("coefficients", None))
    if columns is None or columns[0] >= fit.model.parameters.solved_count:
        return 1.0
    problem = LinearProblem(fit)
    tracks, solved = problem.landmarks.sightings.tracks, problem.solved_count
    ends = [*range(0, tracks.landmark_count, LANDMARKS_AT_ONCE), tracks.landmark_count]
    batches = (
        (slice(first, end), errors_px[tracks.starts[first] : tracks.starts[end]].astype(float))
        for first, end in pairwise(ends)
    )
    low = unit(problem.to_columns[columns[: harmonics.size(_LOW_DEGREE) - 4], :solved])
    given = np.sum((low @ problem.with_columns(batches)[0][:solved]) ** 2) / errors_px.shape[2]
    return max(1.0, float(given / max(np.sum((low @ tie_noise_root(fit)) ** 2), _NO_SHARE)))


def with_design_effect(fit: Fit, effect: float) -> Fit:
    """Return the fit with the ties' part of its covariance multiplied by `effect`."""
    if effect == 1.0:
        return fit
    root = fit.information.inverse_root[:, : fit.model.parameters.solved_count]
    return fit.widened(np.sqrt(effect - 1.0) * root @ tie_noise_root(fit))


def tie_noise_root(fit: Fit) -> Array:
    """Return a square root (solved, k) of T, in the coordinates in which the fit's own covariance is the identity."""
    pictures, root = landmarks_in(fit), fit.information.inverse_root[:, : fit.model.parameters.solved_count]
    kept = pictures.to_filter(pictures.basis) @ root
    shares, directions = np.linalg.eigh(kept.T @ pictures_normals(pictures)[1] @ kept)
    return np.asarray(directions[:, shares > _NO_SHARE] * np.sqrt(shares[shares > _NO_SHARE]))


def pictures_normals(
    pictures: LandmarkResiduals, prior: NuisancePrior | None = None, tie_weight: float = 1.0
) -> tuple[Array, Array]:
    """Return the pictures' normal matrix on the columns that stay, and the part of it that is the ties' own rows.

    The nuisance parameters are eliminated under their own prior or this one, and with this weight on the ties.
    """
    is_own, prior = prior is None and tie_weight == 1.0, prior or pictures.sightings.prior
    ties, direct = pictures.equations(pictures.ties, pictures.basis), pictures.prior_rows(prior)
    equations = ties.plus(prior.equations(direct), 1.0 / tie_weight)
    factor = pictures.factor if is_own else Cholesky(pictures.sightings.fronts, equations.pieces)
    normal, absorbed = equations.eliminated(factor)
    rows = -prior.whitening @ factor.back_solve(absorbed)
    rows[:, -direct.shape[1] :] += direct
    return tie_weight * normal[:-1, :-1], (tie_weight * normal - rows.T @ rows)[:-1, :-1]
