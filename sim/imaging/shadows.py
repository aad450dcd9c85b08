"""Cast shadows, from a grid of parallel rays out of the Sun.

Only slopes that face away from the Sun are entered. Every blocked ray leaves the ground through one, and lit
ground can then never shade itself, so no depth offset is needed to shift the shadows' edges.
"""

from typing import Any, NamedTuple

import numpy as np

from sim.imaging.facets import FIELDS, Facets
from sim.imaging.rays import BLOCK, COLUMN, CORNERS_SIZE, Grids, cast_tile, ordered
from sim.surface.batch import CAPACITY
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import WIDTH, floats, gather, ints, least, mask_bits, most, select, sqrt, store
from smallbody.numerics.vectors import Vector, add_scaled, dot3, load3, row, store3

_LOW_SUN = 0.3  # the sine of the Sun's elevation over a slope
_SAMPLED_POINTS = 20_000


class ShadowMap(NamedTuple):
    """A depth buffer of the ground as the Sun sees it. A point is shadowed if a slope lies sunward of it."""

    grid_from_body: Array  # (4, 3): rows for column, row and km sunward of points about the origin, then their offsets
    halves: Array  # of the rays' hits, as int32. It has no rows if nothing casts a shadow

    def sunlight(self, points_km: Array, normals: Array) -> Array:
        """Return the share of sunlight, 0 to 1, that reaches ground points (n, 3) about the facets' origin."""
        padded = np.pad(np.hstack([points_km, normals]), ((0, WIDTH), (0, 0)), "edge")
        return _sunlight_of_all(self, np.ascontiguousarray(padded.T, np.float32))[: len(points_km)]


def shadow_map(seen: Facets, outside: Facets, sun_axes: Array, grids: Grids) -> ShadowMap:
    """Return the shadow map of the `seen` and `outside` ground, over the former."""
    count = int(seen.starts[-1])
    sample = np.arange(0, count, (count // _SAMPLED_POINTS) | 1)
    points_km = seen.vertices[sample // WIDTH, :3, sample % WIDTH]
    sparse_km = sun_axes[:2] @ (points_km + seen.centres_km[np.searchsorted(seen.starts, sample, "right") - 1]).T
    low_km, span_km = sparse_km.min(axis=1), np.ptp(sparse_km, axis=1)
    # The grid is stretched over the scene, so it keeps its resolution on the ground under a low Sun.
    size = int(np.clip(1.3 * np.sqrt(count), 64, 3000))
    scales = np.append(size / (1.02 * span_km), 1.0)
    grid_from_body = np.vstack([sun_axes * scales[:, None], np.append(0.01 * span_km - low_km, 0.0) * scales])
    hits = grids.empty(size + 1, size + 1)
    if not sum(_cast_averted(facets, grid_from_body, hits) for facets in (outside, seen)):
        grids.note_cleared()
        hits = hits[:0]
    return ShadowMap(grid_from_body, hits.view(np.int32))


@compiled
def _on_grid(grid_from_body: Array, point_km: Vector) -> Vector:
    turned = (
        dot3(row(grid_from_body, 0), point_km),
        dot3(row(grid_from_body, 1), point_km),
        dot3(row(grid_from_body, 2), point_km),
    )
    return add_scaled(turned, 1.0, row(grid_from_body, 3))


@compiled
def _cast_averted(facets: Facets, grid_from_body: Array, hits: Array) -> bool:
    """With the third axis towards the Sun, the triangles that `cast_tile` takes are the averted ones."""
    corners, any_in = np.zeros(CORNERS_SIZE, np.float32), False
    for tile in range(len(facets.steps)):
        first, centre_km = facets.starts[tile], row(facets.centres_km, tile)
        for n in range(0, facets.starts[tile + 1] - first, WIDTH):
            point_km = add_scaled(centre_km, 1.0, load3(facets.vertices, FIELDS * (first + n), WIDTH))
            store3(corners, COLUMN + n, CAPACITY, _on_grid(grid_from_body, point_km))
        any_in |= cast_tile(corners, facets.steps[tile], hits)
    return any_in


@compiled
def sunlight(grid_from_body: Array, halves: Array, point_km: Vector, normal: Vector) -> Any:
    """Return the share of sunlight at eight points about the origin."""
    if not len(halves):
        return floats(1.0)
    column, line, sunward_km = _on_grid(grid_from_body, point_km)
    share, sunward = _unblocked(halves, column, line, ordered(sunward_km)), row(grid_from_body, 2)
    grazed = (share > 0.0) & (dot3(normal, sunward) < _LOW_SUN)
    if mask_bits(grazed):
        # Under a low Sun some of the nearest rays run underground, where nothing was entered to block
        # them. Ground is no better lit than the air just above it.
        by_x, by_y = row(grid_from_body, 0), row(grid_from_body, 1)
        x, y = dot3(normal, by_x) * (1.0 / dot3(by_x, by_x)), dot3(normal, by_y) * (1.0 / dot3(by_y, by_y))
        lift = 2.0 / sqrt(x * x + y * y + 1e-36)
        above = _unblocked(halves, column + lift * x, line + lift * y, ordered(sunward_km))
        share = select(grazed, least(share, above), share)
    return share


@compiled
def _unblocked(halves: Array, column: Any, line: Any, sunward: Any) -> Any:
    """Return the share of the four nearest rays that reach a point, with bilinear weights."""
    stride = halves.shape[1]
    x = least(most(column, 0.0), (stride >> 1) - BLOCK - 1.001)
    y = least(most(line, 0.0), len(halves) - BLOCK - 1.001)
    across, down, place = x - floats(ints(x)), y - floats(ints(y)), ints(y) * stride + 2 * ints(x)
    (_, a, _, b), (_, c, _, d) = gather(halves, place), gather(halves, place + stride)
    upper = select(a <= sunward, 1.0 - across, 0.0) + select(b <= sunward, across, 0.0)
    lower = select(c <= sunward, 1.0 - across, 0.0) + select(d <= sunward, across, 0.0)
    return upper + down * (lower - upper)


@compiled
def _sunlight_of_all(shadows: ShadowMap, rows: Array) -> Array:
    count, light = rows.shape[1], np.empty(rows.shape[1], np.float32)
    for n in range(0, count - WIDTH, WIDTH):
        point_km, normal = load3(rows, n, count), load3(rows, 3 * count + n, count)
        store(light, n, sunlight(shadows.grid_from_body, shadows.halves, point_km, normal))
    return light
