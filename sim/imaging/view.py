"""One frame's geometry: what the camera can see, where it lands, and the rays that sample it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smallbody.camera import Camera, Lens, pixel_at
from smallbody.numerics.arrays import Array, unit
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import select
from smallbody.numerics.vectors import Vector, dot3, row


class Projection(NamedTuple):
    """A camera and its pose, as compiled code takes them."""

    axes: tuple[Vector, Vector, Vector]  # the camera's, in the body frame
    origin_camera_km: Vector
    lens: Lens
    widest_r2: float  # of the normalised image coordinates


@dataclass(frozen=True)
class RayGrid:
    """`across` × `across` evenly spaced rays in each pixel of a window on the detector."""

    left_px: int
    top_px: int
    width_px: int
    height_px: int
    across: int

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns of rays."""
        return self.height_px * self.across, self.width_px * self.across

    @property
    def window(self) -> tuple[slice, slice]:
        """The detector's rows and columns that the grid covers."""
        return slice(self.top_px, self.top_px + self.height_px), slice(self.left_px, self.left_px + self.width_px)

    def rescaled(self, projection: Projection) -> Projection:
        """Return the projection on to the columns and rows of rays, in place of pixels."""
        (fx, fy, cx, cy, *distortion), k = projection.lens, self.across
        centre = k * (cx + 0.5 - self.left_px) - 0.5, k * (cy + 0.5 - self.top_px) - 0.5
        return projection._replace(lens=(k * fx, k * fy, *centre, *distortion))

    def to_pixels(self, x: Array, y: Array) -> Array:
        """Return the detector pixels (..., 2) of the rays in columns `x` and rows `y`."""
        return np.asarray((np.stack([x, y], axis=-1) + 0.5) / self.across - 0.5 + (self.left_px, self.top_px))


@dataclass(frozen=True)
class View:
    """A camera's pose and the Sun's direction for one frame, in the body frame."""

    camera: Camera
    position_body_km: Array
    body_from_camera: Array
    sunward_body: Array  # unit vector
    field: Array  # least and greatest (x/z, y/z) that can reach the detector, (2, 2)

    def in_field(self, centres_km: Array, radii_km: Array) -> Array:
        """Return whether any part of each sphere, given in the body frame, may be in the picture."""
        (left, top), (right, bottom) = self.field
        inward = unit(np.array([[1, 0, -left], [-1, 0, right], [0, 1, -top], [0, -1, bottom]]))
        inward = inward @ self.body_from_camera.T
        return within(centres_km, radii_km, np.column_stack([inward, -inward @ self.position_body_km]))

    def projection(self, origin_km: Array) -> Projection:
        """Return the projection on to pixels of points about `origin_km`."""
        widest_r2 = min(2.25 * np.square(self.field).max(axis=0).sum(), self.camera.fold_radius**2)
        x, y, z = map(tuple, self.body_from_camera.T)
        origin_camera_km = tuple((origin_km - self.position_body_km) @ self.body_from_camera)
        return Projection((x, y, z), origin_camera_km, self.camera.lens, float(widest_r2))

    def ray_grid(self, bounds_px: Array, most_across: int, budget: int) -> RayGrid | None:
        """Return rays over the part of the detector between a least and a greatest pixel, or None if there is none.

        A small body gets more rays a pixel, up to `most_across` on a side and about `budget` in all; never under 2 × 2.
        """
        low = np.maximum(np.floor(bounds_px[0]), 0)
        span = np.minimum(np.ceil(bounds_px[1]) + 1, (self.camera.width_px, self.camera.height_px)) - low
        if not (span > 0).all():
            return None
        across = int(np.clip(np.sqrt(budget / span.prod()), 2, min(most_across, max(4, 512 // span.max()))))
        return RayGrid(int(low[0]), int(low[1]), int(span[0]), int(span[1]), across)

    def sun_axes(self, up_body: Array) -> Array:
        """Return the shadow map's axes as rows: level across the sunlight, upward across it, and towards the Sun."""
        level = np.cross(up_body, self.sunward_body)
        if np.linalg.norm(level) < 1e-6:
            level = np.cross(np.eye(3)[np.argmin(np.abs(self.sunward_body))], self.sunward_body)
        return np.array([unit(level), np.cross(self.sunward_body, unit(level)), self.sunward_body])


def field_of(camera: Camera, margin_px: float = 2.0) -> Array:
    """Return the least and greatest undistorted (x/z, y/z) that reach the detector, (2, 2), for `View.field`."""
    columns = np.linspace(-margin_px, camera.width_px - 1 + margin_px, 17)
    rows = np.linspace(-margin_px, camera.height_px - 1 + margin_px, 17)
    plane = camera.normalized(np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2), 0.5 * margin_px)
    return np.array([plane.min(axis=0), plane.max(axis=0)])


@compiled
def within(centres_km: Array, radii_km: Array, planes: Array) -> Array:
    """Return whether each sphere reaches the positive side of every plane (unit normal, offset)."""
    inside = np.empty(len(radii_km), np.bool_)
    for n in range(len(inside)):
        least_km = np.inf
        for k in range(len(planes)):
            least_km = min(least_km, dot3(row(planes, k), row(centres_km, n)) + planes[k, 3])
        inside[n] = least_km > -radii_km[n]
    return inside


@compiled
def projected(projection: Projection, point_km: Vector) -> Vector:
    """Return the column, row and km nearer than the origin, of eight points about it.

    The pixel is NaN behind the camera and far outside the field, where the distortion folds back.
    """
    axes, origin_km, lens, widest_r2 = projection
    depth_km = dot3(axes[2], point_km)
    scale = 1.0 / (depth_km + origin_km[2])
    x, y = (dot3(axes[0], point_km) + origin_km[0]) * scale, (dot3(axes[1], point_km) + origin_km[1]) * scale
    column, line = pixel_at(lens, select((scale > 0.0) & (x * x + y * y < widest_r2), x, np.nan), y)
    return column, line, 0.0 - depth_km
