"""Choosing the ground that a frame needs, and how finely.

Faces of the base are quartered until each piece, a tile, is a few dozen pixels across. Tiles in the picture
are kept at the pixel scale. Those that can only shade it are kept more coarsely the farther outside they lie.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sim.imaging.memory import Memory, tile_keys
from sim.imaging.view import View, within
from sim.surface.lattice import MOST_STEPS
from sim.surface.terrain import Surface
from smallbody.numerics.arrays import Array, dot, unit

_SPACING = 1.35  # a tile's longest edge is divided into steps of this many resolution elements
# Ground whose base is turned away by more than this sine is below the limb or the terminator.
_TURNED_AWAY = -0.35
_STEPS_AN_OCTAVE = 24  # of resolution, so that a tile keeps its own from one frame to the next
_HIGH_SUN = 0.85  # the sine of an elevation above which no slope casts a shadow
_QUARTERS = 0.5 * np.eye(3)[[[0, 0, 0], [1, 1, 1], [2, 2, 2], [1, 2, 0]]]
_QUARTERS += 0.5 * np.eye(3)[[[0, 1, 2], [0, 1, 2], [0, 1, 2], [2, 0, 1]]]


class Tiles(NamedTuple):
    """Triangular pieces of the base's faces, each with the finest relief that it is to show.

    Vectors are in body axes.
    """

    faces: Array
    corners: Array  # (n, 3, 2): places (u, v) on the face
    edges_km: Array
    centres_km: Array
    base_normals: Array
    resolutions_km: Array

    @property
    def radii_km(self) -> Array:
        """The radii of spheres that hold the tiles, relief included."""
        return 0.85 * self.edges_km

    @property
    def divisions(self) -> Array:
        """The number of steps into which each tile's edges are cut."""
        steps = np.ceil(self.edges_km / (_SPACING * self.resolutions_km))
        return np.asarray(np.clip(steps, 1, MOST_STEPS), np.int64)

    def take(self, chosen: Array) -> "Tiles":
        """Return the tiles that a mask or indices pick."""
        return Tiles(*(column[chosen] for column in self))


def joined(parts: list[Tiles]) -> Tiles:
    """Return several sets of tiles as one."""
    return Tiles(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def pixel_size_km(surface: Surface, view: View, points_km: Array) -> Array:
    """Return the ground sample distance at points, range / focal length, which is the finest relief worth drawing.

    It is at most 1/32 of the mean radius, so a body only a few pixels wide keeps a rough outline.
    """
    offsets_km = points_km - view.position_body_km
    size_km = np.sqrt(dot(offsets_km, offsets_km)) / view.camera.focal_px
    return np.asarray(np.clip(size_km, 1e-6 * surface.mean_radius_km, surface.mean_radius_km / 32.0))


def seen_tiles(surface: Surface, view: View, memory: Memory | None = None) -> Tiles:
    """Return the tiles that may be in the picture."""

    def resolution_km(tiles: Tiles) -> Array:
        # Night-side ground only has to hide what is behind it.
        night = dot(tiles.base_normals, view.sunward_body) < 1.5 * _TURNED_AWAY
        size_km = pixel_size_km(surface, view, tiles.centres_km) * np.where(night, 3.0, 1.0)
        return np.asarray(np.exp2(np.floor(_STEPS_AN_OCTAVE * np.log2(size_km)) / _STEPS_AN_OCTAVE))

    return _refined(surface, lambda tiles: _is_seen(view, tiles), resolution_km, memory or Memory())


def shading_tiles(surface: Surface, view: View, seen: Tiles, sun_axes: Array, memory: Memory | None = None) -> Tiles:
    """Return the tiles outside the picture that may cast a shadow into it."""
    at_km = np.einsum("ij,nj->in", sun_axes, seen.centres_km)
    low_km, high_km = (at_km - seen.radii_km).min(axis=1), (at_km + seen.radii_km).max(axis=1)
    # A box around the picture's ground, open towards the Sun.
    walls = np.vstack([np.column_stack([sun_axes, -low_km]), np.column_stack([-sun_axes, high_km])[:2]])
    middle_km = 0.5 * (seen.centres_km.min(axis=0) + seen.centres_km.max(axis=0))
    reach_km = np.linalg.norm(seen.centres_km - middle_km, axis=1).max()
    finest_km = np.median(seen.resolutions_km)

    def may_shade(tiles: Tiles) -> Array:
        steep_enough = dot(tiles.base_normals, view.sunward_body) < _HIGH_SUN
        wanted = within(tiles.centres_km, tiles.radii_km, walls) & steep_enough
        # Every piece of a tile that is wholly in view is among the seen ones already.
        wanted[wanted] = ~_is_seen(view, tiles.take(np.flatnonzero(wanted)), wholly=True)
        return np.asarray(wanted)

    def resolution_km(tiles: Tiles) -> Array:
        outside_km = np.linalg.norm(tiles.centres_km - middle_km, axis=1) - reach_km - tiles.radii_km
        coarse_km = 3.0 * finest_km + np.maximum(outside_km, 0.0) / 50.0
        # Tiles in the picture are split just as `seen_tiles` splits them, so the two sets leave no gap.
        return np.where(_is_seen(view, tiles), 0.0, coarse_km)

    return _refined(surface, may_shade, resolution_km, memory or Memory(), without=seen)


def _is_seen(view: View, tiles: Tiles, wholly: bool = False) -> Array:
    seen = view.in_field(tiles.centres_km, -tiles.radii_km if wholly else tiles.radii_km)
    offsets_km = view.position_body_km - tiles.centres_km[seen]
    facing_km = dot(tiles.base_normals[seen], offsets_km) + tiles.radii_km[seen]
    seen[seen] = facing_km > (0.2 if wholly else _TURNED_AWAY) * dot(offsets_km, unit(offsets_km))
    return seen


def _refined(
    surface: Surface,
    wanted: Callable[[Tiles], Array],
    resolution_km: Callable[[Tiles], Array],
    memory: Memory,
    without: Tiles | None = None,
) -> Tiles:
    count, spots = len(surface.face_edges_km), surface.face_centres
    whole = np.broadcast_to([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]], (count, 3, 2))
    edges_km = surface.face_edges_km
    tiles = Tiles(np.arange(count), whole, edges_km, spots.points_km, spots.base_normals, edges_km)
    taken = np.sort(np.append(2**63 - 1, np.zeros(0, np.int64) if without is None else _keys(without)))
    done = []
    while True:
        tiles = tiles.take(np.flatnonzero(wanted(tiles)))
        if without is not None:
            keys = _keys(tiles)
            tiles = tiles.take(np.flatnonzero(taken[np.searchsorted(taken, keys)] != keys))
        tiles = tiles._replace(resolutions_km=resolution_km(tiles))
        small = tiles.edges_km <= MOST_STEPS * _SPACING * tiles.resolutions_km
        done.append(tiles.take(np.flatnonzero(small)))
        if small.all():
            return joined(done)
        tiles = _quartered(surface, tiles.take(np.flatnonzero(~small)), memory)


def _keys(tiles: Tiles) -> Array:
    """A number for each tile. Only a middle quarter shares its parent's centre, so a corner is mixed in."""
    u, v = (tiles.corners.sum(axis=1) + tiles.corners[:, 0]).T * 2**16
    return np.asarray((tiles.faces << 38) + (u.astype(np.int64) << 19) + v.astype(np.int64))


def _quartered(surface: Surface, tiles: Tiles, memory: Memory) -> Tiles:
    corners = (_QUARTERS.reshape(12, 3) @ tiles.corners).reshape(-1, 3, 2)
    faces, edges_km = np.repeat(tiles.faces, 4), np.repeat(0.5 * tiles.edges_km, 4)
    keys, centres = tile_keys(faces, corners, edges_km), np.empty((len(faces), 6))
    known, recalled = memory.recalled(keys)
    spots = surface.spots(faces[~known], corners[~known].mean(axis=1), 0.25 * edges_km[~known])
    centres[known], centres[~known] = recalled.reshape(-1, 6), np.hstack([spots.points_km, spots.base_normals])
    memory.keep(keys, centres)
    return Tiles(faces, corners, edges_km, centres[:, :3].copy(), centres[:, 3:].copy(), edges_km)
