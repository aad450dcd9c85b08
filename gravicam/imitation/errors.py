"""Drawing the errors of ties: those of each view, and those that a landmark shares with its views and neighbours."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from estimator.geometry.tracks import Tracks
from estimator.vision.alignment import window
from gravicam.imitation.campaign import Campaign
from gravicam.imitation.model import Change, TrackerModel
from smallbody.numerics.arrays import Array, dot

_REACH_WIDTHS, _MOST_NEIGHBOURS, _MOST_IN_A_FRAME = 3.0, 48, 12
_BETWEEN_FRAMES_PX = 1000.0  # far out of any patch's reach


class TieErrors:
    """Errors with the variances that a model states for some tracks, without any that a whole stretch shares.

    Each landmark's patch drifts its own way over the ground as the Sun and the view move, so views that are alike err
    alike. Patches that overlap show the same relief, so they drift together. Within a frame they also share the noise
    of their pixels. That matters on a small body, where landmarks lie closer together than a patch is wide.
    """

    def __init__(
        self, campaign: Campaign, model: TrackerModel, tracks: Tracks, points_km: Array, change: Change, scales: Array
    ) -> None:
        """`points_km` are the landmarks, and `scales` the factors on their variances."""
        lasting, by_sun, by_view = np.split(np.array(model.variances_px2), [2, 4])
        basis = np.column_stack([np.ones(len(tracks)), change.lowness])
        sizes = model.error_factor * np.sqrt(scales)[tracks.landmark, None]
        moves = np.hstack([np.sqrt(basis @ by_sun)[:, None] * change.sun, np.sqrt(by_view) * change.view])
        self._landmark, self._own_px = tracks.landmark, sizes * np.sqrt(0.5 * basis @ lasting)[:, None]
        self._moves_px, self._axes = sizes * moves, campaign.poses.body_from_camera[tracks.frame, :, :2]
        offsets_km = points_km - campaign.poses.position_body_km[tracks.frame[tracks.starts[:-1]]]
        self._blend = _blend(points_km, np.sqrt(dot(offsets_km, offsets_km)) / campaign.camera.focal_px)
        places_px = np.column_stack([tracks.pixel_px, _BETWEEN_FRAMES_PX * tracks.frame])
        self._blend_in_frame = _blend(places_px, np.ones(len(tracks)), _MOST_IN_A_FRAME)

    def draw_px(self, rng: np.random.Generator) -> Array:
        """Return one draw (n, 2) of the errors."""
        drifts = (self._blend @ rng.standard_normal((self._blend.shape[0], 18))).reshape(-1, 3, 6)
        ground_px = np.einsum("nik,nk->ni", drifts[self._landmark], self._moves_px)
        own_px = self._own_px * (self._blend_in_frame @ rng.standard_normal((len(ground_px), 2)))
        return np.asarray(own_px + np.einsum("ni,nia->na", ground_px, self._axes))


def _blend(points_km: Array, pixel_sizes_km: Array, most: int = _MOST_NEIGHBOURS) -> sparse.csr_array:
    """Return weights, of unit length in each row, that mix each landmark's draws with its neighbours'.

    They fall off as a Gaussian as wide as the tracker's window, so two landmarks correlate as their windows overlap.
    """
    profile, count = window().sum(axis=0), len(points_km)
    widths_km = pixel_sizes_km * np.sqrt(profile @ (np.arange(len(profile)) - len(profile) // 2) ** 2)
    tree, reach_km = cKDTree(points_km, balanced_tree=False), _REACH_WIDTHS * widths_km.max()
    apart_km, nearest = tree.query(points_km, most, distance_upper_bound=reach_km)
    near = apart_km < _REACH_WIDTHS * widths_km[:, None]
    rows, columns = np.nonzero(near)[0], nearest[near]
    weights = np.exp(-(apart_km[near] ** 2) / (widths_km[rows] ** 2 + widths_km[columns] ** 2))
    return sparse.csr_array((weights / np.sqrt(np.bincount(rows, weights**2))[rows], (rows, columns)), (count, count))
