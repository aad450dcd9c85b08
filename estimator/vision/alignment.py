"""Least-squares matching of one patch with another image, favouring neither image nor any fraction of a pixel.

Both images are read through the same cubic B-spline, and both patches are scaled to the same mean and contrast. Steps
use central differences of the two patches' mean. A central difference is uncorrelated with the noise at its own pixel,
so noise does not pull the answer to where interpolation smooths most.

While it is aligned, a patch is one flat array whose rows are padded to whole lanes. The padding has no weight.
"""

from typing import Any

import numpy as np

from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import (
    WIDTH,
    floats,
    floor,
    gather,
    ints,
    lane_numbers,
    least,
    load,
    most,
    sqrt,
    store,
    total,
)

RADIUS_PX = 12
_HALF = RADIUS_PX + 1  # one more for the differences
SIDE_PX = 2 * _HALF + 1
_SEARCH_PX = 2
_STRIDE = 32
_FIRST, _END, _SIZE = _STRIDE, (SIDE_PX - 1) * _STRIDE, (_STRIDE + 1) * _STRIDE  # the weighted rows, and all of them
_MOST_STEPS = 20
_PIXELS_PER_SAMPLE = 3.0  # smoothing ties neighbouring pixels together
_SHAPE_SIGMA = 0.1  # how far the affine map may plausibly be from its start


def window() -> Array:
    """Return the weights (SIDE_PX, SIDE_PX) of a patch's pixels, which sum to one.

    They go as (1 − r⁴)², with r the distance from the centre over the half-width. They fall smoothly to zero, so that
    nothing enters or leaves a patch abruptly.
    """
    offsets = np.arange(-_HALF, _HALF + 1) / _HALF
    weights = np.maximum(1.0 - (offsets[:, None] ** 2 + offsets**2) ** 2, 0.0) ** 2
    return np.asarray(weights / weights.sum(), np.float32)


_WEIGHTS = np.pad(window(), ((0, 0), (0, _STRIDE - SIDE_PX))).ravel()


@compiled
def _spline_weights(t: Any) -> tuple[Any, Any, Any, Any]:
    s = 1.0 - t
    first, last = s * s * s * (1.0 / 6.0), t * t * t * (1.0 / 6.0)
    second = 2.0 / 3.0 - t * t + 3.0 * last
    return first, second, 1.0 - first - second - last, last


@compiled
def _sample(image: Array, warp: Array, half: int, patch: Array) -> None:
    """Fill a patch with the image, read through a cubic B-spline, out to `half` pixels from its centre.

    `warp` (2, 3) takes (column, row, 1), counted from the patch's centre, to the image's pixels. Points beyond the
    image are clamped to just inside its edge.
    """
    rows, columns = image.shape
    # Whole pixels are kept apart, so that single precision loses nothing in a large image. A NaN gives 0.
    left, top = int(min(max(0.0, warp[0, 2]), columns)), int(min(max(0.0, warp[1, 2]), rows))
    xx, xy, x0, yx, yy, y0 = warp[0, 0], warp[0, 1], warp[0, 2] - left, warp[1, 0], warp[1, 1], warp[1, 2] - top
    for n in range(0, (2 * half + 1) * _STRIDE, WIDTH):
        j, i = floats(lane_numbers() + (n % _STRIDE - half)), n // _STRIDE - half
        x = least(most(xx * j + (xy * i + x0), 1.0 - left), columns - 2.01 - left)
        y = least(most(yx * j + (yy * i + y0), 1.0 - top), rows - 2.01 - top)
        column, row = floor(x), floor(y)
        (a, b, c, d), weights = _spline_weights(x - column), _spline_weights(y - row)
        at, value = (ints(row) + (top - 1)) * columns + ints(column) + (left - 1), floats(0.0)
        for k in range(4):
            p, q, r, s = gather(image, at + k * columns)
            value += weights[k] * (a * p + b * q + c * r + d * s)
        store(patch, n, value)


def cut_patches(image: Array, pixels_px: Array) -> Array:
    """Return the unrotated patches (n, SIDE_PX, SIDE_PX) centred on the (column, row) pairs `pixels_px`."""
    warps, patches = np.tile(np.eye(2, 3), (len(pixels_px), 1, 1)), np.empty((len(pixels_px), SIDE_PX, _STRIDE), "f4")
    warps[:, :, 2] = pixels_px
    _sample_all(np.ascontiguousarray(image), warps, patches)
    return patches[:, :, :SIDE_PX]


@compiled
def _sample_all(image: Array, warps: Array, patches: Array) -> None:
    for k in range(len(warps)):
        _sample(image, warps[k], _HALF, patches[k])


@compiled
def _standardise(patch: Array) -> None:
    sums, squares = floats(0.0), floats(0.0)
    for n in range(_FIRST, _END, WIDTH):
        share = load(_WEIGHTS, n) * load(patch, n)
        sums, squares = sums + share, squares + share * load(patch, n)
    mean = total(sums)
    scale = 1.0 / np.sqrt(max(total(squares) - mean * mean, 1e-30))
    for n in range(0, SIDE_PX * _STRIDE, WIDTH):
        store(patch, n, (load(patch, n) - mean) * scale)


@compiled
def _search(reference: Array, wide: Array, warp: Array) -> None:
    """Move the warp by the whole pixels at which the wider patch correlates best."""
    best, best_x, best_y = -np.inf, 0, 0
    for y in range(2 * _SEARCH_PX + 1):
        for x in range(2 * _SEARCH_PX + 1):
            scores = floats(0.0)
            for n in range(_FIRST, _END, WIDTH):
                scores += load(_WEIGHTS, n) * load(reference, n) * load(wide, n + y * _STRIDE + x)
            if total(scores) > best:
                best, best_x, best_y = total(scores), x - _SEARCH_PX, y - _SEARCH_PX
    for axis in range(2):
        warp[axis, 2] += warp[axis, 0] * best_x + warp[axis, 1] * best_y


@compiled
def _normal_equations(reference: Array, patch: Array, design: Array, products: Array) -> float:
    """Fill `design` with the six affine partials and the residual, and `products` (7, 7); return the mean square.

    A residual r is down-weighted by Cauchy's rule, 1 / (1 + r² / (6 × the mean square)).
    """
    sums = floats(0.0)
    for n in range(_FIRST, _END, WIDTH):
        residual = load(reference, n) - load(patch, n)
        sums += load(_WEIGHTS, n) * residual * residual
    mismatch = 1e-4 + total(sums)
    for n in range(_FIRST, _END, WIDTH):
        residual = load(reference, n) - load(patch, n)
        root = sqrt(load(_WEIGHTS, n) / (1.0 + residual * residual * (1.0 / (6.0 * mismatch))))
        store(design, 6 * _SIZE + n, root * residual)
        for first, step in ((0, 1), (3 * _SIZE, _STRIDE)):
            rise = load(reference, n + step) - load(reference, n - step) + load(patch, n + step) - load(patch, n - step)
            slope = 0.25 * root * rise
            store(design, first + n, slope * floats(lane_numbers() + (n % _STRIDE - _HALF)))
            store(design, first + _SIZE + n, slope * (n // _STRIDE - _HALF))
            store(design, first + 2 * _SIZE + n, slope)
    for a in range(7):
        for b in range(a + 1):
            sums, more = floats(0.0), floats(0.0)
            for n in range(_FIRST, _END, 2 * WIDTH):
                sums += load(design, a * _SIZE + n) * load(design, b * _SIZE + n)
                more += load(design, a * _SIZE + n + WIDTH) * load(design, b * _SIZE + n + WIDTH)
            products[a, b] = products[b, a] = total(sums + more)
    return mismatch  # type: ignore[no-any-return]


@compiled
def _sweep(products: Array) -> None:
    """Gauss-Jordan in place: the first six rows become the inverse, with the solution in the last column."""
    for pivot in range(6):
        scale = 1.0 / products[pivot, pivot]
        products[pivot, pivot] = 1.0
        for column in range(products.shape[1]):
            products[pivot, column] *= scale
        for row in range(len(products) - 1):
            if row != pivot:
                factor = products[row, pivot]
                products[row, pivot] = 0.0
                for column in range(products.shape[1]):
                    products[row, column] -= factor * products[pivot, column]


@compiled
def _scatter(design: Array, inverse: Array) -> float:
    """Return the variance of the shift on one axis, in patch pixels², by a sandwich estimate.

    It sums each pixel's own pull on the shift, squared, which exposes a shadow's moving edge. Neighbouring pixels share
    their errors, so the sum is multiplied by the number of pixels to an independent sample.
    """
    sums = floats(0.0)
    for n in range(_FIRST, _END, WIDTH):
        pull_x, pull_y, residual = floats(0.0), floats(0.0), load(design, 6 * _SIZE + n)
        for k in range(6):
            pull_x += inverse[2, k] * load(design, k * _SIZE + n)
            pull_y += inverse[5, k] * load(design, k * _SIZE + n)
        sums += (pull_x * pull_x + pull_y * pull_y) * residual * residual
    return 0.5 * _PIXELS_PER_SAMPLE * total(sums)  # type: ignore[no-any-return]


def align_all(references: Array, image: Array, warps: Array) -> Array:
    """Improve each patch's affine warp in place, and return (n, 2): the correlation, and the shift's sigma in pixels.

    After a search over whole pixels, robust Gauss–Newton steps minimise Σ w (reference − warped image)², with both
    patches at zero mean and unit variance. The correlation is 1 less half that sum. A weak prior holds the warp's shape
    near its start. If the steps do not converge, the result is (0, inf).
    """
    padded, quality = np.zeros((len(warps), SIDE_PX, _STRIDE), np.float32), np.tile([0.0, np.inf], (len(warps), 1))
    padded[:, :, :SIDE_PX] = references
    scratch = np.zeros(_SIZE, np.float32), np.zeros(7 * _SIZE, np.float32), np.zeros((7, 7))
    flat = padded.reshape(len(warps), SIDE_PX * _STRIDE)
    _align_all(flat, np.ascontiguousarray(image), warps, np.zeros((len(warps), 6)), *scratch, quality)
    return quality


@compiled
def _align_all(
    references: Array,
    image: Array,
    warps: Array,
    moves: Array,
    patch: Array,
    design: Array,
    products: Array,
    out: Array,
) -> None:
    samples = 0.3 * np.pi * RADIUS_PX**2 / _PIXELS_PER_SAMPLE
    for n in range(len(warps)):
        reference, warp, moved = references[n], warps[n], moves[n]
        for done in range(-1, _MOST_STEPS):
            _sample(image, warp, _HALF + _SEARCH_PX * (done < 0), patch)
            _standardise(reference if done < 0 else patch)
            if done < 0:
                _search(reference, patch, warp)
                continue
            mismatch = _normal_equations(reference, patch, design, products)
            prior, is_sane = mismatch / samples / _SHAPE_SIGMA**2, True
            for k in (0, 1, 3, 4):
                products[k, k] += prior
                products[k, 6] -= prior * moved[k]
            _sweep(products)
            for k in range(6):
                # Central differences understate the slope of fine texture, so a full step would overshoot.
                products[k, 6] *= 0.8
                moved[k] += products[k, 6]
                is_sane &= abs(products[k, 6]) < RADIUS_PX
            if not is_sane:
                break
            for axis in range(2):
                by_x, by_y = warp[axis, 0], warp[axis, 1]
                for k in range(3):
                    warp[axis, k] += by_x * products[k, 6] + by_y * products[3 + k, 6]
            variance = 0.5 * (products[2, 2] + products[5, 5]) * mismatch / samples
            if products[2, 6] ** 2 + products[5, 6] ** 2 < 0.01 * variance:
                area = abs(warp[0, 0] * warp[1, 1] - warp[0, 1] * warp[1, 0])
                out[n, 0], out[n, 1] = 1.0 - 0.5 * mismatch, np.sqrt(_scatter(design, products) * area)
                break
