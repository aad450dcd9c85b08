"""Matching the features of two frames, and checking the matches against geometry.

Through a narrow lens the ground is nearly a plane, which leaves the fundamental matrix undetermined and lets
it fit outliers. So each match must also move as its neighbours do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import cKDTree

from estimator.vision.features import Features
from estimator.vision.images import quiet_opencv
from smallbody.camera import Camera
from smallbody.numerics.arrays import Array, apply, cross_matrix, dot, transposed
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import WIDTH, floats, ints, lane_numbers, least, load, most, select, store
from smallbody.numerics.workers import Progress, parallel_map, silent

LEAST_INLIERS = 20
_RATIO = 0.85
_GUESS_MARGIN_PX = 150.0
_NEIGHBOURS = 10
_BLOCK_ROWS = 256
_FAR = 1e30
_PROBE_SHARE = 8  # one feature in so many finds the overlap of a pair that has no guess


@dataclass(frozen=True, eq=False)
class Edge:
    """An edge of the visibility graph: two frames that see the same ground, and their verified matches."""

    first: int
    second: int
    matches: Array  # (n, 2): rows of the first frame's features and of the second's
    homography: Array  # first's pixels to second's, a least-squares fit that ignores relief
    fundamental: Array  # second^T F first = 0, fitted to the stored (distorted) pixels
    tolerance_px: float  # the epipolar distance within which the matches lie


def match_pairs(
    features: Sequence[Features | None],
    pairs: Sequence[tuple[int, int]],
    camera: Camera,
    progress: Progress = silent,
    guesses: Mapping[tuple[int, int], Array] | None = None,
) -> list[Edge]:
    """Return an edge for each pair of frames with at least 20 verified matches, in the order of `pairs`.

    A match must pass the ratio test, be mutual, satisfy the epipolar constraint under RANSAC, and move as its
    neighbours do. The threshold of 20 is that of Melim and Dellaert (2014), section 2.1.

    A guess is a homography from the first frame's pixels to the second's, good to 150 px. It only narrows the search to
    the overlap. A pair without one gets it from a sample of its features, where it can.
    """
    quiet_opencv()

    def match(pair: tuple[int, int]) -> Edge | None:
        first, second = features[pair[0]], features[pair[1]]
        if first is None or second is None or pair[0] == pair[1]:
            return None
        guess = None if guesses is None else guesses.get(pair)
        matches = _similar(first, second, *_overlap(first, second, camera, guess))
        return _verified((int(pair[0]), int(pair[1])), first, second, matches, camera)

    return [edge for edge in parallel_map(match, pairs, "Matching", progress) if edge is not None]


def epipolar_distance_px(fundamental: Array, first_px: Array, second_px: Array) -> Array:
    """Return the distance of each second pixel from the epipolar line of its first pixel.

    With homogeneous pixels x₁ and x₂, the line is l = F x₁, and the distance is |l · x₂| / √(l[0]² + l[1]²).
    """
    lines = first_px @ fundamental[:, :2].T + fundamental[:, 2]
    length = np.maximum(np.hypot(lines[:, 0], lines[:, 1]), 1e-300)
    return np.asarray(np.abs(dot(lines[:, :2], second_px) + lines[:, 2]) / length)


def local_affine(first_px: Array, second_px: Array, at_px: Array, skip: int = 0) -> tuple[Array, Array]:
    """Return where each of `at_px` falls in the second frame, and the Jacobian (n, 2, 2) of that map.

    Each point gets an affine map fitted by least squares to its ten nearest matches. The `skip` nearest are left out,
    so that a match does not vouch for itself.
    """
    count = min(_NEIGHBOURS + skip, len(first_px))
    near = cKDTree(first_px).query(at_px, count)[1][:, skip:]
    source, target = first_px[near], second_px[near]
    source_mean, target_mean = source.mean(axis=1), target.mean(axis=1)
    source, target = source - source_mean[:, None], target - target_mean[:, None]
    overall = np.linalg.lstsq(first_px - first_px.mean(axis=0), second_px - second_px.mean(axis=0))[0]
    # A pull towards the whole edge's map, for neighbours that lie on a line.
    pull_px2 = 100.0
    spread = transposed(source) @ source + pull_px2 * np.eye(2)
    derivative = transposed(np.linalg.solve(spread, transposed(source) @ target + pull_px2 * overall))
    return target_mean + apply(derivative, at_px - source_mean), derivative


def _in_view(pixels_px: Array, homography: Array, camera: Camera) -> Array:
    mapped = pixels_px @ homography[:, :2].T + homography[:, 2]
    half_px = 0.5 * np.array([camera.width_px, camera.height_px])
    depth = mapped[:, 2:]
    inside = np.abs(mapped[:, :2] - half_px * depth) <= (half_px + _GUESS_MARGIN_PX) * np.abs(depth)
    return np.flatnonzero(inside.all(axis=1))


def _overlap(first: Features, second: Features, camera: Camera, guess: Array | None) -> tuple[Array, Array]:
    """Return the rows of each frame's features that the other may see. With no guess, a few matches make one."""
    rows, columns = np.arange(len(first)), np.arange(len(second))
    if guess is None and len(matches := _similar(first, second, rows[::_PROBE_SHARE], columns)) >= LEAST_INLIERS:
        pixels_px = first.pixels_px[matches[:, 0]], second.pixels_px[matches[:, 1]]
        affine, inliers = cv2.estimateAffine2D(*pixels_px, ransacReprojThreshold=0.1 * _GUESS_MARGIN_PX, maxIters=100)
        guess = np.vstack([affine, (0.0, 0.0, 1.0)]) if affine is not None and inliers.sum() >= LEAST_INLIERS else None
    if guess is not None and np.isfinite(guess).all() and np.linalg.det(guess) != 0.0:
        return _in_view(first.pixels_px, guess, camera), _in_view(second.pixels_px, np.linalg.inv(guess), camera)
    return rows, columns


def _similar(first: Features, second: Features, rows: Array, columns: Array) -> Array:
    """Return the pairs (n, 2), among these rows of each, that are each other's nearest and pass the ratio test."""
    if min(len(rows), len(columns)) < LEAST_INLIERS:
        return np.empty((0, 2), np.int64)
    # Sums of products of bytes are exact in float32, so no BLAS can change the answer.
    left, right = first.descriptors[rows].astype(np.float32), second.descriptors[columns].astype(np.float32)
    right, right_norm = np.pad(right, (spare := (0, -len(right) % WIDTH), (0, 0))), dot(right, right)
    left_norm, right_norm = dot(left, left), np.pad(right_norm, spare, constant_values=_FAR)
    lanes, chosen = np.empty((len(rows), 2, WIDTH), np.float32), np.empty((len(rows), WIDTH), np.int32)
    shortest, owner = np.full(len(right), _FAR, np.float32), np.zeros(len(right), np.int32)
    for start in range(0, len(rows), _BLOCK_ROWS):
        _scan(left[start : start + _BLOCK_ROWS] @ right.T, start, left_norm, right_norm, lanes, chosen, shortest, owner)
    nearest = chosen[np.arange(len(rows)), np.argmin(lanes[:, 0], axis=1)]
    best, runner_up = np.sort(lanes.reshape(len(rows), -1), axis=1)[:, :2].T
    keep = (best < _RATIO**2 * runner_up) & (owner[nearest] == np.arange(len(rows)))
    matches = np.column_stack([rows[keep], columns[nearest[keep]]])
    for side, features in enumerate((first, second)):
        matches = matches[np.unique(features.site[matches[:, side]], return_index=True)[1]]
    return matches


@compiled
def _scan(
    products: Array,
    start: int,
    left_norm: Array,
    right_norm: Array,
    lanes: Array,
    chosen: Array,
    shortest: Array,
    owner: Array,
) -> None:
    """Find each row's two least squared distances and nearest column in each lane, and each column's nearest row."""
    for row in range(start, start + len(products)):
        best, runner_up, nearest = floats(_FAR), floats(_FAR), ints(0)
        for column in range(0, products.shape[1], WIDTH):
            product = load(products, (row - start) * products.shape[1] + column)
            distance = left_norm[row] + load(right_norm, column) - 2.0 * product
            store(owner, column, select(distance < load(shortest, column), row, load(owner, column)))
            store(shortest, column, least(distance, load(shortest, column)))
            runner_up, nearest = least(most(best, distance), runner_up), select(distance < best, column, nearest)
            best = least(distance, best)
        store(lanes, 2 * row * WIDTH, best)
        store(lanes, (2 * row + 1) * WIDTH, runner_up)
        store(chosen, row * WIDTH, nearest + lane_numbers())


def _verified(pair: tuple[int, int], first: Features, second: Features, matches: Array, camera: Camera) -> Edge | None:
    """Return the edge of the matches that pass every geometric test, or None if too few do."""
    sigma_px = max(first.sigma_px, second.sigma_px)
    tolerance_px = 0.4 + 3.5 * sigma_px

    def pixels() -> tuple[Array, Array]:
        return first.pixels_px[matches[:, 0]], second.pixels_px[matches[:, 1]]

    if len(matches) < LEAST_INLIERS:
        return None
    turn_rad = second.angle_rad[matches[:, 1]] - first.angle_rad[matches[:, 0]]
    similarity = second.size_px[matches[:, 1]] / first.size_px[matches[:, 0]] * np.exp(1j * turn_rad)
    matches = matches[_supported(*pixels(), similarity)]
    if len(matches) < LEAST_INLIERS:
        return None
    matches = matches[_epipolar_inliers(*pixels(), camera, tolerance_px)]
    for _ in range(2):
        if len(matches) < LEAST_INLIERS:
            return None
        matches = matches[_smooth(*pixels(), tolerance_px)]
    if len(matches) < LEAST_INLIERS:
        return None
    homography = cv2.findHomography(*pixels())[0]
    if homography is None or np.linalg.det(homography) <= 0.0:
        return None
    fundamental = _fit_fundamental(*pixels(), homography)
    tolerance_px = max(tolerance_px, float(epipolar_distance_px(fundamental, *pixels()).max()))
    sites = np.column_stack([first.site[matches[:, 0]], second.site[matches[:, 1]]])
    return Edge(*pair, sites, homography, fundamental, tolerance_px)


def _supported(first_px: Array, second_px: Array, similarity: Array) -> Array:
    """Return a mask of the matches whose own rotation and scale predict where three neighbours go.

    Chance matches do not. `similarity` is each match's scale × exp(i rotation), from its two SIFT features.
    """
    near = cKDTree(first_px).query(first_px, 17)[1][:, 1:]
    source, target = first_px @ (1.0, 1.0j), second_px @ (1.0, 1.0j)
    expected = similarity[:, None] * (source[near] - source[:, None])
    agree = np.abs(target[near] - target[:, None] - expected) < 0.35 * np.abs(expected)
    agree &= np.abs(similarity[near] / similarity[:, None] - 1.0) < 0.6
    return np.asarray(agree.sum(axis=1) >= 3)


def _epipolar_inliers(first_px: Array, second_px: Array, camera: Camera, tolerance_px: float) -> Array:
    """Return a mask of the RANSAC inliers of a fundamental matrix, or else of a homography."""
    first, second = (camera.normalized(pixels) * camera.focal_px for pixels in (first_px, second_px))
    # OpenCV seeds each RANSAC the same way, so these are repeatable.
    fundamental, inliers = cv2.findFundamentalMat(first, second, cv2.FM_RANSAC, tolerance_px, 0.9999, 500)
    if fundamental is None or inliers.sum() < 0.5 * len(first):
        # An exact plane, or a pure turn, has no fundamental matrix.
        homography, planar = cv2.findHomography(first, second, cv2.RANSAC, tolerance_px, maxIters=200)
        if homography is not None and (fundamental is None or planar.sum() > inliers.sum()):
            return np.asarray(planar.ravel() > 0)
    return np.zeros(len(first), bool) if fundamental is None else np.asarray(inliers.ravel() > 0)


def _smooth(first_px: Array, second_px: Array, tolerance_px: float) -> Array:
    """Return a mask of the matches that land where their neighbours predict, as nearly as relief lets the rest."""
    miss_px = np.linalg.norm(local_affine(first_px, second_px, first_px, skip=1)[0] - second_px, axis=1)
    return np.asarray(miss_px < np.clip(5.0 * np.median(miss_px), 1.5 * tolerance_px, 12.0 * tolerance_px))


def _fit_fundamental(first_px: Array, second_px: Array, homography: Array) -> Array:
    """Return the eight-point fundamental matrix, or [e]× H if that fits better: on a plane any e serves."""
    fitted = cv2.findFundamentalMat(first_px, second_px, cv2.FM_8POINT)[0]
    choices = [cross_matrix(np.array([1.0, 0.0, 0.0])) @ homography, *([] if fitted is None else [fitted])]
    return np.asarray(min(choices, key=lambda each: epipolar_distance_px(each, first_px, second_px).max()))
