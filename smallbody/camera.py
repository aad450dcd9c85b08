"""A pinhole camera with OpenCV's distortion.

+Z is the boresight, +X runs along rising column and +Y along rising row. Pixel (0, 0) is the centre of the
first pixel, and pixels are given as (column, row).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smallbody.arrays import Array, unit


@dataclass(frozen=True)
class Camera:
    width_px: int
    height_px: int
    fx_px: float
    fy_px: float
    cx_px: float
    cy_px: float
    distortion: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0)  # k1, k2, p1, p2, k3

    @property
    def focal_px(self) -> float:
        return 0.5 * (self.fx_px + self.fy_px)

    @property
    def half_diagonal_rad(self) -> float:
        return float(np.arctan(0.5 * np.hypot(self.width_px / self.fx_px, self.height_px / self.fy_px)))

    def project(self, points_camera: Array) -> Array:
        """Pixels (..., 2) of points or directions (..., 3) in front of the camera."""
        distorted = self._distort(points_camera[..., :2] / points_camera[..., 2:])
        return np.asarray(distorted * (self.fx_px, self.fy_px) + (self.cx_px, self.cy_px))

    def sees(self, points_camera: Array, margin_px: float = 0.0) -> Array:
        """Whether each point falls on the detector, at least `margin_px` from its edge."""
        # The distortion polynomial folds back far outside the field, so bound the angle first.
        near_axis = unit(points_camera)[..., 2] >= self._corner_cosine
        pixels = self.project(np.where(near_axis[..., None], points_camera, (0.0, 0.0, 1.0)))
        last = np.array([self.width_px, self.height_px]) - 1.0
        return np.asarray(near_axis & np.all((pixels >= margin_px) & (pixels <= last - margin_px), axis=-1))

    def normalized(self, pixels: Array) -> Array:
        """Undistorted image-plane coordinates (x/z, y/z) of pixels."""
        distorted = (np.asarray(pixels, float) - (self.cx_px, self.cy_px)) / (self.fx_px, self.fy_px)
        plane = distorted
        for _ in range(50 if any(self.distortion) and distorted.size else 0):
            step = distorted - self._distort(plane)
            plane = plane + step
            if np.abs(step).max() < 1e-14:
                break
        return np.asarray(plane)

    def rays(self, pixels: Array) -> Array:
        """Unit vectors (..., 3) in the camera frame through pixels (..., 2)."""
        plane = self.normalized(pixels)
        return unit(np.concatenate([plane, np.ones_like(plane[..., :1])], axis=-1))

    def point_jacobian(self, points_camera: Array) -> Array:
        """d(pixel) / d(point), shaped (..., 2, 3)."""
        k1, k2, p1, p2, k3 = self.distortion
        inverse_depth = 1.0 / points_camera[..., 2]
        x, y = points_camera[..., 0] * inverse_depth, points_camera[..., 1] * inverse_depth
        r2 = x * x + y * y
        radial = 1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))
        slope = 2.0 * (k1 + r2 * (2.0 * k2 + 3.0 * k3 * r2))
        xx = radial + slope * x * x + 2.0 * p1 * y + 6.0 * p2 * x
        xy = slope * x * y + 2.0 * (p1 * x + p2 * y)
        yy = radial + slope * y * y + 6.0 * p1 * y + 2.0 * p2 * x
        jacobian = np.empty((*x.shape, 2, 3))
        for row, (focal_px, by_x, by_y) in enumerate([(self.fx_px, xx, xy), (self.fy_px, xy, yy)]):
            scale = focal_px * inverse_depth
            jacobian[..., row, 0] = scale * by_x
            jacobian[..., row, 1] = scale * by_y
            jacobian[..., row, 2] = -scale * (by_x * x + by_y * y)
        return jacobian

    @cached_property
    def _corner_cosine(self) -> float:
        corners_px = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (self.width_px, self.height_px) - 0.5
        return float(self.rays(corners_px)[:, 2].min())

    def _distort(self, plane: Array) -> Array:
        k1, k2, p1, p2, k3 = self.distortion
        x, y = plane[..., 0], plane[..., 1]
        r2 = x * x + y * y
        radial = 1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))
        return np.stack(
            [
                x * radial + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
                y * radial + p1 * (r2 + 2.0 * y * y) + 2.0 * p2 * x * y,
            ],
            axis=-1,
        )


# From Dawn's instrument kernel dawn_fc_v10.ti, clear filter.
DAWN_FC2 = Camera(1024, 1024, 10716.2, 10723.1, 511.5, 511.5, (0.18918, 0.0, 0.0, 0.0, 0.0))
