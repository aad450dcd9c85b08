"""What the engine asks of a kind of measurement. docs/extending.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from estimator.engine.model import Model, Problem
from estimator.engine.parameters import Block
from estimator.engine.srif import Rows
from estimator.solution.contents import Residuals
from smallbody.dataset.folder import Dataset
from smallbody.numerics.arrays import Array


class Measurements(ABC):
    """The data of one kind of measurement."""

    @classmethod
    def read(cls, dataset: Dataset, problem: Problem) -> Self | None:
        """Return those of the dataset that fall within the problem's arcs, or None if it has none."""
        return None

    def parameter_blocks(self, problem: Problem) -> tuple[Block, ...]:
        """Return any parameters that only this kind has, such as a bias, with their priors."""
        return ()

    @property
    def gives_scale(self) -> bool:
        """Whether these measure a length, and so can tell GM. Angles alone cannot."""
        return False

    @abstractmethod
    def linearize(self, model: Model) -> "Linearization":
        """Return the residuals of these measurements under a model, ready to give their partials."""


class Linearization(ABC):
    """The residuals and partials of one kind of measurement, evaluated at one model."""

    name: ClassVar[str]  # for messages, as in "the radio residuals"

    @property
    @abstractmethod
    def cost(self) -> float:
        """Chi-square: the sum of the squared residuals, each divided by its sigma."""

    @property
    @abstractmethod
    def degrees_of_freedom(self) -> float:
        """The number of measurements, less the unknowns that this kind eliminates by itself."""

    @property
    def own_cost_decrease(self) -> float:
        """How far chi-square would fall by a step in only the unknowns that this kind eliminates by itself."""
        return 0.0

    @abstractmethod
    def rows(self) -> Iterator[Rows]:
        """Yield the residuals and their partials, divided by their sigmas. A batch has the blocks of one arc at most.

        Only a kind that has eliminated unknowns of its own, and is left with few rows, may mix arcs in a batch.
        """

    @abstractmethod
    def updated(self, model: Model, fraction: float) -> Measurements:
        """Return the measurements, with any unknowns of their own moved to suit a model that took part of a step."""

    def without_outliers(self) -> tuple[Measurements, bool] | None:
        """Return the measurements less their outliers, and whether that changed nothing that matters.

        None means that this kind is not edited.
        """
        return None

    def release(self) -> None:
        """Free any large results that were kept for a step. They are worked out again if they are needed."""
        return

    def tables(self) -> list[Residuals]:
        """Return the residuals as the report shows them."""
        return []


class IndependentResiduals(Linearization):
    """The usual case: measurements with independent errors, and no unknowns of their own."""

    @property
    @abstractmethod
    def whitened(self) -> Array:
        """Observed less computed, divided by the sigmas."""

    @property
    def cost(self) -> float:
        return float(np.sum(self.whitened**2))

    @property
    def degrees_of_freedom(self) -> float:
        return self.whitened.size
