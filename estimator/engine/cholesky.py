"""Cholesky's factor of a sparse matrix of 3 × 3 blocks, by the multifrontal method (Duff and Reid 1983).

Each front is factored densely, at the speed of BLAS, and passes what it leaves of later rows to the next that has them.
SciPy's sparse LU is many times slower on so full a matrix, and CHOLMOD's dense fronts are under the GPL.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from estimator.engine.fronts import Fronts
from smallbody.errors import SolutionError
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.workers import serial_blas

_ROUNDING = 1e-14  # added to the diagonal as a share of it, so that a direction with next to no weight stays positive


class Piece(NamedTuple):
    """Some of a symmetric matrix's upper blocks, in compressed rows, from a given block row and column on."""

    indptr: Array
    indices: Array
    blocks: Array  # (n, height, width), both multiples of 3
    row: int = 0  # counted in 3 × 3 blocks
    column: int = 0

    @staticmethod
    def of(matrix: sparse.bsr_array, row: int = 0, column: int = 0) -> "Piece":
        """Return a block-sparse matrix as a piece whose corner lies at this row and column of 3 × 3 blocks."""
        return Piece(matrix.indptr, matrix.indices, matrix.data, row, column)


class Cholesky:
    """The factorisation N = UᵀU of a sparse, positive definite matrix, with U upper triangular in its own order.

    N is given as `blocks` (n, 3, 3), which lie as in `fronts.upper`, or as the sum of several pieces. Raises
    `SolutionError` if it is not positive definite.
    """

    def __init__(self, fronts: Fronts, blocks: Array | Iterable[Piece]) -> None:
        self._rows, self._is_large = _scalars(fronts.rank), fronts.is_large
        self._own = [slice(3 * first, 3 * end) for first, end in pairwise(fronts.ends.tolist())]
        self._later, heights = list(map(_scalars, fronts.later)), np.diff(fronts.ends)
        counts = np.array(list(map(len, fronts.later)))
        starts, front_of = (
            np.append(0, np.cumsum(9 * heights * (heights + counts))),
            np.repeat(range(len(counts)), heights),
        )
        entries, upper = np.zeros(starts[-1]), fronts.upper
        layout = (
            fronts.rank,
            front_of,
            fronts.ends,
            np.append(0, np.cumsum(counts)),
            np.concatenate(fronts.later),
            starts,
        )
        pieces = [Piece(upper.indptr, upper.indices, blocks)] if isinstance(blocks, np.ndarray) else blocks
        for indptr, indices, data, row, column in pieces:
            piece = indptr.astype(np.int64), indices.astype(np.int64), np.ascontiguousarray(data), row, column
            _lay_out(*piece, *layout, entries)
        parts = zip(np.split(entries, starts[1:-1]), heights, strict=True)
        self._panels = [part.reshape(-1, 3 * height).T for part, height in parts]  # in Fortran's order, for BLAS
        with serial_blas(unless=self._is_large):
            self._factor(front_of)

    def half_solve(self, right: Array) -> Array:
        """Return Y = U⁻ᵀ B for right-hand sides B (n, k), by forward substitution, so that YᵀY = Bᵀ N⁻¹ B.

        The rows of Y are in the order of elimination.
        """
        solved = np.empty(right.shape)
        solved[self._rows] = right
        with serial_blas(unless=self._is_large):
            for panel, own, later in zip(self._panels, self._own, self._later, strict=True):
                blas.dtrsm(1.0, panel[:, : len(panel)], solved[own].T, side=1, overwrite_b=True)
                _subtract_rows(panel[:, len(panel) :].T @ solved[own], later, solved)
        return solved

    def back_solve(self, halved: Array) -> Array:
        """Return U⁻¹ Y in the matrix's own order, which is N⁻¹ B if Y is what `half_solve` made of B.

        If Y is unit white noise, the columns returned are random draws of covariance N⁻¹.
        """
        solved = np.array(halved, float, order="C")
        with serial_blas(unless=self._is_large):
            for panel, own, later in zip(self._panels[::-1], self._own[::-1], self._later[::-1], strict=True):
                solved[own] -= panel[:, len(panel) :] @ solved[later]
                blas.dtrsm(1.0, panel[:, : len(panel)], solved[own].T, side=1, trans_a=True, overwrite_b=True)
        return np.asarray(solved[self._rows])

    def solve(self, right: Array) -> Array:
        """Return N⁻¹ b for one vector b."""
        return self.back_solve(self.half_solve(right[:, None]))[:, 0]

    def _factor(self, front_of: Array) -> None:
        passed: dict[int, list[tuple[Array, Array]]] = {}
        for number, (panel, own, later) in enumerate(zip(self._panels, self._own, self._later, strict=True)):
            square, rest, left = panel[:, : len(panel)], panel[:, len(panel) :], np.zeros((len(later),) * 2)
            square[np.diag_indices(len(panel))] *= 1.0 + _ROUNDING
            while passed.get(number):
                rows, update = passed[number].pop(0)
                places = np.where(rows < own.stop, rows - own.start, len(panel) + np.searchsorted(later, rows))
                _add_update(update, places, int(np.sum(rows < own.stop)), panel.T, left)
                del update  # it may take hundreds of MB
            if lapack.dpotrf(square, overwrite_a=True, clean=False)[1]:
                raise SolutionError("The fit diverged: the landmarks no longer hold the attitudes.")
            if len(later):
                blas.dtrsm(1.0, square, rest, trans_a=True, overwrite_b=True)
                blas.dsyrk(-1.0, rest, 1.0, left.T, trans=True, overwrite_c=True)
                passed.setdefault(int(front_of[later[0] // 3]), []).append((later, left))


def _scalars(ranks: Array) -> Array:
    return np.asarray(3 * ranks[:, None] + np.arange(3)).ravel()


@compiled
def _subtract_rows(values: Array, rows: Array, out: Array) -> None:
    for n in range(len(rows)):
        row = np.uint64(rows[n])
        for k in range(values.shape[1]):
            out[row, k] -= values[n, k]


@compiled
def _add_update(update: Array, places: Array, own: int, panel: Array, left: Array) -> None:
    """Add an earlier front's update, whose first `own` rows are this front's. All three are held transposed."""
    height = panel.shape[1]
    for j in range(len(places)):
        for i in range(min(own, j + 1)):
            panel[np.uint64(places[j]), np.uint64(places[i])] += update[j, i]
        for i in range(np.uint64(own), np.uint64(j + 1)):
            left[np.uint64(places[j] - height), np.uint64(places[i] - height)] += update[j, i]


@compiled
def _lay_out(
    indptr: Array,
    indices: Array,
    blocks: Array,
    row: int,
    column: int,
    rank: Array,
    front_of: Array,
    ends: Array,
    later_starts: Array,
    later: Array,
    starts: Array,
    entries: Array,
) -> None:
    """Add a piece to the panels. What it holds below the diagonal is passed over."""
    down, across = blocks.shape[1] // 3, blocks.shape[2] // 3
    for line in range(len(indptr) - 1):
        for slot in range(indptr[line], indptr[line + 1]):
            for a in range(down):
                for b in range(across):
                    first, second = row + down * line + a, column + across * indices[slot] + b
                    if first > second:
                        continue
                    here, there = min(rank[first], rank[second]), max(rank[first], rank[second])
                    front, is_turned = front_of[here], rank[first] > rank[second]
                    height, place = ends[front + 1] - ends[front], there - ends[front]
                    if place >= height:
                        low, count = later_starts[front], later_starts[front + 1] - later_starts[front]
                        while count > 1:  # bisection, without a branch to mispredict
                            low += (count >> 1) * (later[np.uint64(low + (count >> 1))] <= there)
                            count -= count >> 1
                        place = height + low - later_starts[front]
                    corner = starts[front] + 9 * place * height + 3 * (here - ends[front])
                    by_i, by_j = (3 * height, 1) if is_turned else (1, 3 * height)
                    for i in range(3):
                        for j in range(3):
                            entries[np.uint64(corner + i * by_i + j * by_j)] += blocks[slot, 3 * a + i, 3 * b + j]
