"""Symmetric matrices with a 6 × 6 block for each pair of frames that are tied together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from estimator.engine.fronts import Fronts
from estimator.geometry.tracks import Tracks
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.workers import in_shares


@dataclass(frozen=True, eq=False)
class FramePairs:
    """The sparsity pattern of the reduced camera system: which pairs of frames have a block.

    Only the blocks on and above the diagonal are stored, in the order of `upper`. A block's *slot* is its index there.
    """

    upper: sparse.csr_array

    @staticmethod
    def of(tracks: Tracks, frame: Array, others: sparse.bsr_array) -> "FramePairs":
        """Return the pairs of frames that share a landmark, together with those that have a block in `others`.

        `frame` gives each observation's frame, numbered as the block rows of `others` are.
        """
        count = len(others.indptr) - 1
        seen = sparse.csr_array((np.ones(len(frame), bool), frame, tracks.starts), (tracks.landmark_count, count))
        tied = sparse.csr_array((np.ones(len(others.indices), bool), others.indices, others.indptr), (count, count))
        return FramePairs(sparse.triu(seen.T.tocsr() @ seen + tied, format="csr"))

    @cached_property
    def fronts(self) -> Fronts:
        """The fronts of the Cholesky factor of a matrix with a 3 × 3 block for each pair."""
        return Fronts.of(self.upper)

    @property
    def diagonal(self) -> Array:
        """The slot of each frame with itself."""
        return np.asarray(self.upper.indptr[:-1])

    def slots_of(self, matrix: sparse.bsr_array) -> tuple[Array, Array]:
        """Return the slots of a matrix's upper blocks, and those blocks."""
        rows = np.repeat(np.arange(self.upper.shape[0]), np.diff(matrix.indptr))
        above = rows <= matrix.indices
        return self._slots[rows[above], matrix.indices[above]] - 1, matrix.data[above]

    def times_moves(self, blocks: Array, moves: Array, own: Array | None = None, shared_from: int = 0) -> Array:
        """Return the product of the matrix's position columns, the first three of each frame, with `moves`.

        `moves` is (frames, 3, k). The product is (2, frames, 3, k): the rows of position, then those of attitude.
        Before column `shared_from`, a frame's moves must be zero outside its range in `own` (frames, 2).
        """
        slots, out = self._slots, np.zeros((2, *moves.shape))
        ranges = np.zeros((len(moves), 2), np.int64) if own is None else own
        arguments = (slots.indptr, slots.indices, slots.data, blocks, moves, ranges, shared_from, out)
        in_shares(lambda first, end: _multiply(first, end, *arguments), len(moves), slots.nnz * moves.shape[2] // 50)
        return out

    @cached_property
    def _slots(self) -> sparse.csr_array:
        """Both triangles, holding the slots counted from 1."""
        slots = sparse.csr_array((np.arange(1, self.upper.nnz + 1), self.upper.indices, self.upper.indptr))
        return sparse.csr_array(slots.maximum(slots.T))


@compiled
def _multiply(
    first: int,
    end: int,
    indptr: Array,
    indices: Array,
    slots: Array,
    blocks: Array,
    moves: Array,
    own: Array,
    shared_from: int,
    out: Array,
) -> None:
    shared = (np.uint64(shared_from), np.uint64(moves.shape[2]))
    for frame in range(first, end):
        for entry in range(indptr[frame], indptr[frame + 1]):
            other, slot = indices[entry], slots[entry] - 1
            for row in range(6):
                if frame <= other:
                    x, y, z = blocks[slot, row, 0], blocks[slot, row, 1], blocks[slot, row, 2]
                else:
                    x, y, z = blocks[slot, 0, row], blocks[slot, 1, row], blocks[slot, 2, row]
                for low, high in ((np.uint64(own[other, 0]), np.uint64(own[other, 1])), shared):
                    for k in range(low, high):
                        out[row // 3, frame, row % 3, k] += (
                            x * moves[other, 0, k] + y * moves[other, 1, k] + z * moves[other, 2, k]
                        )
