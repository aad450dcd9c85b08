"""SIFT's orientations and descriptors (Lowe 2004, sections 5 and 6), as RootSIFT (Arandjelović and Zisserman 2012)."""

from typing import Any

import numpy as np

from estimator.vision.keypoints import FIRST_SIGMA_PX, LAYERS
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import (
    WIDTH,
    fabs,
    floats,
    gather,
    ints,
    lane_numbers,
    least,
    load,
    most,
    select,
    sqrt,
    store,
    total,
)

_ANGLE_BINS, _SECOND_PEAK = 36, 0.8
_SIDE = 16  # of a window, in pixels for an orientation and in samples for a descriptor
_REACH_SIGMAS, _STEP_SIGMAS, _CELL_SIGMAS = 3.3, 0.9, 3.0
_CELLS, _DIRECTIONS, _CLIP = 4, 8, 0.2


def _cell_weights() -> Array:
    """Return the weight (cells, `_SIDE`) along one axis of the gradient after each sample. The last has none."""
    cells = (np.arange(_SIDE) + 1 - _SIDE / 2) * _STEP_SIGMAS / _CELL_SIGMAS
    shares = np.maximum(1.0 - np.abs(cells - (np.arange(_CELLS)[:, None] - 0.5 * (_CELLS - 1))), 0.0)
    return np.asarray(shares * np.exp(-2.0 * (cells / _CELLS) ** 2) * (np.arange(_SIDE) < _SIDE - 1), np.float32)


_CELL_WEIGHTS = _cell_weights()


def describe(levels: Array, keypoints: Array) -> tuple[Array, Array, Array]:
    """Return a row for each strong orientation of an octave's keypoints: its keypoint, angle in rad, and descriptor.

    A descriptor is 512 √(d / Σ d) as uint8, so dot products compare the histograms d by Hellinger's distance.
    """
    room = 2 * len(keypoints) + _ANGLE_BINS  # a keypoint has 1.2 orientations on average
    owners, angles_rad = np.empty(room, np.int64), np.empty(room)
    sigmas_px = FIRST_SIGMA_PX * 2.0 ** (keypoints[:, 2] / LAYERS)
    histograms = np.empty((len(owners), _CELLS**2 * _DIRECTIONS), np.float32)
    shares = histograms[: _describe(levels, keypoints, sigmas_px, owners, angles_rad, histograms)]
    np.minimum(shares, _CLIP * np.sqrt(np.einsum("ij,ij->i", shares, shares))[:, None], out=shares)
    shares *= 512.0**2 / np.maximum(shares.sum(axis=1, keepdims=True), 1e-20)
    return owners[: len(shares)], angles_rad[: len(shares)], np.minimum(np.sqrt(shares) + 0.5, 255).astype(np.uint8)


@compiled
def _describe(
    levels: Array, keypoints: Array, sigmas_px: Array, owners: Array, angles_rad: Array, histograms: Array
) -> int:
    votes, samples, count = np.empty(_ANGLE_BINS, np.float32), np.zeros(_SIDE**2 + 2 * _SIDE, np.float32), 0
    by_row = np.empty(_CELLS * _DIRECTIONS * _SIDE, np.float32)
    for n in range(len(keypoints)):
        x, y, image = keypoints[n, 0], keypoints[n, 1], levels[min(max(round(keypoints[n, 2]), 1), LAYERS)]
        _vote(image, x, y, _REACH_SIGMAS * sigmas_px[n], samples, votes)
        highest = 0.0
        for k in range(_ANGLE_BINS):
            highest = max(highest, votes[k])
        for k in range(_ANGLE_BINS):
            before, own, after = votes[k - 1], votes[k], votes[k + 1 - _ANGLE_BINS]
            if own >= _SECOND_PEAK * highest and own > before and own > after and count < len(owners):
                angle_rad = 2.0 * np.pi / _ANGLE_BINS * (k + 0.5 * (before - after) / (before + after - 2.0 * own))
                step_px = _STEP_SIGMAS * sigmas_px[n]
                _sample(image, x, y, step_px * np.cos(angle_rad), step_px * np.sin(angle_rad), samples)
                _pool(samples, by_row, histograms[count])
                owners[count], angles_rad[count] = n, angle_rad
                count += 1
    return count


@compiled
def _turns(x: Any, y: Any) -> Any:
    """Return the angles of eight vectors in turns, from 0 to 1, to 0.04°."""
    ratio = least(fabs(x), fabs(y)) / (most(fabs(x), fabs(y)) + 1e-30)
    turns = ratio * (0.158416 + ratio * ratio * (0.012627 * ratio * ratio - 0.045946))
    turns = select(fabs(y) > fabs(x), 0.25 - turns, turns)
    turns = select(x < 0.0, 0.5 - turns, turns)
    return select(y < 0.0, 1.0 - turns, turns)


@compiled
def _vote(image: Array, x: float, y: float, reach_px: float, scratch: Array, votes: Array) -> None:
    """Fill `votes` with the smoothed histogram of the gradients' directions about a point."""
    rows, columns = image.shape
    left = min(max(int(x) - _SIDE // 2 + 1, 1), columns - _SIDE - 1)
    first = 2 * WIDTH  # of the raw histogram in `scratch`, which has one more bin for a whole turn
    for k in range(_ANGLE_BINS + 1):
        scratch[first + k] = 0.0
    for row in range(max(int(y - reach_px) + 1, 1), min(int(y + reach_px) + 1, rows - 1)):
        for column in range(left, left + _SIDE, WIDTH):
            at, dx = row * columns + column, floats(lane_numbers()) + (column - x)
            by_x, by_y = (
                load(image, at + 1) - load(image, at - 1),
                load(image, at + columns) - load(image, at - columns),
            )
            nearness = most(1.0 - (dx * dx + (row - y) ** 2) * (1.0 / reach_px**2), 0.0)
            store(scratch, 0, nearness * nearness * sqrt(by_x * by_x + by_y * by_y))
            store(scratch, WIDTH, least(most(_turns(by_x, by_y), 0.0), 1.0) * _ANGLE_BINS + (first + 0.5))
            for lane in range(WIDTH):
                scratch[np.uint32(scratch[WIDTH + lane])] += scratch[lane]
    scratch[first] += scratch[first + _ANGLE_BINS]
    for k in range(2):
        scratch[first + _ANGLE_BINS + k], scratch[first - 1 - k] = (
            scratch[first + k],
            scratch[first + _ANGLE_BINS - 1 - k],
        )
    for k in range(first, first + _ANGLE_BINS):
        votes[k - first] = scratch[k - 2] + scratch[k + 2] + 4.0 * (scratch[k - 1] + scratch[k + 1]) + 6.0 * scratch[k]


@compiled
def _sample(image: Array, x: float, y: float, cos_px: float, sin_px: float, samples: Array) -> None:
    """Fill `samples` with the image on a turned square grid about a point, read bilinearly."""
    rows, columns = image.shape
    for n in range(0, _SIDE**2, WIDTH):
        along, down = floats(lane_numbers()) + (n % _SIDE - 0.5 * (_SIDE - 1)), n // _SIDE - 0.5 * (_SIDE - 1)
        at_x = least(most(along * cos_px + (x - down * sin_px), 0.0), columns - 1.01)
        at_y = least(most(along * sin_px + (y + down * cos_px), 0.0), rows - 1.01)
        across, place = at_x - floats(ints(at_x)), ints(at_y) * columns + ints(at_x)
        a, b = gather(image, place)[:2]
        c, d = gather(image, place + columns)[:2]  # it reads on into the next level, which exists
        upper = a + across * (b - a)
        store(samples, n, upper + (at_y - floats(ints(at_y))) * (c + across * (d - c) - upper))


@compiled
def _pool(samples: Array, by_row: Array, histogram: Array) -> None:
    """Fill the histogram with the samples' gradients, shared linearly among cells and directions."""
    for n in range(0, len(by_row), WIDTH):
        store(by_row, n, floats(0.0))
    for n in range(0, _SIDE * (_SIDE - 1), WIDTH):
        falling = load(samples, n + _SIDE + 1) - load(samples, n)
        rising = load(samples, n + 1) - load(samples, n + _SIDE)
        by_x, by_y, row = falling + rising, falling - rising, n // _SIDE
        length, direction = sqrt(by_x * by_x + by_y * by_y), _turns(by_x, by_y) * _DIRECTIONS
        cell = min(max(int((row + 1 - _SIDE / 2) * _STEP_SIGMAS / _CELL_SIGMAS + 0.5 * (_CELLS - 1)), 0), _CELLS - 2)
        first, second = length * _CELL_WEIGHTS[cell, row], length * _CELL_WEIGHTS[cell + 1, row]
        for k in range(_DIRECTIONS):
            apart = fabs(direction - k) if k else least(direction, _DIRECTIONS - direction)
            share, at = most(1.0 - apart, 0.0), (cell * _DIRECTIONS + k) * _SIDE + n % _SIDE
            store(by_row, at, load(by_row, at) + share * first)
            store(by_row, at + _DIRECTIONS * _SIDE, load(by_row, at + _DIRECTIONS * _SIDE) + share * second)
    for n in range(_CELLS * _DIRECTIONS):
        left, right = load(by_row, n * _SIDE), load(by_row, n * _SIDE + WIDTH)
        for cell in range(_CELLS):
            weights = load(_CELL_WEIGHTS, cell * _SIDE), load(_CELL_WEIGHTS, cell * _SIDE + WIDTH)
            histogram[n * _CELLS + cell] = total(left * weights[0] + right * weights[1])
