"""Solving a bundle's reduced normal equations: sparsely where priors concern single poses, otherwise in full."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from estimator.engine.cholesky import Cholesky, Piece
from estimator.engine.frame_pairs import FramePairs
from estimator.engine.fronts import Fronts
from estimator.geometry.tracks import Tracks
from smallbody.errors import SolutionError
from smallbody.numerics.arrays import Array, transposed
from smallbody.numerics.workers import serial_blas

Solver = Callable[[Array], Array]  # the inverse of the normal matrix, times right-hand sides (n, k)

_FEW_FRAMES = 30
_ROUNDING = 1e-14  # added to the diagonal as a share of it


class NormalEquations:
    """The sparsity of the reduced normal equations for one set of tracks: which frames share landmarks."""

    def __init__(self, tracks: Tracks) -> None:
        self.count = len(tracks.frames)
        self.place = np.searchsorted(tracks.frames, tracks.frame)
        own = sparse.bsr_array(sparse.eye_array(self.count), blocksize=(1, 1))
        self.pairs = FramePairs.of(tracks, self.place, own)
        self._rows = np.repeat(np.arange(self.count), np.diff(self.pairs.upper.indptr))

    def factor(self, blocks: Array, priors: Array, damping: float = 0.0, pose_partials: Array | None = None) -> Solver:
        """Return a solver for the normal matrix N + JᵀJ, by Cholesky factorisation.

        `blocks` are the 6 × 6 blocks of N, in the order of `pairs`. `priors` is J, the whitened partials of the priors:
        a matrix, or the diagonal of one. `damping` is Marquardt's: that share of the blocks' diagonal is added to it.
        If the poses follow from other unknowns, with `pose_partials` P (6 × frames, unknowns), PᵀNP takes the place of
        N.
        """
        blocks = blocks.copy()
        blocks[self.pairs.diagonal] *= 1.0 + damping * np.eye(6)
        if pose_partials is None and priors.ndim == 1 and self.count > _FEW_FRAMES:
            return self._sparse(blocks, priors)
        full = np.zeros((self.count, self.count, 6, 6))
        full[self.pairs.upper.indices, self._rows] = transposed(blocks)
        full[self._rows, self.pairs.upper.indices] = blocks
        size = 6 * self.count
        with serial_blas(unless=size > 1000):
            normal = np.diag(priors**2) if priors.ndim == 1 else priors.T @ priors
            by_pose = full.transpose(0, 2, 1, 3).reshape(size, size)
            if pose_partials is None:
                normal[:size, :size] += by_pose
            else:
                normal += pose_partials.T @ by_pose @ pose_partials
            normal[np.diag_indices_from(normal)] *= 1.0 + _ROUNDING
            try:
                root = linalg.cho_factor(normal, overwrite_a=True)
            except (linalg.LinAlgError, ValueError):
                raise SolutionError("The bundle adjustment diverged: the ties no longer hold the poses.") from None
        return lambda right: np.asarray(linalg.cho_solve(root, right, check_finite=False))

    def _sparse(self, blocks: Array, weights: Array) -> Solver:
        blocks[self.pairs.diagonal] += weights.reshape(-1, 6, 1) ** 2 * np.eye(6)
        root = Cholesky(self._fronts, [Piece(self.pairs.upper.indptr, self.pairs.upper.indices, blocks)])
        return lambda right: root.back_solve(root.half_solve(right))

    @cached_property
    def _fronts(self) -> Fronts:
        """Each 6 × 6 block is four of 3 × 3."""
        return Fronts.of(sparse.csr_array(sparse.triu(sparse.kron(self.pairs.upper, np.ones((2, 2), bool)))))
