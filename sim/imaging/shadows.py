"""Cast shadows, from a grid of parallel rays out of the Sun.

Only slopes that face away from the Sun are entered. Every blocked ray leaves the ground through one, and lit
ground can then never shade itself, so no depth offset is needed to shift the shadows' edges.
"""

from typing import NamedTuple

import numpy as np

from sim.imaging.facets import Facets
from sim.imaging.rays import cast, no_hits
from smallbody.arrays import Array
from smallbody.compiled import compiled


class ShadowMap(NamedTuple):
    grid_from_body: Array  # (3, 4), from points about the facets' origin to column, row and km sunward
    hits: Array

    def sunlight(self, points_km: Array) -> Array:
        """The share of the Sun, 0 to 1, that reaches points (3, n)."""
        return _sunlight(transformed(points_km, self.grid_from_body), self.hits)


def shadow_map(seen: Facets, outside: Facets, sun_axes: Array) -> ShadowMap:
    sparse_km = sun_axes[:2] @ seen.points_km[:, :: 1 + seen.points_km.shape[1] // 100_000]
    low_km, span_km = sparse_km.min(axis=1), np.ptp(sparse_km, axis=1)
    # The grid is stretched over the scene, so it keeps its resolution on the ground under a low Sun.
    size = int(np.clip(1.3 * np.sqrt(seen.points_km.shape[1]), 64, 3000))
    per_km = size / (1.02 * span_km)
    grid_from_body = np.column_stack([sun_axes, [*(0.01 * span_km - low_km), 0.0]]) * [
        [per_km[0]],
        [per_km[1]],
        [1],
    ]
    hits = no_hits(size + 1, size + 1)
    for facets in (seen, outside):
        x, y, sunward_km = transformed(facets.points_km, grid_from_body)
        # With the third axis towards the Sun, the triangles that `cast` takes are the averted ones.
        cast(x, y, sunward_km, sunward_km, facets.triangles, hits)
    return ShadowMap(grid_from_body, hits)


@compiled
def transformed(points: Array, matrix: Array) -> Array:
    """An affine map (3, 4) of points (3, n)."""
    out = np.empty(points.shape, np.float32)
    for axis in range(3):
        a, b, c, d = matrix[axis, 0], matrix[axis, 1], matrix[axis, 2], matrix[axis, 3]
        for n in range(points.shape[1]):
            out[axis, n] = a * points[0, n] + b * points[1, n] + c * points[2, n] + d
    return out


@compiled
def _sunlight(at: Array, hits: Array) -> Array:
    """The four nearest rays, weighted by nearness."""
    light = np.empty(at.shape[1], np.float32)
    for n in range(len(light)):
        x = min(max(at[0, n], 0.0), hits.shape[1] - 1.001)
        y = min(max(at[1, n], 0.0), hits.shape[0] - 1.001)
        column, row, sunward_km = int(x), int(y), at[2, n]
        x, y = x - column, y - row
        upper = (1.0 - x) * (hits[row, column, 0] <= sunward_km) + x * (
            hits[row, column + 1, 0] <= sunward_km
        )
        row += 1
        lower = (1.0 - x) * (hits[row, column, 0] <= sunward_km) + x * (
            hits[row, column + 1, 0] <= sunward_km
        )
        light[n] = (1.0 - y) * upper + y * lower
    return light
