"""Tiles cut into displaced triangles about a pixel wide. The relief is evaluated once at each vertex."""

from typing import Any, NamedTuple

import numpy as np

from sim.imaging.memory import Memory, tile_keys
from sim.imaging.tiles import Tiles
from sim.surface.batch import CAPACITY, HEIGHT, LOG_ALBEDO, NX, SLOPE_X, X, new_batch, row_start
from sim.surface.ground import Ground
from sim.surface.lattice import fill_lattice
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lane_math import exp
from smallbody.numerics.lanes import WIDTH, load, sqrt, store, whole_vectors
from smallbody.numerics.vectors import add_scaled, dot3, load3, store3

# Second differences miss part of the sag of relief as fine as the lattice. With this factor, parallax and the
# length of shadows both come close to those of a much finer lattice.
_SAG_GAIN = 2.0
NORMAL, ALBEDO, FIELDS = 3, 6, 7  # a vertex's numbers: three of position, three of its normal, and its albedo


class Facets(NamedTuple):
    """A triangle mesh of the ground, in single precision and body axes, about an origin in the middle of the scene.

    Each tile's vertices are in the order of a batch's lattice, and points at its last fill up whole lanes.
    """

    origin_km: Array
    steps: Array  # of each tile
    starts: Array  # each tile's first vertex, and then the count of all
    centres_km: Array  # (tiles, 3), about the origin. A vertex's position is about its tile's centre
    vertices: Array  # (count / `WIDTH`, `FIELDS`, `WIDTH`)

    def mesh(self) -> tuple[Array, Array]:
        """Return the points (n, 3) about the origin, and the triangles (m, 3), anticlockwise from outside."""
        points_km = self.vertices[:, :3].transpose(0, 2, 1).reshape(-1, 3)
        triangles = [
            (self.starts[:-1][self.steps == steps, None, None] + _triangles(steps)).reshape(-1, 3)
            for steps in np.unique(self.steps).tolist()
        ]
        return points_km + np.repeat(self.centres_km, np.diff(self.starts), axis=0), np.concatenate(triangles)


def _triangles(steps: int) -> Array:
    row, column = np.nonzero(np.add.outer(np.arange(steps), np.arange(steps)) < steps)
    here = row * (2 * steps + 3 - row) // 2 + column
    above = here + steps + 1 - row
    upper = np.column_stack([here + 1, above + 1, above])[row + column < steps - 1]
    return np.vstack([np.column_stack([here, here + 1, above]), upper])


class Cutter:
    """Cuts tiles into triangles. It copies the vertices of any tile that it cut the last time."""

    def __init__(self, ground: Ground) -> None:
        self._ground, self._starts, self._buffers = ground, Memory(), [np.zeros((0, FIELDS, WIDTH), np.float32)] * 2

    def cut(self, tiles: Tiles, origin_km: Array) -> Facets:
        """Return the tiles cut into triangles and displaced by the relief. They are valid until the next cut."""
        steps, corners = tiles.divisions, np.ascontiguousarray(tiles.corners)
        starts = np.append(0, np.cumsum(-(-(steps + 1) * (steps + 2) // (2 * WIDTH)) * WIDTH))
        keys = tile_keys(tiles.faces, corners, tiles.resolutions_km)
        (known, recalled), sources = self._starts.recalled(keys), np.full(len(keys), -1)
        sources[known] = recalled
        (before, out), centres_km, count = self._buffers, np.empty((len(keys), 3)), starts[-1] // WIDTH
        if len(out) < count:
            out = np.empty((count + count // 8, FIELDS, WIDTH), np.float32)
        _displace(self._ground, tiles.faces, corners, steps, tiles.resolutions_km, sources, before, out, centres_km)
        self._starts.keep(keys, starts[:-1])
        self._starts.end_frame()
        self._buffers = [out, before]
        return Facets(origin_km, steps, starts, centres_km - origin_km, out[:count])


@compiled
def _displace(
    ground: Ground,
    faces: Array,
    corners: Array,
    divisions: Array,
    resolutions_km: Array,
    sources: Array,
    before: Array,
    out: Array,
    centres_km: Array,
) -> None:
    """Fill `out` with each tile's vertices about its own centre, from `before` if it has a source there."""
    batch, nodes, heights_km, first = new_batch(), new_batch(), np.zeros(CAPACITY, np.float32), 0
    for tile in range(len(faces)):
        steps, is_new = divisions[tile], sources[tile] < 0
        count = whole_vectors(row_start(steps, steps + 1))
        centre_km = fill_lattice(ground, faces[tile], corners[tile], steps, resolutions_km[tile], is_new, batch, nodes)
        centres_km[tile, 0], centres_km[tile, 1], centres_km[tile, 2] = centre_km
        if is_new:
            _straddle(batch[HEIGHT:], steps, heights_km)
            for n in range(0, count, WIDTH):
                _put_vertices(batch, n, load(heights_km, n), out, FIELDS * (first + n))
        else:
            for n in range(0, FIELDS * count, WIDTH):
                store(out, FIELDS * first + n, load(before, FIELDS * sources[tile] + n))
        first += count


@compiled
def _put_vertices(batch: Array, n: int, height_km: Any, out: Array, place: int) -> None:
    """Write eight vertices. The ground's normal is the base's, less the height's gradient along the base."""
    up, slope = load3(batch, NX + n, CAPACITY), load3(batch, SLOPE_X + n, CAPACITY)
    normal = add_scaled(add_scaled(up, dot3(slope, up), up), -1.0, slope)
    scale = 1.0 / sqrt(dot3(normal, normal))
    store3(out, place, WIDTH, add_scaled(load3(batch, X + n, CAPACITY), height_km, up))
    store3(out, place + NORMAL * WIDTH, WIDTH, (scale * normal[0], scale * normal[1], scale * normal[2]))
    store(out, place + ALBEDO * WIDTH, exp(load(batch, LOG_ALBEDO + n), 4))


@compiled
def _straddle(true_km: Array, steps: int, heights_km: Array) -> None:
    """Vertex heights whose triangles lie as much above the surface as below.

    Chords between points on the surface would cut off every crest, and crests are what a matcher follows. The
    mean sag of a chord is a twelfth of the second difference; of a triangle, half that for each direction.
    """
    for i in range(1, steps):
        heights_km[i] = _on_edge(true_km[i - 1], true_km[i], true_km[i + 1])
    for j in range(1, steps):
        first, width = row_start(steps, j), steps - j
        for n in range(first + 1, first + width, WIDTH):
            around = load(true_km, n - 1) + load(true_km, n + 1) + load(true_km, n - width - 2)
            around += load(true_km, n - width - 1) + load(true_km, n + width) + load(true_km, n + width + 1)
            store(heights_km, n, load(true_km, n) * (1.0 + _SAG_GAIN / 4.0) - around * (_SAG_GAIN / 24.0))
        last = first + width
        heights_km[first] = _on_edge(true_km[first - width - 2], true_km[first], true_km[last + 1])
        heights_km[last] = _on_edge(true_km[first - 1], true_km[last], true_km[last + width])
    top = row_start(steps, steps)
    heights_km[0], heights_km[steps] = true_km[0], true_km[steps]
    store(heights_km, top, load(true_km, top))


@compiled
def _on_edge(before_km: float, height_km: float, after_km: float) -> float:
    return height_km - _SAG_GAIN / 12.0 * (before_km + after_km - 2.0 * height_km)
