"""The quick ways of the renderer, against plain ones."""

import numpy as np
import pytest

from sim.imaging.facets import _triangles
from sim.imaging.rays import BLOCK, NO_HIT, Grids, cast_tile
from sim.surface.batch import CAPACITY, new_batch
from sim.surface.lattice import _OVERLAP, _places, fill_lattice
from sim.surface.shape import load_shape
from sim.surface.terrain import Relief, Surface
from smallbody.numerics.arrays import dot, rms


@pytest.mark.parametrize(("steps", "size"), [(1, 60.0), (5, 0.8), (9, 40.0), (28, 55.0)])
def test_each_ray_gets_the_value_of_the_nearest_triangle_that_faces_it(steps, size):
    rng, count = np.random.default_rng(steps), (steps + 1) * (steps + 2) // 2
    corners = np.zeros((4, CAPACITY), np.float32)
    corners[:2] = np.array([[15.1], [19.9]]) + size * _places(steps)[::-1]
    corners[:, :count] += rng.normal(size=(4, count)) * [[0.4 * size / steps], [0.4 * size / steps], [1.0], [1.0]]
    hits = Grids().empty(40, 36)
    cast_tile(corners.ravel(), steps, hits)
    nearest, expected = np.full((40, 36), -np.inf), np.full((40, 36), np.nan)
    rays = np.stack([*np.indices((40, 36))[::-1], np.ones((40, 36))], axis=-1)
    for x, y, near, values in corners.astype(float)[:, _triangles(steps)].swapaxes(0, 1):
        shares = rays @ np.linalg.inv(matrix := np.array([x, y, np.ones(3)])).T
        hit = (shares.min(axis=-1) >= 0.0) & (shares @ near > nearest) & (np.linalg.det(matrix) < 0.0)
        nearest[hit], expected[hit] = (shares @ near)[hit], (shares @ values)[hit]
    hits = hits[:-BLOCK, :-BLOCK]
    assert np.isfinite(expected).any()
    found = np.where(hits == NO_HIT, np.nan, hits.astype(np.uint32).view(np.float32))
    assert found == pytest.approx(expected, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(("steps", "share"), [(3, 1.0), (12, 0.5), (28, 1.0), (28, 0.125)])
def test_a_lattice_has_the_relief_that_each_point_has_alone(steps, share):
    surface, count = Surface(load_shape("eros"), Relief(2, boulder_cover=0.01)), (steps + 1) * (steps + 2) // 2
    corners, batch = 0.05 + 0.85 * share * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]), new_batch()
    places = corners.mean(axis=0) + (1.0 + _OVERLAP / steps) * _places(steps)[:, :count].T @ (corners[1:] - corners[0])
    for face in range(0, len(surface.face_edges_km), 4001):
        resolution_km = 0.85 * share * surface.face_edges_km[face] / (1.35 * steps)
        fill_lattice(surface.ground, face, corners, steps, resolution_km, True, batch, new_batch())
        sums, alone = (
            batch.reshape(-1, CAPACITY)[6:11, :count],
            surface.spots(np.full(count, face), places, resolution_km),
        )
        assert np.abs(sums[0] - alone.heights_km).max() < 0.02 * resolution_km
        assert rms(sums[0] - alone.heights_km) < 0.003 * resolution_km
        slopes = sums[1:4].T - dot(sums[1:4].T, alone.base_normals)[:, None] * alone.base_normals
        assert slopes == pytest.approx(
            alone.base_normals - alone.normals / dot(alone.normals, alone.base_normals)[:, None], abs=0.01
        )
        assert np.exp(sums[4]) == pytest.approx(alone.albedos, rel=1e-3)
