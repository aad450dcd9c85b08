"""The flaws of a flight camera, beyond noise: smear, stray light, an uneven gain, and the losses of the link."""

from functools import lru_cache

import cv2
import numpy as np
from scipy import fft

from smallbody.numerics.arrays import Array

_HALO_CELLS, _DUST_PX = 32, 3.0
_BLOCK_PX = 8
_PACKET_ROWS = 8


def smeared(image: Array, motion_px: Array) -> Array:
    """Return the image averaged along its motion (columns, rows) in an exposure centred on the frame's time.

    Each of many instants shifts it by cubic convolution (Keys 1981), which adds no blur of its own.
    """
    reach = int(np.abs(motion_px).max() / 2.0) + 2
    instants = (np.arange(count := 8 * reach) + 0.5) / count - 0.5
    x = np.abs(np.arange(-reach, reach + 1) - np.multiply.outer(motion_px, instants)[..., None])
    across, down = np.where(x < 1.0, (1.5 * x - 2.5) * x * x + 1.0, (x < 2.0) * (((2.5 - 0.5 * x) * x - 4.0) * x + 2.0))
    return np.asarray(cv2.filter2D(image, -1, down.T @ across / count, borderType=cv2.BORDER_REFLECT))


def with_stray_light(electrons: Array, share: float, seed: int) -> Array:
    """Return the image with a share of its light scattered: half into a wide halo, half into a fixed ghost."""
    coarse = cv2.GaussianBlur(cv2.resize(electrons, (_HALO_CELLS,) * 2, interpolation=cv2.INTER_AREA), (0, 0), 2.0)
    ghost = np.exp(
        4.0 * cv2.GaussianBlur(np.random.default_rng(seed).normal(size=(_HALO_CELLS, _HALO_CELLS)), (0, 0), 2.0)
    )
    stray = (0.5 * share * (coarse + coarse.mean() * ghost / ghost.mean())).astype(np.float32)
    return np.asarray((1.0 - share) * electrons + cv2.resize(stray, electrons.shape[::-1]))


@lru_cache(maxsize=2)
def flat_field(shape: tuple[int, int], sigma: float, seed: int) -> Array:
    """Return each pixel's gain. Half of its variance is its own, and half is shared over a few, as under dust."""
    own, dust = np.random.default_rng([seed, 1]).standard_normal((2, *shape), np.float32)
    dust = cv2.GaussianBlur(dust, (0, 0), _DUST_PX)
    return np.asarray(1.0 + sigma * 0.5**0.5 * (own + dust / dust.std()), np.float32)


def with_readout_smear(electrons: Array, share: float) -> Array:
    """Return the image with the light that each row gathers as it is shifted under the rows before it."""
    before = np.zeros_like(electrons)
    for row in range(1, len(electrons)):  # several times quicker than `cumsum` down the columns
        np.add(before[row - 1], electrons[row - 1], out=before[row])
    return np.asarray(electrons + np.float32(share / len(electrons)) * before)


def compressed(counts: Array, step_dn: float) -> Array:
    """Return the counts after lossy coding as in JPEG, which rounds the cosine transform of each 8 × 8 block."""
    rows, columns = counts.shape
    padded = np.pad(counts, ((0, -rows % _BLOCK_PX), (0, -columns % _BLOCK_PX)), "edge")

    def transformed(image: Array, matrix: Array) -> Array:
        along_rows = image.reshape(-1, _BLOCK_PX) @ matrix.T
        return np.asarray(matrix @ along_rows.reshape(-1, _BLOCK_PX, padded.shape[1]))

    cosines = fft.dct(np.eye(_BLOCK_PX, dtype=np.result_type(counts, np.float32)), axis=0, norm="ortho")
    terms = step_dn * np.rint(transformed(padded, cosines) / step_dn)
    return transformed(terms, cosines.T).reshape(padded.shape)[:rows, :columns]


def lost_rows(count: int, share: float, rng: np.random.Generator) -> Array:
    """Return a mask of the rows that never arrive. They are lost in packets of eight."""
    return np.repeat(rng.random(-(-count // _PACKET_ROWS)) < share, _PACKET_ROWS)[:count]
