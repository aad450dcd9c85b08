"""The multi-arc square-root information filter, or SRIF (Bierman 1977; for Dawn, Konopliv et al. 2011).

Whitened rows are reduced by Householder QR. Normal equations would square the condition number, and so lose twice as
many digits. Each arc's own columns are reduced alone. What is left on the global parameters is folded into their
triangle by blocked updates, so memory does not grow with the data.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from estimator.engine.parameters import Key, Parameters
from smallbody.errors import SolutionError
from smallbody.numerics.arrays import Array

_RANK_TOLERANCE = 1e-13  # of a pivot, relative to the length of its column
_ROWS_AT_ONCE = 1500


@dataclass(frozen=True, eq=False)
class Rows:
    """A batch of whitened observation equations A δ = b, each divided by its measurement's sigma.

    `residual` (n,) is b, observed less computed. `partials` holds A: those of the computed value, (n, size) by block.
    A block's last columns may be left out if they are zero.
    """

    partials: dict[Key, Array]
    residual: Array


class RankDeficiencyError(SolutionError):
    """Some combination of parameters changes no measurement and has no prior."""


@dataclass(frozen=True, eq=False)
class Information:
    """The square-root information array: the upper triangle [R | z], where RᵀR is the normal matrix."""

    parameters: Parameters
    triangle: Array

    @property
    def _root(self) -> Array:
        solved = self.parameters.solved_count
        return self.triangle[:solved, :solved]

    @property
    def step(self) -> Array:
        """The Gauss–Newton step δ of the solved columns, in their own units, from R δ = z."""
        return np.asarray(linalg.solve_triangular(self._root, self.whitened_step))

    @property
    def whitened_step(self) -> Array:
        """The vector z = R δ: the step in coordinates whose covariance is the identity."""
        return self.triangle[: len(self._root), -1]

    @property
    def predicted_cost_decrease(self) -> float:
        """How far the step would lower chi-square if the problem were linear: |z|²."""
        return float(np.sum(self.whitened_step**2))

    @cached_property
    def inverse_root(self) -> Array:
        """A square root S (columns, columns) of the covariance, which is S Sᵀ.

        With R the triangle of the solved columns, C their rows in the considered columns, and Σ the diagonal of the
        considered parameters' prior sigmas,

            S = [[R⁻¹, −R⁻¹ C Σ], [0, Σ]].
        """
        solved, sigma = len(self._root), self.parameters.gathered("sigma")
        root = np.eye(len(sigma), order="F")
        root[:solved] = self.triangle[:solved, :-1]
        inverse: Array = linalg.lapack.dtrtri(root, overwrite_c=True)[0] if len(root) else root
        inverse[:, solved:] *= sigma[solved:]
        return inverse

    @cached_property
    def covariance(self) -> Array:
        """The formal covariance of all columns, with the share of the considered parameters (consider covariance)."""
        return np.asarray(self.inverse_root @ self.inverse_root.T)


def assemble(parameters: Parameters, batches: Iterable[Rows], coupled: Iterable[tuple[int, Array]] = ()) -> Information:
    """Return the square-root information array of these rows and of the parameters' priors.

    Partials by fixed blocks are ignored. Raises `RankDeficiencyError`, naming the parameters that are undetermined.
    Each entry of `coupled` is a global column, and the partials by it of the priors on the global columns before it.
    """
    local, width = parameters.local_count, len(parameters.labels) + 1
    weights, misfits = parameters.prior_weights, parameters.prior_misfits
    shared = _Triangle(width - local)
    shared.array[np.diag_indices(width - local - 1)], shared.array[:-1, -1] = weights[local:], misfits[local:]
    for column, partials in coupled:
        shared.array[: column - local, column - local] = (weights * partials)[local:column]
    kept = [np.column_stack([np.eye(local, width - 1) * weights[:local, None], misfits[:local]])]
    # Rows that feel only some of the global columns, as a high orbit's do, are first reduced among themselves.
    by_columns = {tuple(range(width - local)): shared}
    for rows in batches:
        columns, matrix = _laid_out(parameters, rows)
        own = int(np.sum(columns < local))
        top, rest = _reduced(matrix, own)
        kept.append(_spread(top, columns, width))
        if (felt := tuple((columns[own:] - local).tolist())) not in by_columns:
            by_columns[felt] = _Triangle(len(felt))
        by_columns[felt].add(rest)
    top, rest = _reduced(np.asfortranarray(np.concatenate(kept)), local)
    shared.add(rest)
    for felt, part in by_columns.items():
        if part is not shared:
            shared.add(_spread(part.fewest_rows(), np.array(felt), width - local))
    triangle = np.zeros((width, width))
    triangle[:local], triangle[local:, local:] = top, shared.folded()
    _check_rank(parameters, triangle)
    return Information(parameters, triangle)


class _Triangle:
    """An upper triangle, into which rows are folded many at a time."""

    def __init__(self, width: int) -> None:
        self.array: Array = np.zeros((width, width), order="F")
        self._waiting: list[Array] = []
        self._added = 0

    def add(self, rows: Array) -> None:
        self._waiting.append(rows)
        self._added += len(rows)
        if sum(map(len, self._waiting)) >= _ROWS_AT_ONCE:
            self.folded()

    def folded(self) -> Array:
        """Return the triangle with all the rows in it."""
        if count := sum(map(len, self._waiting)):
            rows = np.concatenate(self._waiting, out=np.empty((count, len(self.array)), order="F"))
            block = min(_block(len(self.array)), len(self.array))
            self.array = linalg.lapack.dtpqrt(0, block, self.array, rows, overwrite_a=True, overwrite_b=True)[0]
        self._waiting = []
        return self.array

    def fewest_rows(self) -> Array:
        """Return the triangle, or the rows as they were added if those are all still waiting and are fewer."""
        if sum(map(len, self._waiting)) == self._added < len(self.array):
            return np.concatenate(self._waiting)
        return self.folded()


def _block(width: int) -> int:
    """Return the number of columns that LAPACK reflects at once. Wider blocks pay only in a wide matrix."""
    return int(np.clip(width // 64, 16, 96))


def _laid_out(parameters: Parameters, rows: Rows) -> tuple[Array, Array]:
    """Return the filter's columns that a batch has, in order and then the residual's, and its matrix on those."""
    keys = sorted(rows.partials.keys() & parameters.columns.keys(), key=lambda key: parameters.columns[key][0])
    parts = [parameters.columns[key][: rows.partials[key].shape[1]] for key in keys]
    columns = np.concatenate([*parts, [sum(map(len, parameters.columns.values()))]])
    matrix = np.empty((len(rows.residual), len(columns)), order="F")
    return columns, np.concatenate([*(rows.partials[key] for key in keys), rows.residual[:, None]], axis=1, out=matrix)


def _reduced(matrix: Array, count: int) -> tuple[Array, Array]:
    """Triangularise the first `count` columns in place. Return the rows that keep them, and the rest without them."""
    if not (rank := min(count, len(matrix))):
        return matrix[:0], matrix[:, count:]
    first, reflectors, _ = linalg.lapack.dgeqrt(min(32, rank), matrix[:, :count], overwrite_a=True)
    rest = linalg.lapack.dgemqrt(first[:, :rank], reflectors, matrix[:, count:], trans="T", overwrite_c=True)[0]
    return np.hstack([np.triu(first[:rank]), rest[:rank]]), rest[rank:]


def _spread(rows: Array, columns: Array, width: int) -> Array:
    spread = np.zeros((len(rows), width))
    spread[:, columns] = rows
    return spread


def _check_rank(parameters: Parameters, triangle: Array) -> None:
    solved, labels = parameters.solved_count, parameters.labels
    root = triangle[:solved, :solved]
    if not np.isfinite(triangle).all():
        raise SolutionError("The fit diverged: its partials are no longer finite.")
    lengths = np.linalg.norm(root, axis=0)
    if np.all(np.abs(np.diag(root)) > _RANK_TOLERANCE * lengths):
        return
    _, strengths, directions = np.linalg.svd(root / np.where(lengths > 0.0, lengths, 1.0))
    lost = directions[strengths <= max(10.0 * _RANK_TOLERANCE, strengths[-1])]
    share = np.linalg.norm(lost, axis=0)
    names = [labels[column] for column in np.argsort(-share, kind="stable") if share[column] > 0.1 * share.max()]
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    raise RankDeficiencyError(
        f"The data cannot determine {', '.join(names[:12])}{more}. "
        "Fix them, give them a prior, lower the degree or add data."
    )
