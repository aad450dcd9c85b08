"""Heights from slopes (the paper's step 6), with each pixel and direction weighted by how well it was measured.

That matters with two or three pictures under much the same Sun: they give the slope along the sunlight only, and
confuse it with albedo. Stereo then supplies the long waves, and weak priors on curvature and on fine albedo the
rest. The equations are relaxed by conjugate gradients, preconditioned by their mean in the Fourier domain.
"""

from functools import cache

import cv2
import numpy as np
from scipy import fft

from estimator.maplets.shading import slopes_of
from smallbody.arrays import Array
from smallbody.compiled import compiled

# For each pixel, with x and y its slopes and h its height: the normal matrix xx, xy, yy, xh, yh, hh; the right-hand
# sides x, y, h; d(log albedo) / dx and / dy; and the trust in its albedo.
TERMS = 12
_CURVATURE_SIGMA = 1.2  # per map pixel
_FINE_ALBEDO_SIGMA, _BROAD_ALBEDO_SIGMA, _ALBEDO_WINDOW_PX = 0.05, 0.3, 11
_SWEEPS = 4
_LARGEST_STEP_PX = 4.0


def height_step(heights_px: Array, albedo: Array, terms: Array) -> Array:
    side, trust = len(heights_px), terms[11]
    window, size = (_ALBEDO_WINDOW_PX,) * 2, (len(_waves(side)[0]),) * 2
    cover = 1.0 / np.maximum(cv2.blur(trust, window, borderType=cv2.BORDER_CONSTANT), 1e-3)

    def unlikely(excess: Array) -> Array:
        """The pull of the prior on some albedo."""
        broad = cv2.blur(excess * trust, window, borderType=cv2.BORDER_CONSTANT) * cover
        return np.asarray(trust * ((excess - broad) / _FINE_ALBEDO_SIGMA**2 + excess / _BROAD_ALBEDO_SIGMA**2))

    logs = np.log(np.maximum(albedo, np.float32(0.01)))
    excess = logs - np.float32(np.vdot(logs, trust) / max(trust.sum(), 1e-9))
    left = -_response(terms, heights_px, unlikely(excess), 1.0 / _CURVATURE_SIGMA**2, True)
    softness, step, direction, before = 1.0 / _stiffness(terms), np.zeros_like(left), np.zeros_like(left), np.inf
    for _ in range(_SWEEPS):
        eased = fft.irfft2(fft.rfft2(left, size) * softness, size)[:side, :side]
        gain = float(np.vdot(left, eased))
        direction = eased + (gain / before) * direction
        slopes = slopes_of(direction)
        pushed = _response(
            terms, direction, unlikely(terms[9] * slopes[0] + terms[10] * slopes[1]), 1.0 / _CURVATURE_SIGMA**2, False
        )
        if not (curvature := float(np.vdot(direction, pushed))) > 0.0:
            break
        step, left, before = step + gain / curvature * direction, left - gain / curvature * pushed, gain
    return np.clip(step, -_LARGEST_STEP_PX, _LARGEST_STEP_PX)


def _stiffness(terms: Array) -> Array:
    """What the equations would do to each wave if every pixel were the average one."""
    x, y, bending, fine = _waves(terms.shape[1])
    some = terms[:, ::3, ::3].reshape(TERMS, -1)
    xx, xy, yy, _, _, hh = some[:6].mean(axis=1)
    (cxx, cxy), (_, cyy) = some[9:11] * some[11] @ some[9:11].T / some.shape[1]
    albedo_weight = (0.1 + 0.9 * fine) / _FINE_ALBEDO_SIGMA**2
    shading = (
        (xx + albedo_weight * cxx) * x * x
        + 2.0 * (xy + albedo_weight * cxy) * x * y
        + (yy + albedo_weight * cyy) * y * y
    )
    return np.asarray(shading + hh + bending + 1e-3, np.float32)


@cache
def _waves(side: int) -> tuple[Array, ...]:
    """What differencing along x and along y, the curvature prior and removing broad albedo do to each wave."""
    padded = fft.next_fast_len(side + side // 6, real=True)
    x, y = np.meshgrid(2.0 * np.pi * fft.rfftfreq(padded), 2.0 * np.pi * fft.fftfreq(padded))
    bending = (4.0 - 2.0 * np.cos(x) - 2.0 * np.cos(y)) ** 2 / _CURVATURE_SIGMA**2
    fine = 1.0 - np.exp(-(_ALBEDO_WINDOW_PX**2) / 24.0 * (x * x + y * y))
    return tuple(wave.astype(np.float32) for wave in (np.sin(x), np.sin(y), bending, fine))


@compiled
def _response(terms: Array, heights: Array, albedo_pull: Array, bending: float, at_start: bool) -> Array:
    """The gradient of the cost at the present heights, or else its change for a step of `heights`."""
    side, half = len(heights), np.float32(0.5)
    shape = (side + 2, side + 2)
    by_x, by_y = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    bent, out = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    given = np.float32(at_start)
    moved = np.float32(1.0) - given
    for i in range(1, side - 1):
        for j in range(1, side - 1):
            x, y = (
                moved * half * (heights[i, j + 1] - heights[i, j - 1]),
                moved * half * (heights[i + 1, j] - heights[i - 1, j]),
            )
            h, pull = moved * heights[i, j], albedo_pull[i, j]
            by_x[i + 1, j + 1] = (
                terms[0, i, j] * x
                + terms[1, i, j] * y
                + terms[3, i, j] * h
                - given * terms[6, i, j]
                + terms[9, i, j] * pull
            )
            by_y[i + 1, j + 1] = (
                terms[1, i, j] * x
                + terms[2, i, j] * y
                + terms[4, i, j] * h
                - given * terms[7, i, j]
                + terms[10, i, j] * pull
            )
            out[i + 1, j + 1] = terms[3, i, j] * x + terms[4, i, j] * y + terms[5, i, j] * h - given * terms[8, i, j]
            around = heights[i, j + 1] + heights[i, j - 1] + heights[i + 1, j] + heights[i - 1, j]
            bent[i + 1, j + 1] = np.float32(bending) * (around - np.float32(4.0) * heights[i, j])
    result = np.empty((side, side), np.float32)
    for i in range(1, side + 1):
        for j in range(1, side + 1):
            around = bent[i, j + 1] + bent[i, j - 1] + bent[i + 1, j] + bent[i - 1, j] - np.float32(4.0) * bent[i, j]
            result[i - 1, j - 1] = (
                out[i, j] + around + half * (by_x[i, j - 1] - by_x[i, j + 1] + by_y[i - 1, j] - by_y[i + 1, j])
            )
    return result
