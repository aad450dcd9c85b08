"""A fit's last linearisation, solved again under other priors or with some ties left out."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from estimator.engine.cholesky import Cholesky
from estimator.engine.solver import Fit
from estimator.measurements.landmarks.nuisance import NormalEquations, NuisancePrior
from estimator.measurements.landmarks.residuals import landmarks_in
from smallbody.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Reduction:
    """All the normal equations in the coordinates of a `LinearProblem`, with the nuisance parameters eliminated."""

    normal: Array  # the last row and column are the residual's
    factor: Cholesky
    border: Array  # half solved, and still by the columns of `LandmarkResiduals.equations`
    to_coordinates: Array

    @cached_property
    def absorbed(self) -> Array:
        """The nuisance parameters' half-solved border, by coordinates and then the residual."""
        return np.asarray(self.border @ self.to_coordinates)


class LinearProblem:
    """A fit's normal equations, kept in parts so that the pictures' part can be replaced.

    Its coordinates are y = R δ for the solved columns, where R is the fit's square-root information, so that the fit's
    own normal matrix is the identity. That makes normal equations safe to form. The considered columns follow, as they
    are and with no prior. `nominal` is the problem with nothing replaced.
    """

    def __init__(self, fit: Fit) -> None:
        self.landmarks, self.solved_count = landmarks_in(fit), fit.model.parameters.solved_count
        solved, seen = self.solved_count, self.landmarks
        self.to_columns = np.eye(fit.information.triangle.shape[1])  # the residual is last, and stays itself
        self.to_columns[:solved, :solved] = fit.information.inverse_root[:solved, :solved]
        self.to_coordinates = linalg.block_diag(seen.to_filter(seen.basis), 1.0) @ self.to_columns
        self.ties = seen.equations(seen.ties, seen.basis)
        root = fit.information.triangle @ self.to_columns
        self.others = np.zeros_like(self.to_columns)
        own = self.reduced(self.with_prior(seen.sightings.prior), seen.factor)
        self.others = root.T @ root - own.normal  # the other kinds of measurement, and the blocks' priors
        self.nominal = replace(own, normal=root.T @ root)

    def with_prior(self, prior: NuisancePrior) -> NormalEquations:
        """Return the normal equations of all the ties, with this prior on their nuisance parameters."""
        return self.ties.plus(prior.equations(self.landmarks.prior_rows(prior)))

    def with_columns(self, batches: Iterable[tuple[slice, Array]]) -> tuple[Array, Array]:
        """Return further columns' products with the coordinates and the residual, and with themselves.

        The nuisance parameters are eliminated. The batches are those of `TieEquations.products_with`.
        """
        by_kept, by_nuisance, own = self.landmarks.with_columns(batches)
        absorbed = self.nominal.factor.half_solve(by_nuisance)
        return self.to_coordinates.T @ (by_kept - self.nominal.border.T @ absorbed), own - absorbed.T @ absorbed

    def reduced(self, equations: NormalEquations, factor: Cholesky | None = None) -> Reduction:
        """Return the whole problem with these equations in place of the pictures' own, less its nuisance parameters."""
        factor = factor or Cholesky(self.landmarks.sightings.fronts, equations.pieces)
        normal, absorbed = equations.eliminated(factor)
        normal = self.others + self.to_coordinates.T @ normal @ self.to_coordinates
        return Reduction(normal, factor, absorbed, self.to_coordinates)
