"""Slopes, albedo and each picture's scale, background and shift, by least squares (the paper's steps 4 and 5).

At each pixel the albedo is eliminated, which leaves normal equations in the two slopes and, through parallax, in
the height itself. `integration` turns those into heights.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimator.maplets.integration import TERMS, height_step
from estimator.maplets.maplet import Maplet
from estimator.maplets.matching import Agreement, agreement, lit_template
from estimator.maplets.shading import reflectance, slopes_of
from estimator.maplets.views import View
from smallbody.arrays import Array
from smallbody.compiled import compiled

_BRIGHTNESS_SIGMA = 0.006  # of the model, as a share of the mean


@dataclass(frozen=True, eq=False)
class Solved:
    maplet: Maplet
    shifts_px: Array
    agreements: list[Agreement]
    lit_shares: Array


def refine(
    maplet: Maplet, views: list[View], shifts_px: Array, dark: float, height_steps: int, shift_steps: int = 0
) -> Solved:
    """Extract, model, correlate and integrate in turn; then correlate alone, with the heights at rest."""
    per_step = np.array([view.pixels_per_step(maplet) for view in views])
    to_camera = np.array([view.to_camera for view in views], np.float32)
    levels = np.tile(np.array([1.0, 0.0], np.float32), (len(views), 1))  # Λ and Φ
    for done in range(height_steps + shift_steps):
        lit = [lit_template(view, maplet, shift_px, dark) for view, shift_px in zip(views, shifts_px, strict=True)]
        templates, weights = (np.array(part) for part in zip(*lit, strict=True))
        if done <= height_steps:
            slopes = slopes_of(maplet.heights_px)
            shading = np.array([reflectance(slopes, view) for view in views])
        albedo, shared = _fit_brightness(templates, weights, shading, levels, done == 0)
        agreements = [agreement(templates[k], albedo * shading[k, 0], weights[k] * shared) for k in range(len(views))]
        # Moving every picture alike would only slide the map.
        steps = np.clip([found.step for found in agreements], -1.0, 1.0)
        steps -= steps.mean(axis=0)
        shifts_px = shifts_px + np.einsum("kij,kj->ki", per_step, steps)
        maplet = replace(maplet, albedo=albedo)
        if done < height_steps:
            terms = _normal_equations(
                templates, weights, shading, levels, albedo, slopes, to_camera, steps.astype(np.float32)
            )
            maplet = replace(maplet, heights_px=maplet.heights_px + height_step(maplet.heights_px, albedo, terms))
    maplet = replace(maplet, albedo=maplet.albedo * shared)  # one picture alone gives no height
    return Solved(maplet, shifts_px, agreements, (weights * shared).mean(axis=(1, 2)))


@compiled
def _fit_brightness(
    templates: Array, weights: Array, shading: Array, levels: Array, first: bool
) -> tuple[Array, Array]:
    """Update each picture's Λ and Φ. Returns the albedo, and 1 where two or more pictures show the ground."""
    count, size = len(templates), templates[0].size
    seen, weight, model = templates.reshape(count, size), weights.reshape(count, size), shading.reshape(count, 3, size)
    albedo, shared = np.ones(size, np.float32), np.zeros(size, np.float32)
    for k in range(count):
        for i in range(size):
            shared[i] += weight[k, i]
    for i in range(size):
        shared[i] = shared[i] > 1.5
    for sweep in range(4 if first else 3):
        if sweep or first:
            for k in range(count):
                n = m = t = mm = mt = np.float32(0.0)
                for i in range(size):
                    w, value = weight[k, i] * shared[i], albedo[i] * model[k, 0, i]
                    n, m, t = n + w, m + w * value, t + w * seen[k, i]
                    mm, mt = mm + w * value * value, mt + w * value * seen[k, i]
                if n > 20.0:
                    slope = (mt - m * t / n) / (mm - m * m / n + np.float32(1e-6)) if sweep else t / m
                    levels[k, 0] = min(max(slope, 0.5 * t / m), 2.0 * t / m)
                    levels[k, 1] = (t - levels[k, 0] * m) / n
            # A background common to all would trade against the depth of the relief, so it stays at the dark level.
            common = levels[:, 1].mean()
            for k in range(count):
                levels[k, 0] *= (1.0 - levels[k, 1] + common) / max(1.0 - levels[k, 1], 0.1)
                levels[k, 1] -= common
        above, below = np.zeros(size, np.float32), np.full(size, 1e-12, np.float32)
        for k in range(count):
            scale, background = levels[k, 0], levels[k, 1]
            for i in range(size):
                # Shadowed ground gets a faint say, so that the model has no hole there to correlate with.
                w = weight[k, i] + np.float32(1e-3) * (seen[k, i] != 0.0)
                above[i] += w * scale * model[k, 0, i] * (seen[k, i] - background)
                below[i] += w * (scale * model[k, 0, i]) ** 2
        for i in range(size):
            albedo[i] = min(max(above[i] / below[i], np.float32(0.0)), np.float32(50.0))
    return albedo.reshape(templates[0].shape), shared.reshape(templates[0].shape)


@compiled
def _normal_equations(
    templates: Array,
    weights: Array,
    shading: Array,
    levels: Array,
    albedo: Array,
    slopes: Array,
    to_camera: Array,
    steps: Array,
) -> Array:
    """At each pixel, in the order of `integration.TERMS`."""
    count, side = len(templates), len(albedo)
    terms = np.zeros((TERMS, side, side), np.float32)
    half, noise = np.float32(0.5), np.float32(_BRIGHTNESS_SIGMA**2)
    sums = np.empty((14, side), np.float32)
    for i in range(1, side - 1):
        sums[:] = 0.0
        for k in range(count):
            scale, background, east, north, up = (
                levels[k, 0],
                levels[k, 1],
                to_camera[k, 0],
                to_camera[k, 1],
                to_camera[k, 2],
            )
            for j in range(1, side - 1):
                gx, gy = (
                    half * (templates[k, i, j + 1] - templates[k, i, j - 1]),
                    half * (templates[k, i + 1, j] - templates[k, i - 1, j]),
                )
                a, x, y = (
                    scale * shading[k, 0, i, j],
                    scale * albedo[i, j] * shading[k, 1, i, j],
                    scale * albedo[i, j] * shading[k, 2, i, j],
                )
                h = (gx * east + gy * north) / max(
                    up - slopes[0, i, j] * east - slopes[1, i, j] * north, np.float32(0.3)
                )
                miss = templates[k, i, j] + gx * steps[k, 0] + gy * steps[k, 1] - background - a * albedo[i, j]
                w = weights[k, i, j] / (noise + np.float32(0.1) * miss * miss)  # gross misses lose their say
                sums[0, j] += w * a * a
                sums[1, j] += w * a * x
                sums[2, j] += w * a * y
                sums[3, j] += w * a * h
                sums[4, j] += w * a * miss
                sums[5, j] += w * x * x
                sums[6, j] += w * x * y
                sums[7, j] += w * y * y
                sums[8, j] += w * h * h
                sums[9, j] += w * x * miss
                sums[10, j] += w * y * miss
                sums[11, j] += w * h * miss
                sums[12, j] += w * x * h
                sums[13, j] += w * y * h
        for j in range(1, side - 1):
            if sums[0, j] > 0.0:
                cx, cy, ch = sums[1, j] / sums[0, j], sums[2, j] / sums[0, j], sums[3, j] / sums[0, j]
                terms[0, i, j], terms[1, i, j] = sums[5, j] - cx * sums[1, j], sums[6, j] - cx * sums[2, j]
                terms[2, i, j], terms[3, i, j] = sums[7, j] - cy * sums[2, j], sums[12, j] - cx * sums[3, j]
                terms[4, i, j], terms[5, i, j] = sums[13, j] - cy * sums[3, j], sums[8, j] - ch * sums[3, j]
                terms[6, i, j], terms[7, i, j] = sums[9, j] - cx * sums[4, j], sums[10, j] - cy * sums[4, j]
                cx, cy = cx / max(albedo[i, j], np.float32(0.01)), cy / max(albedo[i, j], np.float32(0.01))
                terms[8, i, j], terms[9, i, j], terms[10, i, j] = sums[11, j] - ch * sums[4, j], -cx, -cy
                # Near the terminator the albedo follows the slope without bound, and says little.
                terms[11, i, j] = np.float32(1.0) / (np.float32(1.0) + np.float32(0.1) * (cx * cx + cy * cy))
    return terms
