"""Gauss–Newton iteration over any mix of measurement kinds."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from estimator.engine.kinds import Linearization, Measurements
from estimator.engine.model import Model
from estimator.engine.srif import Information, assemble
from estimator.engine.turning import priors_by_longitude, stepped
from smallbody.errors import SolutionError
from smallbody.numerics.arrays import Array
from smallbody.numerics.workers import serial_blas

_MOST_STEPS, _HALVINGS = 25, 8
_HALVINGS_TO_A_BEND, _STEPS_ROUND_A_BEND = 2, 6
_ROUGH_TOLERANCE, _ROUGH_SHARE = 3.0, 1e-3
_COLUMNS_FOR_THREADS = 300


Kind = TypeVar("Kind", bound=Linearization)


@dataclass(eq=False)
class Fit:
    """A model, and every kind of measurement linearised about it. Its covariances are by the filter's columns."""

    model: Model
    linearized: list[Linearization]
    converged: bool = False
    iterations: int = 0
    excess_root: Array | None = None  # (columns, k): a square root of the variance that a jackknife adds

    @cached_property
    def information(self) -> Information:
        """The square-root information array. It is most of the cost of a step, so it is formed only on demand."""
        with _blas_for(self.model):
            batches = (rows for kind in self.linearized for rows in kind.rows())
            return assemble(self.model.parameters, batches, priors_by_longitude(self.model))

    def residuals_of(self, kind: type[Kind]) -> Kind:
        """Return the fit's residuals of one kind, which it must have."""
        return next(each for each in self.linearized if isinstance(each, kind))

    @property
    def measurements(self) -> list[Measurements]:
        """The measurements with the present values of their own unknowns, to solve again from."""
        return [kind.updated(self.model, 0.0) for kind in self.linearized]

    @property
    def cost(self) -> float:
        """Chi-square, of all the measurements and the priors together."""
        return sum(kind.cost for kind in self.linearized) + float(np.sum(self.model.parameters.prior_misfits**2))

    @property
    def predicted_cost_decrease(self) -> float:
        """How far one Gauss–Newton step in all the unknowns would lower chi-square, if the problem were linear."""
        return self.information.predicted_cost_decrease + sum(kind.own_cost_decrease for kind in self.linearized)

    @property
    def reduced_chi_square(self) -> float:
        """Chi-square over its degrees of freedom: near 1 when the residuals are as large as their sigmas say.

        A prior counts as a measurement, so only a parameter without one takes a degree of freedom.
        """
        parameters = self.model.parameters
        free = (parameters.gathered("sigma")[: parameters.solved_count] == float("inf")).sum()
        return self.cost / max(1.0, sum(kind.degrees_of_freedom for kind in self.linearized) - float(free))

    @cached_property
    def covariance_root(self) -> Array:
        """A square root S (columns, k) of `covariance`, which is S Sᵀ."""
        formal = self.information.inverse_root
        return formal if self.excess_root is None else np.hstack([formal, self.excess_root])

    @cached_property
    def covariance(self) -> Array:
        """The delivered covariance: the formal one of `information`, and any excess."""
        formal = self.information.covariance
        return formal if self.excess_root is None else formal + self.excess_root @ self.excess_root.T

    def widened(self, excess_root: Array) -> "Fit":
        """Return the fit with E Eᵀ added to its formal covariance, where E is `excess_root` (columns, k)."""
        fit = replace(self, excess_root=excess_root)
        fit.information = self.information
        return fit


def analyze_covariance(model: Model, measurements: Sequence[Measurements]) -> Fit:
    """Return the fit at this model, with its information but no step taken: a covariance analysis."""
    return _informed(linearize(model, measurements))


def solve(
    model: Model, measurements: Sequence[Measurements], tolerance: float = 0.01, most_steps: int = _MOST_STEPS
) -> Fit:
    """Return the weighted least-squares fit, by Gauss–Newton iteration from `model`.

    It has converged when a further step would gain less than `tolerance` in chi-square, times the reduced chi-square
    where that exceeds 1. If the steps run out, or none is acceptable, the last fit is returned with `converged` false.
    """
    return _iterated(analyze_covariance(model, measurements), tolerance, most_steps)


def solve_roughly(model: Model, measurements: Sequence[Measurements], most_steps: int = _MOST_STEPS) -> Fit:
    """Return a fit that is near enough to judge the residuals by.

    It also stops when a step gains what was predicted, which spares a factorisation but leaves `converged` false.
    """
    return _iterated(analyze_covariance(model, measurements), _ROUGH_TOLERANCE, most_steps, roughly=True)


def _iterated(fit: Fit, tolerance: float, most_steps: int, roughly: bool = False) -> Fit:
    costs = [fit.cost]
    while not (converged := fit.predicted_cost_decrease < tolerance * max(1.0, fit.reduced_chi_square)):
        near_enough = (1.0 + _ROUGH_SHARE) * (fit.cost - fit.predicted_cost_decrease) if roughly else -np.inf
        # The valley is narrow and curved, so a good step may climb its side: compare with the last few costs.
        if len(costs) > most_steps or (better := _step(fit, max(costs[-3:]), near_enough)) is None:
            break
        fit = better
        costs.append(fit.cost)
        if fit.cost < near_enough:
            break
    fit.converged, fit.iterations = converged, len(costs) - 1
    return fit


def _step(fit: Fit, ceiling: float, near_enough: float) -> Fit | None:
    """Return the fit after one step, halved until its cost is at most `ceiling`; or None if none such is found."""
    for halvings in range(_HALVINGS):
        with suppress(SolutionError):  # the orbit hit the body, or the geometry fell apart
            if (trial := _moved(fit, 0.5**halvings)).cost <= ceiling:
                for kind in fit.linearized:  # or two factors would be held at once
                    kind.release()
                return trial if trial.cost < near_enough else _informed(trial)
            if halvings == _HALVINGS_TO_A_BEND and (beyond := _round_the_bend(fit)):
                return beyond
    return None


def _round_the_bend(fit: Fit) -> Fit | None:
    """Return a fit of lower cost after a few whole steps in a row (the watchdog rule), or None.

    A whole step along a curved valley ends high on its side, but a few more may come down again, far further on. After
    each step the kinds' own unknowns are set right.
    """
    trial, before = fit, np.inf
    for _ in range(_STEPS_ROUND_A_BEND):
        trial = _moved(trial, 1.0)
        trial = linearize(trial.model, [kind.updated(trial.model, 1.0) for kind in trial.linearized])
        if trial.cost < fit.cost:
            return _informed(trial)
        if not trial.cost < before:
            break
        before = trial.cost
    return None


def _moved(fit: Fit, fraction: float) -> Fit:
    with _blas_for(fit.model):
        model = stepped(fit.model, fraction * fit.information.step)
        return linearize(model, [kind.updated(model, fraction) for kind in fit.linearized])


def linearize(model: Model, measurements: Sequence[Measurements]) -> Fit:
    """Return the fit at this model with its residuals alone. No step is taken, and nothing is yet reduced."""
    with _blas_for(model):
        return Fit(model, [kind.linearize(model) for kind in measurements])


def _informed(fit: Fit) -> Fit:
    """Return the fit with its information formed, so that equations that cannot be solved fail here."""
    _ = fit.information
    return fit


def _blas_for(model: Model) -> AbstractContextManager[object]:
    return serial_blas(unless=len(model.parameters.labels) >= _COLUMNS_FOR_THREADS)
