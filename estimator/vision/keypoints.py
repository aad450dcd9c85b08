"""SIFT's keypoints: the extremes of a difference of Gaussians, over position and scale (Lowe 2004, sections 3 and 4).

OpenCV's SIFT always doubles the image first, and finds an orientation for every point before it drops the weak ones.
Without those two steps, this one and `descriptors` take a sixth of its time.
"""

import numpy as np

from estimator.vision.images import blurred
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import WIDTH, fabs, floats, least, load, mask_bits, most, select

FIRST_SIGMA_PX, LAYERS = 1.024, 3  # of an octave's first level; and the levels to a doubling of that
LEAST_SIDE_PX = 20
_CAMERA_SIGMA_PX = 0.5  # the blur that an image is taken to have
_BORDER_PX = 3
_EDGE_RATIO = 10.0  # of the principal curvatures, beyond which a point lies on an edge
_MOST_MOVES = 5


def scale_space(image: Array) -> list[Array]:
    """Return the octaves of a float32 image, each as its blurred levels (`LAYERS` + 3, rows, columns)."""
    steps_px = np.sqrt(np.diff((FIRST_SIGMA_PX * 2.0 ** (np.arange(LAYERS + 3) / LAYERS)) ** 2))
    octaves, first = [], blurred(image, np.sqrt(FIRST_SIGMA_PX**2 - _CAMERA_SIGMA_PX**2))
    while min(first.shape) >= LEAST_SIDE_PX:
        levels = np.empty((LAYERS + 3, *first.shape), np.float32)
        levels[0] = first
        for k, step_px in enumerate(steps_px):
            blurred(levels[k], step_px, out=levels[k + 1])
        octaves.append(levels)
        first = levels[LAYERS, ::2, ::2]
    return octaves


def find_keypoints(levels: Array, least_contrast: float) -> Array:
    """Return rows of column, row, level and contrast for an octave's keypoints. The first three have fractions."""
    found = np.empty((levels[0].size // 8, 4))
    return found[: _scan(levels, least_contrast, found)]


@compiled
def _scan(levels: Array, least_contrast: float, found: Array) -> int:
    (_, rows, columns), count = levels.shape, 0
    plane, end = rows * columns, columns - _BORDER_PX
    for row in range(_BORDER_PX, rows - _BORDER_PX):
        for level in range(1, LAYERS + 1):
            for start in range(_BORDER_PX, end, WIDTH):
                at = level * plane + row * columns + start
                value, low, high = load(levels, at + plane) - load(levels, at), floats(np.inf), floats(-np.inf)
                for near in (-plane, plane, -1, 1, -columns, columns):  # few points beat even these six
                    other = load(levels, at + near + plane) - load(levels, at + near)
                    low, high = least(low, other), most(high, other)
                beaten = select(value > 0.0, high - value, value - low)
                bits = mask_bits((beaten <= 0.0) & (fabs(value) > 0.5 * least_contrast))
                for lane in range(min(WIDTH, end - start) if bits else 0):
                    if bits >> lane & 1 and count < len(found) and _is_extreme(levels, level, row, start + lane):
                        count += _refine(levels, level, row, start + lane, least_contrast, found, count)
    return count


@compiled
def _is_extreme(levels: Array, level: int, row: int, column: int) -> bool:
    """Return whether a point's difference of Gaussians is as far from zero as any of its 26 neighbours'."""
    plane, value = levels.shape[1] * levels.shape[2], _difference(levels, level, row, column)
    beyond = floats(-np.inf)
    for k in range(level - 1, level + 2):
        for i in range(row - 1, row + 2):
            at = k * plane + i * levels.shape[2] + column - 1
            beyond = most(beyond, (load(levels, at + plane) - load(levels, at) - value) * value)
    return not mask_bits(beyond > 0.0) & 0b111


@compiled
def _difference(levels: Array, level: int, row: int, column: int) -> float:
    k, i, j = np.uint64(level), np.uint64(row), np.uint64(column)
    return levels[k + np.uint64(1), i, j] - levels[k, i, j]  # type: ignore[no-any-return]


@compiled
def _refine(levels: Array, k: int, i: int, j: int, least_contrast: float, found: Array, count: int) -> bool:
    """Fit a quadratic about an extreme, and write its top into a row of `found` unless it is faint or on an edge."""
    for _ in range(_MOST_MOVES):
        x, y, s, xx, yy, ss, xy, xs, ys = _derivatives(levels, k, i, j)
        a, b, c = yy * ss - ys * ys, xs * ys - xy * ss, xy * ys - xs * yy
        d, e, f = xx * ss - xs * xs, xy * xs - xx * ys, xx * yy - xy * xy
        scale = -1.0 / (xx * a + xy * b + xs * c)
        dx, dy, ds = scale * (a * x + b * y + c * s), scale * (b * x + d * y + e * s), scale * (c * x + e * y + f * s)
        if not abs(dx) + abs(dy) + abs(ds) < 20.0:
            break
        if abs(dx) < 0.6 and abs(dy) < 0.6 and abs(ds) < 0.6:
            contrast = abs(_difference(levels, k, i, j) + 0.5 * (x * dx + y * dy + s * ds))
            found[count, 0], found[count, 1], found[count, 2], found[count, 3] = j + dx, i + dy, k + ds, contrast
            return contrast >= least_contrast and (xx + yy) ** 2 * _EDGE_RATIO < (_EDGE_RATIO + 1.0) ** 2 * f
        k, i, j = k + round(ds), i + round(dy), j + round(dx)
        if not (1 <= k <= LAYERS and _BORDER_PX <= i < levels.shape[1] - _BORDER_PX):
            break
        if not _BORDER_PX <= j < levels.shape[2] - _BORDER_PX:
            break
    return False


@compiled
def _derivatives(levels: Array, k: int, i: int, j: int) -> tuple[float, ...]:
    """Return the central differences by column x, row y and level s: x, y, s, xx, yy, ss, xy, xs and ys."""
    below, own, above = _plus(levels, k - 1, i, j), _plus(levels, k, i, j), _plus(levels, k + 1, i, j)
    xy = _difference(levels, k, i + 1, j + 1) - _difference(levels, k, i + 1, j - 1)
    xy += _difference(levels, k, i - 1, j - 1) - _difference(levels, k, i - 1, j + 1)
    s, ss = 0.5 * (above[0] - below[0]), above[0] + below[0] - 2.0 * own[0]
    return own[1], own[2], s, own[3], own[4], ss, 0.25 * xy, 0.5 * (above[1] - below[1]), 0.5 * (above[2] - below[2])


@compiled
def _plus(levels: Array, k: int, i: int, j: int) -> tuple[float, ...]:
    """Return the value, x, y, xx and yy in one level."""
    left, right = _difference(levels, k, i, j - 1), _difference(levels, k, i, j + 1)
    up, down, own = _difference(levels, k, i - 1, j), _difference(levels, k, i + 1, j), _difference(levels, k, i, j)
    return own, 0.5 * (right - left), 0.5 * (down - up), left + right - 2.0 * own, up + down - 2.0 * own
