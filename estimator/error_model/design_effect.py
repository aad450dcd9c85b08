"""What it costs that the views of one landmark err alike, when the fit takes them as independent.

Sample errors are carried through the fit's linear gain, beside independent ones of the stated sigmas. The ratio of the
variances that they give the low degrees is the *design effect* (Kish 1965). It is what a jackknife would find, on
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
    problem, rng = LinearProblem(fit), np.random.default_rng(0)
    tracks = problem.landmarks.sightings.tracks

    def batch(first: int, end: int) -> tuple[slice, Array]:
        rows = slice(tracks.starts[first], tracks.starts[end])
        white_px = tracks.sigma_px[rows, None, None] * rng.standard_normal(errors_px[rows].shape, np.float32)
        return slice(first, end), np.concatenate([errors_px[rows], white_px], axis=2)

    ends = [*range(0, tracks.landmark_count, LANDMARKS_AT_ONCE), tracks.landmark_count]
    cross = problem.with_columns(batch(*each) for each in pairwise(ends))[0][: problem.solved_count]
    moves = unit(problem.to_columns[columns[: harmonics.size(_LOW_DEGREE) - 4], : problem.solved_count]) @ cross
    given, white = (np.sum(half**2) for half in np.split(moves, 2, axis=1))
    return max(1.0, float(given / white))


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
