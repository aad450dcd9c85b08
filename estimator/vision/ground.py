"""Which parts of a frame show lit ground, judged without knowing the gain or the bias.

Detector noise is white: it is as strong between single pixels as between blocks of them. Ground, seen through
optics, is much stronger between blocks.
"""

import cv2
import numpy as np

from estimator.vision.images import UnusableImage
from smallbody.numerics.arrays import Array

_TILE_PX = 32
_GROUND_OVER_NOISE = 1.8
_LEAST_TILES = 4
_BLANK_WIDTH_PX = 14  # a black or saturated area this wide is sky, border, night or glare
_CLEARANCE_PX = 12


def ground_mask(image: Array, small: Array) -> Array:
    """Return a mask of `small`, a reduced copy of `image`: true on ground clear of the limb and wide shadows.

    Raises UnusableImage if the image shows no lit ground.
    """
    textured = _textured_tiles(image)
    if textured.sum() < _LEAST_TILES:
        raise UnusableImage(_why_blank(image))
    size = small.shape[::-1]
    # Closing bridges single smooth tiles, such as a crater's floor.
    textured = cv2.morphologyEx(textured.astype(np.uint8), cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8))
    ground = cv2.resize(textured, size, interpolation=cv2.INTER_NEAREST) > 0
    black, white = np.percentile(small[::3, ::3], 0.1), small.max()
    typical = np.median(small[ground][::23])
    blank = (small <= black + 0.03 * (typical - black)) | (small >= white - 1e-3 * (white - black))
    reduction = image.shape[1] / small.shape[1]
    wide = cv2.erode(blank.astype(np.uint8), _square(_BLANK_WIDTH_PX / 2 / reduction))
    near = cv2.dilate(wide, _square((_BLANK_WIDTH_PX / 2 + _CLEARANCE_PX) / reduction))
    return np.asarray(ground & (near == 0))


def _square(half_width_px: float) -> Array:
    return np.ones((2 * round(half_width_px) + 1,) * 2, np.uint8)


def _textured_tiles(image: Array) -> Array:
    """Return a mask of the tiles whose contrast between 4 × 4 blocks stands clear of their pixel noise."""
    rows, columns = (max(1, length // _TILE_PX) for length in image.shape)
    if min(image.shape) < _TILE_PX:
        return np.zeros((rows, columns), bool)
    whole = image[: rows * _TILE_PX, : columns * _TILE_PX]
    # Chequerboard differences ignore gradients and the stripes of a readout.
    fine = np.abs(whole[::2, ::2] - whole[1::2, ::2] - whole[::2, 1::2] + whole[1::2, 1::2])
    noise = cv2.resize(fine, (columns, rows), interpolation=cv2.INTER_AREA) / 0.798
    # Noise of under one count is rounded into specks, which the mean understates.
    noise = np.maximum(noise, fine[::3].min(where=fine[::3] > 0, initial=fine.max()))
    cells = _TILE_PX // 4
    blocks = cv2.resize(whole, (columns * cells, rows * cells), interpolation=cv2.INTER_AREA)
    coarse = 4.0 * np.abs(np.diff(np.diff(np.pad(blocks, (0, 1), "reflect"), axis=0), axis=1))
    # The median ignores what is left of cosmic rays.
    signal = np.median(coarse.reshape(rows, cells, columns, cells), axis=(1, 3)) / 0.674
    return np.asarray(signal > _GROUND_OVER_NOISE * noise + 1e-5 * np.abs(blocks).max())


def _why_blank(image: Array) -> str:
    top = image.max()
    # A constant bias is flat too, so only a converter's full scale, or a clip far above the rest, counts.
    full_scale = top >= 255 and np.log2(top + 1.0).is_integer()
    if np.mean(image == top) > 0.5 and (full_scale or (top > 255 and image.min() < 0.5 * top)):
        return "saturated: most pixels are at full scale"
    return "night side: nothing but noise"
