"""How a matched patch slides over the ground when the light and the view change.

Shading moves towards or away from the Sun, and relief hides more of one side as the view leans. So a patch matches a
little to one side of where its track's first view put it. The slide is a few hundredths of a pixel for each radian of
change, and it has the same sign on all ground that is lit and seen alike, so it does not average out.

Let n be the local normal, a the direction of the Sun along the ground, and b = n × a. Four *changes* since the first
view can move a patch: Δs·n and Δs·b of the unit vector to the Sun, and Δv·a and Δv·b of that to the camera. Three
*conditions* say how much: the height of the Sun h = 2 cos i − 1, and the view's leans v·a and v·b, all taken halfway
between the two views. The slide is a polynomial in these seven, in pixels of the view:

    slide = Σ c_k × (a product of one to three changes) × (a product of conditions) × (a or b).

Ground with no preferred direction is symmetric about the plane of n and a. So a term acts along b if it has an odd
number of factors along b, and along a if not. Between orbits the Sun moves by half a radian, and there the terms of
second and third order in the changes bias the field as much as the first. The coefficients are solved for, so no
reflectance law is assumed.
"""

from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from estimator.geometry.poses import Poses, triangulate
from estimator.geometry.tracks import Tracks
from smallbody.camera import Camera
from smallbody.numerics.arrays import Array, apply, dot, transposed, unit
from smallbody.numerics.compiled import compiled

_NEIGHBOURS = 24  # landmarks, whose plane gives the local normal
_MOST_PLANES = 30_000
_ROWS_AT_ONCE = 256

# The variables, by their rows in `SlideGeometry.variables`.
_CHANGES, _HEIGHT, _LEANS, _ALONG_B = (0, 1, 2, 3), 4, (5, 6), (1, 3, 6)
# By a term's order in the changes: the highest power of h that goes with no lean, with one, and with two.
_HIGHEST_POWERS = {1: (4, 2, 1), 2: (2, 0), 3: (1,)}


def _products(order: int) -> list[tuple[int, ...]]:
    return list(combinations_with_replacement(_CHANGES, order))


def _conditions(order: int) -> list[tuple[int, ...]]:
    return [
        leans + (_HEIGHT,) * power
        for count, highest in enumerate(_HIGHEST_POWERS[order])
        for leans in combinations_with_replacement(_LEANS, count)
        for power in range(highest + 1)
    ]


_TERMS = [
    changes + conditions
    for order in _HIGHEST_POWERS
    for changes in _products(order)
    for conditions in _conditions(order)
]
_AXIS = np.array([sum(factor in _ALONG_B for factor in term) % 2 for term in _TERMS])
TERM_COUNT = len(_TERMS)
# Each product of variables is a shorter one times a variable. The empty product comes first.
_PRODUCTS = sorted({term[:length] for term in _TERMS for length in range(len(term) + 1)}, key=lambda f: (len(f), f))
_STEPS = np.array([(_PRODUCTS.index(factors[:-1]), factors[-1]) for factors in _PRODUCTS[1:]], np.uint64)
_PRODUCT_OF_TERM = np.array([_PRODUCTS.index(term) for term in _TERMS], np.uint64)


class SlideGeometry(NamedTuple):
    """What the slide of each observation depends on."""

    variables: Array  # (7, n): the changes, which are zero in a track's first view, and the conditions
    axes_px: Array  # (n, 2, 2): the directions a and b on the image, as columns

    def partials(self, rows: slice) -> Array:
        """Return d(column, row) / d(each term's coefficient) for some observations, shaped (n, 2, `TERM_COUNT`)."""
        axes_px = self.axes_px[rows]
        partials = np.empty((len(axes_px), 2, TERM_COUNT))
        _fill_partials(np.ascontiguousarray(self.variables[:, rows].T), axes_px, np.ones(len(_STEPS) + 1), partials)
        return partials

    def mode_partials(self, modes: Array) -> Array:
        """Return the partials (n, 2, k) by k combinations of the terms, which are the columns of `modes`."""
        partials = np.empty((len(self.axes_px), 2, modes.shape[1]))
        for start in range(0, len(partials), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            partials[rows] = (self.partials(rows).reshape(-1, TERM_COUNT) @ modes).reshape(-1, *partials.shape[1:])
        return partials


@compiled
def _fill_partials(variables: Array, axes_px: Array, products: Array, partials: Array) -> None:
    for n in range(len(variables)):
        for k in range(len(_STEPS)):
            products[k + 1] = products[_STEPS[k, 0]] * variables[n, _STEPS[k, 1]]
        for k in range(TERM_COUNT):
            term, axis = products[_PRODUCT_OF_TERM[k]], np.uint64(_AXIS[k])
            partials[n, 0, k], partials[n, 1, k] = term * axes_px[n, 0, axis], term * axes_px[n, 1, axis]


@dataclass(frozen=True, eq=False)
class Lighting:
    """The poses and the Sun that slides are worked out on. They are frozen, since slides hardly feel a later step."""

    poses: Poses
    sun_body: Array | None  # unit vectors, for every frame. Without them the view stands in for the Sun
    _last: list[tuple[Array, Array, Camera, SlideGeometry]] = field(default_factory=list, init=False, repr=False)

    def slide_geometry(self, tracks: Tracks, camera: Camera) -> SlideGeometry:
        """Return the variables of the module's equation for each observation.

        The last answer is kept, since a fit asks again whenever its priors or its sigmas change, which it hardly feels.
        """
        for pixel_px, landmark, lens, geometry in self._last:
            if pixel_px is tracks.pixel_px and landmark is tracks.landmark and lens == camera:
                return geometry
        self._last[:] = [(tracks.pixel_px, tracks.landmark, camera, geometry := self._worked_out(tracks, camera))]
        return geometry

    def _worked_out(self, tracks: Tracks, camera: Camera) -> SlideGeometry:
        rays, first = camera.rays(tracks.pixel_px), tracks.starts[tracks.landmark]
        points_km = triangulate(tracks, rays, self.poses)
        # The measured ray would bring its noise into the partials.
        view = unit(self.poses.position_body_km[tracks.frame] - points_km[tracks.landmark] + 1e-100)
        sun = view if self.sun_body is None else self.sun_body[tracks.frame]
        normal = _normals(points_km)[tracks.landmark]
        normal *= np.sign(dot(normal, view[first]))[:, None]
        mean_sun, mean_view = unit(sun + sun[first] + 1e-100), 0.5 * (view + view[first])
        moved_sun, moved_view = sun - sun[first], view - view[first]
        a = unit(mean_sun - dot(mean_sun, normal)[:, None] * normal + 1e-12)
        b = np.cross(normal, a)
        camera_from_body = transposed(self.poses.body_from_camera)[tracks.frame]
        changes = [dot(moved_sun, normal), dot(moved_sun, b), dot(moved_view, a), dot(moved_view, b)]
        conditions = [2.0 * dot(mean_sun, normal) - 1.0, dot(mean_view, a), dot(mean_view, b)]
        axes_px = np.stack([_on_image(apply(camera_from_body, axis), rays) for axis in (a, b)], axis=2)
        return SlideGeometry(np.array(changes + conditions), axes_px)


class Slide(NamedTuple):
    """The slide as a fit solves for it: a few combinations of its terms, which `error_model.slide` chooses."""

    lighting: Lighting
    modes: Array  # (`TERM_COUNT`, k)

    def partials(self, tracks: Tracks, camera: Camera) -> Array:
        """Return d(column, row) / d(the modes' coefficients), shaped (n, 2, k)."""
        return self.lighting.slide_geometry(tracks, camera).mode_partials(self.modes)


def _on_image(directions_camera: Array, rays: Array) -> Array:
    """Return how far (column, row) a point moves in the image, when it moves one pixel's width in each direction."""
    return np.asarray(directions_camera[:, :2] - directions_camera[:, 2:] * rays[:, :2] / rays[:, 2:])


def _normals(points_km: Array) -> Array:
    """Return the unit normal, of either sign, of the plane fitted to each landmark's nearest neighbours.

    Where landmarks are very many, each takes that of the nearest in a sample.
    """
    tree, sample_km = cKDTree(points_km, balanced_tree=False), points_km[:: 1 + len(points_km) // _MOST_PLANES]
    near_km = points_km[tree.query(sample_km, list(range(1, min(_NEIGHBOURS, len(points_km)) + 1)))[1]]
    near_km -= near_km.mean(axis=1, keepdims=True)
    normals = np.linalg.eigh(transposed(near_km) @ near_km)[1][:, :, 0]
    return normals if len(sample_km) == len(points_km) else np.asarray(normals[cKDTree(sample_km).query(points_km)[1]])
