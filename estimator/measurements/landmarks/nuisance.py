"""The nuisance parameters of the pictures, which are eliminated before the filter sees anything.

In order they are: a turn of each frame about the camera's axes; twelve coefficients for each group of ties that share
an error; and, if the measured attitudes drift, that drift at each frame. This module holds their prior.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from estimator.engine.cholesky import Cholesky, Piece
from estimator.engine.fronts import Fronts
from estimator.geometry.tracks import Tracks
from estimator.measurements.landmarks.attitudes import AttitudePrior
from estimator.measurements.landmarks.shared_errors import GROUP_TERMS, SharedErrors
from smallbody.numerics.arrays import Array


class NormalEquations(NamedTuple):
    """Normal equations in the nuisance parameters and in some columns that stay, the last being the residual."""

    outer: Array  # (columns, columns)
    border: Array  # (nuisance, columns)
    pieces: tuple[Piece, ...]  # of the nuisance parameters with one another

    def plus(self, other: "NormalEquations", weight: float = 1.0) -> "NormalEquations":
        """Return these equations plus `weight` times `other`, which has the last columns if it has fewer."""
        outer, border, columns = self.outer.copy(), self.border.copy(), len(other.outer)
        outer[-columns:, -columns:] += weight * other.outer
        border[:, -columns:] += weight * other.border
        return NormalEquations(outer, border, (*self.pieces, *_weighted(other.pieces, weight)))

    def eliminated(self, factor: Cholesky) -> tuple[Array, Array]:
        """Return the Schur complement on the columns that stay, and the half-solved border Y.

        `factor` is that of the nuisance parameters' own matrix, UᵀU. Then Y = U⁻ᵀ border, and the complement is outer −
        YᵀY.
        """
        absorbed = factor.half_solve(self.border)
        return self.outer - absorbed.T @ absorbed, absorbed


@dataclass(frozen=True, eq=False)
class NuisancePrior:
    """The prior on the nuisance parameters of some frames: radians for turns and drift, and pixels for groups."""

    frames: Array
    time_tdb_s: Array  # of those frames
    attitudes: AttitudePrior
    shared: SharedErrors | None = None

    @property
    def group_count(self) -> int:
        return len(self.shared) if self.shared else 0

    @property
    def size(self) -> int:
        """The number of nuisance parameters."""
        return 3 * len(self.frames) * (2 if self.attitudes.drift else 1) + GROUP_TERMS * self.group_count

    @cached_property
    def attitude_whitening(self) -> sparse.csr_array:
        """The matrix that whitens the noise of these frames' attitudes."""
        return self.attitudes.whitening(self.frames, self.time_tdb_s)

    @cached_property
    def whitening(self) -> sparse.csr_array:
        """The prior's whitened rows by the nuisance parameters: the attitudes' noise, the groups, then the drift."""
        parts = [self.attitude_whitening]
        if self.shared:
            parts.append(sparse.diags_array(np.repeat(1.0 / self.shared.sigmas_px, GROUP_TERMS)))
        if self.attitudes.drift:
            parts.append(self.attitudes.drift.whitening(self.time_tdb_s))
        blocks = [[part if row == column else None for column in range(len(parts))] for row, part in enumerate(parts)]
        if self.attitudes.drift:  # the noise is what the drift leaves of an attitude's error
            blocks[0][-1] = self.attitude_whitening
        return sparse.block_array(blocks, format="csr") if len(parts) > 1 else self.attitude_whitening

    @cached_property
    def normal(self) -> sparse.bsr_array:
        """The prior's normal matrix WᵀW, where W is `whitening`, in 3 × 3 blocks."""
        return sparse.bsr_array(self.whitening.T @ self.whitening, blocksize=(3, 3))

    def rows(self, attitude_columns: Array, values: Array) -> Array:
        """Return the prior's whitened rows by the columns that stay, of which the last is the residual.

        `attitude_columns` (3 × frames, columns) are the measured attitudes' partials and residual. `values` are the
        present values of the nuisance parameters that follow the turns.
        """
        rows = np.zeros((self.whitening.shape[0], attitude_columns.shape[1]))
        rows[: self.attitude_whitening.shape[0]] = self.attitude_whitening @ attitude_columns
        rows[:, -1] -= self.whitening @ np.append(np.zeros(3 * len(self.frames)), values)
        return rows

    def equations(self, rows: Array) -> NormalEquations:
        """Return the prior's normal equations, given what `rows` returned."""
        return NormalEquations(rows.T @ rows, self.whitening.T @ rows, (Piece.of(self.normal),))

    def fronts(self, tracks: Tracks, place: Array, group: Array) -> Fronts:
        """Return the fronts of the nuisance parameters' normal equations, with those of the ties included.

        `place` is each observation's frame among `frames`, and `group` its group, or −1 for none.
        """
        count, per_group = len(self.frames), GROUP_TERMS // 3
        landmark = np.append(tracks.landmark, tracks.landmark[group >= 0])
        shape = (tracks.landmark_count, count + self.group_count)
        seen = sparse.csr_array(
            (np.ones(len(landmark)), (landmark, np.append(place, count + group[group >= 0]))), shape
        )
        owner = np.append(np.arange(count), count + np.repeat(np.arange(self.group_count), per_group))
        spread = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))), (shape[1], self.size // 3))
        # The priors tie a frame's turn and drift to each other, and to those of the next frame.
        chained = np.append(np.arange(count), np.arange(len(owner), self.size // 3))
        of_frame = sparse.csr_array(
            (np.ones(len(chained)), (np.arange(len(chained)) % count, chained)), (count, self.size // 3)
        )
        near = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(count, count))
        tied = spread.T @ (seen.T @ seen + sparse.eye_array(shape[1])) @ spread + of_frame.T @ near @ of_frame
        return Fronts.of(sparse.triu(tied, format="csr"))


def _weighted(pieces: Iterable[Piece], weight: float) -> Iterable[Piece]:
    return pieces if weight == 1.0 else (piece._replace(blocks=weight * piece.blocks) for piece in pieces)
