"""Gauss–Newton iteration over any mix of measurement kinds."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Protocol

from estimator.engine.model import Model
from estimator.engine.srif import Information, Rows, assemble
from smallbody.arrays import Array
from smallbody.errors import SolutionError
from smallbody.workers import serial_blas

_HALVINGS = 8
_COLUMNS_FOR_THREADS = 300


class Linearized(Protocol):
    """Measurements compared with a model."""

    @property
    def name(self) -> str:
        """For messages."""

    @property
    def cost(self) -> float:
        """Chi-square."""

    @property
    def freedom(self) -> float:
        """The number of measurements, less the unknowns that this kind eliminates by itself."""

    @property
    def own_gain(self) -> float:
        """How far a step in those unknowns alone would lower the cost."""

    def rows(self) -> Iterator[Rows]: ...

    def advanced(self, model: Model, fraction: float) -> "Measurements":
        """The measurements with their own unknowns moved to suit `model`, which took `fraction` of a step."""


class Measurements(Protocol):
    def linearize(self, model: Model) -> Linearized: ...


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    linearized: list[Linearized]
    information: Information
    converged: bool = False
    iterations: int = 0

    @property
    def measurements(self) -> list[Measurements]:
        """As they now stand, to solve again from."""
        return [kind.advanced(self.model, 0.0) for kind in self.linearized]

    @property
    def cost(self) -> float:
        return sum(kind.cost for kind in self.linearized) + self.information.prior_cost

    @property
    def promised_gain(self) -> float:
        return self.information.promised_gain + sum(kind.own_gain for kind in self.linearized)

    @property
    def reduced_chi_square(self) -> float:
        """Near 1 when the residuals are as large as their sigmas say."""
        parameters = self.model.parameters
        free = (parameters.gathered("sigma")[: parameters.solved_count] == float("inf")).sum()
        return self.cost / max(1.0, sum(kind.freedom for kind in self.linearized) - float(free))

    @property
    def covariance(self) -> Array:
        return self.information.covariance


def linearize(model: Model, measurements: Sequence[Measurements]) -> Fit:
    """One pass with no step: a covariance analysis."""
    with serial_blas() if len(model.parameters.labels) < _COLUMNS_FOR_THREADS else nullcontext():
        linearized = [kind.linearize(model) for kind in measurements]
        return Fit(model, linearized, assemble(model.parameters, (rows for kind in linearized for rows in kind.rows())))


def solve(model: Model, measurements: Sequence[Measurements], tolerance: float = 0.01, most_steps: int = 25) -> Fit:
    """Iterate until a further step would gain less than `tolerance` in chi-square.

    Where the residuals are larger than their sigmas, the tolerance grows with them.
    """
    fit = linearize(model, measurements)
    costs = [fit.cost]
    for steps in range(most_steps + 1):
        if fit.promised_gain < tolerance * max(1.0, fit.reduced_chi_square):
            return Fit(fit.model, fit.linearized, fit.information, True, steps)
        # The valley is narrow and curved, so a good step may climb its side: compare with the last few costs.
        better = _step(fit, max(costs[-3:])) if steps < most_steps else None
        if better is None:
            break
        fit = better
        costs.append(fit.cost)
    return Fit(fit.model, fit.linearized, fit.information, False, len(costs) - 1)


def _step(fit: Fit, ceiling: float) -> Fit | None:
    step = fit.information.step
    for halvings in range(_HALVINGS):
        fraction = 0.5**halvings
        model = Model(fit.model.setting, fit.model.parameters.stepped(fraction * step))
        try:
            trial = linearize(model, [kind.advanced(model, fraction) for kind in fit.linearized])
        except SolutionError:  # the orbit hit the body, or the geometry fell apart
            continue
        if trial.cost <= ceiling:
            return trial
    return None
