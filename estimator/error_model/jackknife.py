"""A check of the formal sigmas that needs no error model: the delete-a-group jackknife.

The ties are left out one span of time at a time, and then one region of the body at a time. Leaving out group g moves
the solution by d_g. If the formal covariance P is right, d_g has the covariance P_g − P, where P_g is the formal
covariance without that group. So r = Σ d_g² / Σ (P_g − P) should be near 1 for any quantity, however unevenly the
groups bear on it. Where r clearly exceeds 1, the part of the variance that comes from the ties is multiplied by r.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from estimator.error_model.linear import LinearProblem
from estimator.measurements.landmarks.residuals import LandmarkResiduals
from smallbody.numerics.arrays import Array, unit
from smallbody.numerics.workers import parallel_map, serial_blas

_SPANS, _REGIONS = 10, 16
_FEWEST_GROUPS = 4
_LEFT_IN = 1e-6  # of a group's weight: its frames and landmarks stay determined, and have no say
_CLEAR, _LIKELY, _CERTAIN = 1e-3, 1e-2, 1e-4  # chances; see `clear_ratios`
_WORTH_SAYING = 1.2  # a smaller ratio of variances is let be, however certain
_NO_SHARE = 1e-4  # of a variance: the ties then have no bearing on it
_MOST_ADJUSTMENTS = 3000


class Ratio(NamedTuple):
    """Observed over expected scatter, and the probability of so much by chance."""

    value: Array
    chance: Array


@dataclass(frozen=True, eq=False)
class Scatter:
    """One jackknife of some quantities: how far each moved without each group, and how far it was expected to."""

    moves: Array  # (groups, quantities): d_g
    expected: Array  # (groups, quantities, quantities): P_g − P
    total: Array  # the sum of P_g − P over the groups, in the coordinates of the problem

    def pooled(self, quantities: Array, shares: Array) -> Ratio:
        """Return the mean ratio r of the quantities with these indices, and its chance.

        Each is weighted by its entry in `shares`: the share of its variance that the ties give.
        """
        expected, shares = self.expected[:, quantities][:, :, quantities], shares[quantities]
        if shares.sum() < _NO_SHARE:
            return Ratio(np.array(1.0), np.array(1.0))
        weights = shares / shares.sum() / np.maximum(np.einsum("gii->i", expected), 1e-150)
        spread = np.einsum("gij,i,j->", expected**2, weights, weights)
        return self._judged(np.sum(self.moves[:, quantities] ** 2 * weights), spread)

    @property
    def ratios(self) -> Ratio:
        """The ratio r = Σ d_g² / Σ (P_g − P) of each quantity alone, and its chance."""
        variances = np.maximum(np.einsum("gii->gi", self.expected), 1e-150)
        shares = variances / variances.sum(axis=0)
        return self._judged(np.sum(self.moves**2, axis=0) / variances.sum(axis=0), np.sum(shares**2, axis=0))

    def _judged(self, ratio: Array, spread: Array) -> Ratio:
        """Return the ratio and its chance as a χ² / ν (Satterthwaite 1946). `spread` is half its variance."""
        freedom = (1.0 - 1.0 / len(self.moves)) / np.maximum(spread, 1e-12)
        return Ratio(ratio, special.chdtrc(freedom, np.maximum(ratio * freedom, 0.0)))


def jackknives(problem: LinearProblem, quantities: Array) -> dict[str, Scatter]:
    """Return the scatter of some quantities under the `time` and `region` jackknives, where the data allow each.

    `quantities` (n, solved coordinates) are their partials. Each row is scaled to unit length, so the moves are in
    sigmas of the solved parameters alone. No solution is iterated: all reuse the fit's last linearisation.
    """
    seen, solved = problem.landmarks, problem.solved_count
    whole, axes = problem.with_prior(seen.sightings.prior), unit(quantities + 1e-100)
    own_step, tracks = problem.nominal.normal[:solved, -1], seen.sightings.tracks

    def without(rows: Array) -> tuple[Array, Array]:
        touched = np.bincount(tracks.landmark[rows], minlength=tracks.landmark_count) > 0
        all_of_them = seen.equations(seen.ties_of(touched), seen.basis)
        if np.array_equal(rows, touched[tracks.landmark]):
            equations = whole.plus(all_of_them, _LEFT_IN - 1.0)
        else:
            rest = seen.ties_of(touched, np.where(rows, _LEFT_IN**-0.5, 1.0))
            equations = whole.plus(all_of_them, -1.0).plus(seen.equations(rest, seen.basis))
        normal = problem.reduced(equations).normal
        covariance = _inverse(normal[:solved, :solved])
        return covariance @ normal[:solved, -1] - own_step, covariance - np.eye(solved)

    def scatter(masks: list[Array]) -> Scatter:
        moves, expected, total = [], [], np.zeros((solved, solved))
        for move, gained in parallel_map(without, masks):
            moves.append(axes @ move)
            expected.append(axes @ gained @ axes.T)
            total += gained
        return Scatter(np.array(moves), np.array(expected), total)

    with serial_blas():
        return {name: scatter(masks) for name, masks in _groupings(seen)}


def tie_root(scatters: Mapping[str, Scatter], problem: LinearProblem) -> Array:
    """Return a square root (solved coordinates, k) of the part of the formal covariance that comes from the ties.

    The rest comes from priors or other data. This part is what the jackknives expect to see, Σ (P_g − P) × (1 − 1 / G)
    for G groups, averaged over the jackknives; but in no direction is it more than all that the pictures give.
    """
    solved = problem.solved_count
    shares, directions = np.linalg.eigh(np.eye(solved) - problem.others[:solved, :solved])
    roots, directions = np.sqrt(shares[shares > _LEFT_IN]), directions[:, shares > _LEFT_IN]
    expected = sum(
        (each.total * (1.0 - 1.0 / len(each.moves)) / len(scatters) for each in scatters.values()), 0.0 * np.eye(solved)
    )
    shares, turned = np.linalg.eigh(directions.T @ expected @ directions / np.outer(roots, roots))
    return np.asarray(directions * roots @ turned * np.sqrt(np.clip(shares, 0.0, 1.0)))


def clear_ratios(scatters: Mapping[str, Scatter], families: list[Array], shares: Array) -> Array:
    """Return the factor on the ties' part of each quantity's variance: 1, unless a jackknife clearly asks for more.

    A family of quantities is widened together if its pooled ratio is clear. Once one is, the error model is known to
    fall short, and a single quantity needs less evidence to get its own ratio.
    """
    factors, limit = np.ones(len(shares)), _CERTAIN
    for scatter, family in product(scatters.values(), families):
        ratio = scatter.pooled(family, shares)
        if ratio.chance < _CLEAR and ratio.value > _WORTH_SAYING:
            factors[family], limit = np.maximum(factors[family], ratio.value), _LIKELY
    for own in (scatter.ratios for scatter in scatters.values()):
        factors = np.maximum(factors, np.where(own.chance < limit, own.value, 1.0))
    return np.where(shares > _NO_SHARE, factors, 1.0)


def excess_root(quantities: Array, variances: Array) -> Array:
    """Return a square root (coordinates, k) of what to add to a unit covariance, to widen some quantities.

    Each row of `quantities` holds one's partials, and `variances` the factor by which its variance must grow at least.

    Of all the covariances that would do, it gives the nearest to the unit one in relative entropy. Its inverse is
    I − Σ λ a aᵀ over the quantities' unit vectors a, and each λ ≥ 0 is adjusted in turn (Bregman 1967). A quantity
    takes along whatever correlates with it, as a larger error in it would, so every other sigma follows consistently.
    """
    axes = unit(quantities + 1e-100)
    covariance, loosening = axes @ axes.T, np.zeros(len(axes))
    for _ in range(_MOST_ADJUSTMENTS):
        present = np.diag(covariance)
        wanted = np.maximum(1.0 / present - 1.0 / variances, -loosening)
        worst = int(np.argmax(np.abs(wanted * present)))
        if abs(change := wanted[worst] * present[worst]) < 0.01:
            break
        loosening[worst] += wanted[worst]
        covariance = covariance + np.outer(covariance[worst], covariance[worst]) * wanted[worst] / (1.0 - change)
    loosened = axes[loosening > 0.0] * np.sqrt(loosening[loosening > 0.0, None])
    _, strengths, directions = np.linalg.svd(loosened, full_matrices=False)
    return np.asarray(directions.T * strengths / np.sqrt(1.0 - strengths**2))


def _inverse(normal: Array) -> Array:
    try:
        return np.asarray(linalg.cho_solve(linalg.cho_factor(normal), np.eye(len(normal))))
    except linalg.LinAlgError:  # the group held all that was known of something, and rounding left less than nothing
        strengths, directions = np.linalg.eigh(normal)
        return np.asarray(directions / np.maximum(np.abs(strengths), _LEFT_IN) @ directions.T)


def _groupings(seen: LandmarkResiduals) -> Iterator[tuple[str, list[Array]]]:
    """Yield each jackknife's name, and a mask of observations for each of its groups. One with too few is left out."""
    tracks, place, *_ = seen.sightings.views
    frame_count = len(seen.sightings.frames)
    if (spans := min(_SPANS, frame_count // 2)) >= _FEWEST_GROUPS:
        yield "time", [place * spans // frame_count == span for span in range(spans)]
    if tracks.landmark_count >= 10 * _REGIONS:
        regions = [np.arange(tracks.landmark_count)]
        while len(regions) < _REGIONS:
            regions = [half for region in regions for half in _halves(region, unit(seen.points_body_km[region]))]
        number = np.empty(tracks.landmark_count, int)
        number[np.concatenate(regions)] = np.repeat(np.arange(_REGIONS), list(map(len, regions)))
        yield "region", [number[tracks.landmark] == region for region in range(_REGIONS)]


def _halves(members: Array, directions: Array) -> list[Array]:
    """Return the members in two halves, cut across the longest extent of their directions."""
    longest = np.linalg.eigh(np.cov(directions.T))[1][:, -1]
    return np.array_split(members[np.argsort(directions @ longest, kind="stable")], 2)
