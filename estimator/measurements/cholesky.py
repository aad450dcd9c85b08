"""Cholesky's factor of a sparse matrix of 3 × 3 blocks, one block row for each frame.

Frames that see the same ground are neighbours, so a good order leaves a band, whose width follows how often the
ground is seen. It is factored in dense panels at the speed of BLAS. SciPy's sparse LU is many times slower on so
full a matrix, and its banded solver takes right-hand sides one at a time.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from smallbody.arrays import Array
from smallbody.compiled import compiled
from smallbody.errors import SolutionError
from smallbody.workers import serial_blas

_PANEL_BLOCKS = (12, 80)  # least and most
_ROUNDING = 1e-14  # added to the diagonal as a share of it, so that a direction with next to no weight stays positive


class Band(NamedTuple):
    """Where the factor's entries lie. Panel k holds `height` rows of the upper triangle, from row k × `height`."""

    upper: sparse.csr_array  # which blocks the matrix has
    rank: Array  # of each block row, in the band's order
    height: int
    widths: Array  # of each panel, from the diagonal; multiples of `height`

    @staticmethod
    def of(upper: sparse.csr_array) -> "Band":
        rank = np.argsort(reverse_cuthill_mckee(sparse.csr_array(upper + upper.T), symmetric_mode=True))
        rows, columns = np.repeat(rank, np.diff(upper.indptr)), rank[upper.indices]
        reach = np.arange(len(rank))
        np.maximum.at(reach, np.minimum(rows, columns), np.maximum(rows, columns))
        reach = np.maximum.accumulate(reach)
        size = int(np.clip(np.mean(reach - np.arange(len(rank))) / 8.0, *_PANEL_BLOCKS))
        last = np.maximum.reduceat(reach, np.arange(0, len(rank), size)) // size
        return Band(upper, rank, 3 * size, 3 * size * (last + 1 - np.arange(len(last))))


class Cholesky:
    """The matrix is UᵀU. `blocks` (n, 3, 3) lie as in `band.upper`."""

    def __init__(self, band: Band, blocks: Array) -> None:
        self._rows = (3 * band.rank[:, None] + np.arange(3)).ravel()
        self._height = height = band.height
        starts = np.append(0, np.cumsum(band.widths))
        entries = np.zeros((starts[-1], height))
        _lay_out(band.upper.indptr, band.upper.indices, band.rank, blocks, starts, entries)
        self._panels = [part.T for part in np.split(entries, starts[1:-1])]  # in Fortran's order, for BLAS in place
        spare = np.arange(len(self._rows) - height * (len(self._panels) - 1), height)
        self._panels[-1][spare, spare] = 1.0
        entries[starts[:-1, None] + np.arange(height), np.arange(height)] *= 1.0 + _ROUNDING
        self._is_wide = height == 3 * _PANEL_BLOCKS[1]
        with serial_blas(unless=self._is_wide):
            self._factor()

    def half_solve(self, right: Array) -> Array:
        """Y, for right-hand sides B (n, k), such that YᵀY = Bᵀ (UᵀU)⁻¹ B."""
        height, solved = self._height, np.zeros((self._height * len(self._panels), right.shape[1]))
        solved[self._rows] = right
        with serial_blas(unless=self._is_wide):
            for number, panel in enumerate(self._panels):
                part = solved[number * height :][: panel.shape[1]].T
                blas.dtrsm(1.0, panel[:, :height], part[:, :height], side=1, overwrite_b=True)
                if panel.shape[1] > height:
                    blas.dgemm(-1.0, part[:, :height], panel[:, height:], 1.0, part[:, height:], overwrite_c=True)
        return solved

    def solve(self, right: Array) -> Array:
        """(UᵀU)⁻¹ times a vector."""
        height, solved = self._height, self.half_solve(right[:, None])[:, 0]
        for number, panel in reversed(list(enumerate(self._panels))):
            part = solved[number * height :][: panel.shape[1]]
            rest = np.einsum("ij,j->i", panel[:, height:], part[height:])
            part[:height] = blas.dtrsv(panel[:, :height], part[:height] - rest)
        return np.asarray(solved[self._rows])

    def _factor(self) -> None:
        height = self._height
        for number, panel in enumerate(self._panels):
            if lapack.dpotrf(panel[:, :height], overwrite_a=True, clean=False)[1]:
                raise SolutionError("The fit diverged: the landmarks no longer hold the attitudes.")
            if panel.shape[1] > height:
                blas.dtrsm(1.0, panel[:, :height], panel[:, height:], trans_a=True, overwrite_b=True)
            for step in range(1, panel.shape[1] // height):
                rest = panel[:, step * height :]
                below = self._panels[number + step][:, : rest.shape[1]]
                blas.dgemm(-1.0, rest[:, :height], rest, 1.0, below, trans_a=True, overwrite_c=True)


@compiled
def _lay_out(indptr: Array, indices: Array, rank: Array, blocks: Array, starts: Array, entries: Array) -> None:
    height = entries.shape[1]
    for frame in range(len(rank)):
        for slot in range(indptr[frame], indptr[frame + 1]):
            here, there = 3 * rank[frame], 3 * rank[indices[slot]]
            panel, row = divmod(min(here, there), height)
            column = starts[panel] + max(here, there) - panel * height
            for i in range(3):
                for j in range(3):
                    entries[column + j, row + i] = blocks[slot, i, j] if here <= there else blocks[slot, j, i]
