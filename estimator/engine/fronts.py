"""The order in which a sparse matrix of 3 × 3 blocks is eliminated, and where its Cholesky factor has entries.

Frames that see the same ground are neighbours. A few passes leave a narrow band in the order of Cuthill and McKee. A
body that is mapped many times over does not, and there METIS's nested dissection takes several times less work.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pymetis
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from smallbody.numerics.arrays import Array

_LEAST_BLOCKS = 16  # in a front
_SPARE_SHARE = 0.08  # of a front's entries that may be zeros, so that it is large enough for BLAS
_MUCH_WORK = 1e9  # operations


@dataclass(frozen=True, eq=False)
class Fronts:
    """An order of the block rows, cut into runs. Each run is a *front*: one dense panel of the upper factor."""

    upper: sparse.csr_array  # which blocks the matrix has
    rank: Array  # of each block row, in the order of elimination
    ends: Array  # the first rank of each front, and then the count of all
    later: list[Array]  # for each front, the ranks of the columns that it has beyond its own

    @staticmethod
    def of(upper: sparse.csr_array) -> "Fronts":
        """Return the fronts for a pattern of upper blocks, in whichever order leaves less work."""
        beyond = sparse.triu(upper, 1, "csr")
        graph = sparse.csr_array(beyond + beyond.T)
        band = _in_order(upper, graph, reverse_cuthill_mckee(graph, symmetric_mode=True))
        if not band.is_large:
            return band
        order = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0]
        return min(band, _in_order(upper, graph, np.array(order)), key=lambda fronts: fronts.operations)

    @property
    def operations(self) -> float:
        """The additions and multiplications that a factorisation takes."""
        own, later = 3.0 * np.diff(self.ends), 3.0 * np.array(list(map(len, self.later)))
        return float(np.sum(own * (own**2 / 3.0 + own * later + later**2)))

    @property
    def is_large(self) -> bool:
        return self.operations > _MUCH_WORK


def _in_order(upper: sparse.csr_array, graph: sparse.csr_array, order: Array) -> Fronts:
    """Return the fronts of one order. Each has the columns of its own rows, and those that earlier ones pass on."""
    rank, rows = np.argsort(order), graph[order]
    passed: dict[int, list[Array]] = {}
    ends, later, zeros = [0], list[Array](), 0
    for first, end in pairwise([*range(0, len(order), _LEAST_BLOCKS), len(order)]):
        marked = np.zeros(len(order), bool)
        for ranks in (rank[rows.indices[rows.indptr[first] : rows.indptr[end]]], *passed.pop(first, [])):
            marked[ranks] = True
        if len(columns := end + np.flatnonzero(marked[end:])):
            passed.setdefault(int(columns[0]) // _LEAST_BLOCKS * _LEAST_BLOCKS, []).append(columns)
        width = end - first + len(columns)
        if later and len(later[-1]) and later[-1][0] < end:  # the last front passes its columns to this one
            height = first - ends[-2]
            if (zeros := zeros + height * (width - len(later[-1]))) <= _SPARE_SHARE * height * (height + width):
                ends[-1], later[-1] = end, columns
                continue
        ends, zeros = [*ends, end], 0
        later.append(columns)
    return Fronts(upper, rank, np.array(ends), later)
