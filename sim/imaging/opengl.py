"""Depth images from pyrender. Its colour is only eight bits deep, so lighting is left to the caller."""

import os
import sys

import numpy as np

from sim.imaging.facets import Facets
from sim.imaging.view import RayGrid, View
from smallbody.errors import InputError
from smallbody.numerics.arrays import Array


class DepthCamera:
    """An off-screen OpenGL context, for use by one thread at a time."""

    def __init__(self) -> None:
        if sys.platform == "linux":
            os.environ.setdefault("PYOPENGL_PLATFORM", "egl")
        try:
            import pyrender

            pyrender.OffscreenRenderer(1, 1).delete()
        except Exception as error:  # a missing GL library surfaces as almost any exception
            raise InputError(
                f"the pyrender back end cannot start ({error}): install EGL and "
                "`pip install 'gravicam[gl]'`, or use the raycast back end"
            ) from error

    def depths_km(self, view: View, facets: Facets, grid: RayGrid) -> Array:
        """Return the ground's distance along the boresight for each ray of the grid; NaN on the sky."""
        import pyrender

        rows, columns = grid.shape
        (points_km, triangles), widest_r2 = facets.mesh(), view.projection(facets.origin_km).widest_r2
        points_camera = (points_km + (facets.origin_km - view.position_body_km)) @ view.body_from_camera
        depth_km = points_camera[:, 2]
        usable = (depth_km > 0.0) & (np.sum(points_camera[:, :2] ** 2, axis=1) < widest_r2 * depth_km**2)
        pixel_px = view.camera.project(np.where(usable[:, None], points_camera, (0.0, 0.0, 1.0)))
        x, y = ((pixel_px + 0.5 - (grid.left_px, grid.top_px)) * grid.across - 0.5).T
        near_km, far_km = 0.999 * depth_km[usable].min(), 1.001 * depth_km[usable].max()
        # OpenGL's lens is a pinhole, so each vertex is moved sideways to where the distortion puts it.
        # Its camera looks along -Z with +Y up, and its pixel centres are at halves.
        focal = view.camera.focal_px * grid.across
        sideways = [(x + 0.5 - 0.5 * columns) / focal, (0.5 * rows - y - 0.5) / focal, -np.ones_like(x)]
        positions = np.stack(sideways, axis=1) * depth_km[:, None]
        triangles = triangles[usable[triangles].all(axis=1)]
        scene = pyrender.Scene()
        node = scene.add(pyrender.Mesh([pyrender.Primitive(positions, indices=triangles)]))
        scene.add(pyrender.IntrinsicsCamera(focal, focal, 0.5 * columns, 0.5 * rows, near_km, far_km))
        # The segmentation pass is the one without multisampling, which would take depth off the ray.
        flags = pyrender.RenderFlags.SEG | pyrender.RenderFlags.DEPTH_ONLY
        context = pyrender.OffscreenRenderer(columns, rows)
        try:
            depths_km = context.render(scene, flags, seg_node_map={node: (255, 255, 255)})
        finally:
            context.delete()
        return np.where(depths_km > 0.0, depths_km.astype(float), np.nan)
