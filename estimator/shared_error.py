"""The error that all the ties of a frame share, and that no number of them averages away.

Shading moves with the Sun and relief leans with the view, so an aligned patch slides a little, the same way
all over the frame. Hundreds of ties would otherwise claim a precision that they do not have, and overrule the
attitudes and the dynamics. Measurements that come with the dataset are taken as independent.
"""

import numpy as np

from estimator.geometry import Poses
from estimator.tracks import Tracks
from smallbody.arrays import dot
from smallbody.camera import Camera

# Measured on rendered strips: 0.003 to 0.006 px between views 0.13 to 0.2 rad apart, and double at double that.
_SLIDE_PX_PER_RAD = 0.04
# From only two rendered scenes: 0.0015 px at 0.13 rad, and 0.02 px at 0.48 rad.
_MAPLET_PX_PER_RAD2, _MAPLET_LEAST_PX = 0.09, 0.0015


def shared_error_px(tracks: Tracks, camera: Camera, poses: Poses) -> float:
    """For feature tracks. It grows with the angle between a view and the first view of its track."""
    return _SLIDE_PX_PER_RAD * _mean_angle_rad(tracks, camera, poses)


def maplet_shared_error_px(tracks: Tracks, camera: Camera, poses: Poses) -> float:
    """A maplet's model takes out what is linear in that angle."""
    return max(_MAPLET_LEAST_PX, _MAPLET_PX_PER_RAD2 * _mean_angle_rad(tracks, camera, poses) ** 2)


def _mean_angle_rad(tracks: Tracks, camera: Camera, poses: Poses) -> float:
    rays = poses.rays_body(tracks.frame, camera.rays(tracks.pixel_px))
    angles_rad = np.arccos(np.clip(dot(rays, rays[tracks.starts[tracks.landmark]]), -1.0, 1.0))
    return float(angles_rad.sum() / (len(tracks) - tracks.landmark_count))


def inflation(tracks: Tracks, shared_px: float) -> float:
    """The factor on every sigma that gives the mean of a frame's ties its true variance."""
    weight_a_frame = np.sum(tracks.sigma_px**-2.0) / len(tracks.frames)
    return float(np.sqrt(1.0 + weight_a_frame * shared_px**2))
