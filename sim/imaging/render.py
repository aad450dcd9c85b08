"""Pictures of a surface, in I/F, before the detector.

The ground in view is cut into displaced triangles about a pixel wide, lit at their vertices, and sampled by
several rays in each pixel. The triangles straddle the surface and go through the camera model itself, so no
step depends on the direction of view.
"""

import threading

import cv2
import numpy as np

from sim.imaging.drawing import CHUNK, draw, pixel_bounds
from sim.imaging.facets import Cutter
from sim.imaging.memory import Memory
from sim.imaging.opengl import DepthCamera
from sim.imaging.photometry import Photometry
from sim.imaging.rays import Grids, average_and_clear
from sim.imaging.shadows import ShadowMap, shadow_map
from sim.imaging.tiles import Tiles, pixel_size_km, seen_tiles, shading_tiles
from sim.imaging.view import RayGrid, View, field_of
from sim.surface.terrain import Surface
from smallbody.camera import Camera, check_camera
from smallbody.errors import InputError
from smallbody.numerics.arrays import Array, dot, unit

BACKENDS = ("raycast", "pyrender")

_RAY_BUDGET = 4_500_000


class _LastFrame(threading.local):
    """What each thread keeps of the frame that it rendered last. No picture depends on it."""

    def __init__(self, surface: Surface) -> None:
        self.centres, self.seen, self.outside = Memory(), Cutter(surface.ground), Cutter(surface.ground)
        self.camera_rays, self.sun_rays = Grids(), Grids()


class Renderer:
    """Renders one surface through one camera. `render` may be called from many threads at once if `thread_safe`."""

    def __init__(self, surface: Surface, camera: Camera, photometry: Photometry, backend: str = "raycast") -> None:
        if backend not in BACKENDS:
            raise InputError(f"no renderer {backend!r}: choose {' or '.join(BACKENDS)}")
        check_camera(camera)
        self.surface, self.camera, self.photometry, self.backend = surface, camera, photometry, backend
        self.thread_safe = backend == "raycast"
        self._opengl = DepthCamera() if backend == "pyrender" else None
        self._field, self._last = field_of(camera), _LastFrame(surface)

    def render(self, position_body_km: Array, body_from_camera: Array, sun_body_km: Array) -> Array:
        """Return the image in I/F, as float32 (height, width); the sky is 0.

        The camera's and the Sun's positions are from the body's centre, in the body frame. `body_from_camera` is the
        attitude matrix.
        """
        position, attitude, sun = (np.asarray(a, float) for a in (position_body_km, body_from_camera, sun_body_km))
        if not (np.isfinite(position.sum() + attitude.sum() + sun.sum()) and sun.any()):
            raise InputError("a frame needs a finite position and attitude, and a direction to the Sun")
        view = View(self.camera, position, attitude, unit(sun), self._field)
        image = np.zeros((self.camera.height_px, self.camera.width_px), np.float32)
        (last := self._last).centres.end_frame()
        tiles = seen_tiles(self.surface, view, last.centres)
        if not (tiles.base_normals @ view.sunward_body > -0.6).any():
            return image
        facets = last.seen.cut(tiles, tiles.centres_km.mean(axis=0))
        projection = view.projection(facets.origin_km)
        grid = view.ray_grid(pixel_bounds(facets, projection), self._most_rays_across(view, tiles), _RAY_BUDGET)
        if grid is None:
            return image
        sun_axes = view.sun_axes(tiles.base_normals.mean(axis=0))
        outside = last.outside.cut(shading_tiles(self.surface, view, tiles, sun_axes, last.centres), facets.origin_km)
        shadows, window = shadow_map(facets, outside, sun_axes, last.sun_rays), image[grid.window]
        if self._opengl is None:
            hits, averaged = last.camera_rays.empty(*grid.shape), np.zeros_like(window)
            draw(facets, view, grid.rescaled(projection), self.photometry, shadows, hits)
            average_and_clear(hits, grid.across, averaged)
            last.camera_rays.note_cleared()
        else:
            rays = self._shade_depths(view, self._opengl.depths_km(view, facets, grid), facets.origin_km, shadows, grid)
            averaged = np.asarray(cv2.resize(rays, window.shape[::-1], interpolation=cv2.INTER_AREA), np.float32)
        np.maximum(averaged, 0.0, out=window)
        return image

    def _most_rays_across(self, view: View, tiles: Tiles) -> int:
        """Return the most rays along a pixel's side.

        Ground seen from above is smooth at the pixel scale; limbs and foreshortened ground are not.
        """
        offsets_km = view.position_body_km - tiles.centres_km
        return 2 if dot(unit(offsets_km), tiles.base_normals).min() > 0.4 else 64

    def _shade_depths(self, view: View, depths_km: Array, origin_km: Array, shadows: ShadowMap, grid: RayGrid) -> Array:
        """Light the ground that a depth image shows."""
        rows, columns = np.nonzero(np.isfinite(depths_km))
        values = np.zeros(grid.shape, np.float32)
        for start in range(0, len(rows), CHUNK):
            part = rows[start : start + CHUNK], columns[start : start + CHUNK]
            rays = self.camera.rays(grid.to_pixels(part[1], part[0]))
            points_km = (
                view.position_body_km + (rays * (depths_km[part] / rays[:, 2])[:, None]) @ view.body_from_camera.T
            )
            spots = self.surface.spots_under(points_km, pixel_size_km(self.surface, view, points_km))
            toward, sunward = unit(view.position_body_km - points_km), view.sunward_body
            phase_deg = np.degrees(np.arccos(np.clip(toward @ sunward, -1.0, 1.0)))
            lit = self.photometry.reflectance(spots.normals @ sunward, dot(spots.normals, toward), phase_deg)
            values[part] = lit * spots.albedos * shadows.sunlight(points_km - origin_km, spots.normals)
        return values
