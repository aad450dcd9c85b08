"""Lighting the vertices of some facets, and casting the camera's rays on them, a few tiles at a time."""

from itertools import pairwise

import numpy as np

from sim.imaging.facets import ALBEDO, FIELDS, NORMAL, Facets
from sim.imaging.photometry import Photometry
from sim.imaging.rays import COLUMN, CORNERS_SIZE, VALUE, cast_tile
from sim.imaging.shadows import ShadowMap, sunlight
from sim.imaging.view import Projection, View, projected
from sim.surface.batch import CAPACITY
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lane_math import arccos
from smallbody.numerics.lanes import WIDTH, least, load, most, sqrt, store
from smallbody.numerics.vectors import Vector, add_scaled, dot3, load3, row, store3

CHUNK = 32_768  # vertices lit at a time, so that temporaries stay in cache


def pixel_bounds(facets: Facets, projection: Projection) -> Array:
    """Return the least and the greatest (column, row) of the vertices that can be projected, as (2, 2)."""
    bounds = np.repeat(np.array([np.inf, -np.inf], np.float32), 2 * WIDTH).reshape(2, 2, WIDTH)
    _widen_bounds(facets, projection, bounds)
    return np.array([bounds[0].min(axis=1), bounds[1].max(axis=1)])


def draw(
    facets: Facets, view: View, projection: Projection, photometry: Photometry, shadows: ShadowMap, hits: Array
) -> None:
    """Cast the facets into `hits`, with their I/F as the value. `projection` gives the columns and rows of the rays."""
    camera_km, starts = tuple(view.position_body_km - facets.origin_km), facets.starts
    ends = np.unique([*np.searchsorted(starts, np.arange(0, starts[-1], CHUNK)), len(facets.steps)])
    light = np.empty((4, CHUNK + CAPACITY), np.float32)
    for first, end in pairwise(ends.tolist()):
        _find_light(facets, first, end, camera_km, tuple(view.sunward_body), shadows, light)
        *angles, gain = light[:, : starts[end] - starts[first]]
        gain *= photometry.reflectance(*angles)
        _cast(facets, first, end, projection, gain, hits)


@compiled
def _widen_bounds(facets: Facets, projection: Projection, bounds: Array) -> None:
    for tile in range(len(facets.steps)):
        centre_km = row(facets.centres_km, tile)
        for n in range(facets.starts[tile], facets.starts[tile + 1], WIDTH):
            at = projected(projection, add_scaled(centre_km, 1.0, load3(facets.vertices, FIELDS * n, WIDTH)))
            for axis in range(2):
                store(bounds, axis * WIDTH, least(at[axis], load(bounds, axis * WIDTH)))
                store(bounds, (2 + axis) * WIDTH, most(at[axis], load(bounds, (2 + axis) * WIDTH)))


@compiled
def _find_light(
    facets: Facets, first: int, end: int, camera_km: Vector, sunward: Vector, shadows: ShadowMap, light: Array
) -> None:
    """Fill `light` with the cosines of incidence and emission, the phase in degrees, and albedo × share of sunlight."""
    (_, _, starts, centres_km, vertices), (grid_from_body, halves), stride = facets, shadows, light.shape[1]
    for tile in range(first, end):
        centre_km = row(centres_km, tile)
        for n in range(starts[tile], starts[tile + 1], WIDTH):
            point_km = add_scaled(centre_km, 1.0, load3(vertices, FIELDS * n, WIDTH))
            normal, offset_km = (
                load3(vertices, FIELDS * n + NORMAL * WIDTH, WIDTH),
                add_scaled(camera_km, -1.0, point_km),
            )
            scale = 1.0 / sqrt(dot3(offset_km, offset_km))
            angles = (
                dot3(normal, sunward),
                scale * dot3(normal, offset_km),
                (180.0 / np.pi) * arccos(scale * dot3(offset_km, sunward)),
            )
            gain = load(vertices, FIELDS * n + ALBEDO * WIDTH) * sunlight(grid_from_body, halves, point_km, normal)
            store3(light, n - starts[first], stride, angles)
            store(light, 3 * stride + n - starts[first], gain)


@compiled
def _cast(facets: Facets, first: int, end: int, projection: Projection, values: Array, hits: Array) -> None:
    corners = np.zeros(CORNERS_SIZE, np.float32)
    for tile in range(first, end):
        start, centre_km = facets.starts[tile], row(facets.centres_km, tile)
        for n in range(0, facets.starts[tile + 1] - start, WIDTH):
            point_km = add_scaled(centre_km, 1.0, load3(facets.vertices, FIELDS * (start + n), WIDTH))
            store3(corners, COLUMN + n, CAPACITY, projected(projection, point_km))
            store(corners, VALUE + n, load(values, start - facets.starts[first] + n))
        cast_tile(corners, facets.steps[tile], hits)
