"""Where longitude zero lies, for pictures that came without attitudes.

Turning the orbit, the cameras and the body together about the pole changes no track. Only something outside
the tracks can fix that turn: prior positions, a landmark of known longitude, or the Sun, through shading.
"""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import Delaunay, QhullError

from estimator.geometry.poses import Poses
from estimator.geometry.tracks import Tracks
from estimator.vision.images import read_image
from smallbody.astronomy.rotation import turn_about_z
from smallbody.camera import Camera
from smallbody.dataset.description import NamedLandmark
from smallbody.dataset.folder import Dataset
from smallbody.errors import InputError
from smallbody.numerics.arrays import Array, dot, unit

_SHADING_FRAMES = 120
_LEAST_CORRELATION = 0.25
_LAW_SIGMA_RAD = np.radians(0.5)  # the reflectance law here is a generic one, and its error does not average out
_LUNAR_WEIGHTS = np.linspace(0.0, 1.0, 21)  # from Lambert's law to Lommel and Seeliger's
_LAW_TOLERANCE = 0.05  # a law that leaves this share more of the brightness unexplained has 1/e of the weight


class LongitudeDatum(NamedTuple):
    """What fixes the prime meridian, and the correction of longitude that it gives, with its sigma."""

    source: str  # attitudes, positions (prior, or from radio), landmark, sun or none
    turn_rad: float = 0.0  # to be added to all longitudes
    sigma_rad: float = 0.0

    @property
    def is_measured(self) -> bool:
        """Whether the turn was measured on the scene itself, by the Sun or by a named landmark."""
        return self.source in ("sun", "landmark")


def find_longitude_datum(dataset: Dataset, tracks: Tracks, poses: Poses, points_body_km: Array) -> LongitudeDatum:
    """Return the longitude datum from the best source that the dataset has.

    In order, those are attitudes, positions or radio tracking, a named landmark, and shading. Attitudes and positions
    enter the fit itself, so they give no correction here.
    """
    if dataset.frames.icrf_from_camera is not None:
        return LongitudeDatum("attitudes")
    if dataset.frames.position_km is not None or dataset.passes:
        return LongitudeDatum("positions", 0.0, 1.0)
    if named := dataset.description.named_landmark:
        return _by_landmark(dataset, named, tracks, poses, points_body_km)
    if dataset.image_paths and dataset.sun_km:
        return _by_shading(dataset, tracks, poses, points_body_km)
    return LongitudeDatum("none")


def _by_landmark(
    dataset: Dataset, named: NamedLandmark, tracks: Tracks, poses: Poses, points_km: Array
) -> LongitudeDatum:
    """Return the correction that puts the named landmark at its stated longitude."""
    frame = np.flatnonzero(dataset.frames.row == named.frame)
    rows, pixel_px = np.flatnonzero(np.isin(tracks.frame, frame)), np.array([named.column_px, named.row_px])
    if not len(rows):
        raise InputError(f"named_landmark.frame = {named.frame} is not among the frames used. Point it out in another.")
    # Its range is that of the nearest ties.
    near = rows[np.argsort(np.linalg.norm(tracks.pixel_px[rows] - pixel_px, axis=1))[:3]]
    origin_km = poses.position_body_km[frame[0]]
    range_km = np.median(np.linalg.norm(points_km[tracks.landmark[near]] - origin_km, axis=1))
    x, y, _ = origin_km + range_km * poses.body_from_camera[frame[0]] @ dataset.camera.rays(pixel_px)
    return LongitudeDatum("landmark", np.radians(named.longitude_deg) - np.arctan2(y, x), np.radians(named.sigma_deg))


def _by_shading(dataset: Dataset, tracks: Tracks, poses: Poses, points_km: Array) -> LongitudeDatum:
    """Return the correction at which the slopes between landmarks best predict the brightness between them."""
    assert dataset.sun_km is not None
    used, paths = tracks.frames, dataset.image_paths
    turns_rad, scores = np.radians(np.arange(0.0, 360.0, 0.25)), []
    for frame in used[:: 1 + len(used) // _SHADING_FRAMES]:
        rows, time_tdb_s = np.flatnonzero(tracks.frame == frame), dataset.frames.time_tdb_s[frame : frame + 1]
        sun = unit(dataset.description.body.rotation.to_body(time_tdb_s, dataset.sun_km(time_tdb_s))[0])
        offsets_km = points_km[tracks.landmark[rows]] - poses.position_body_km[frame]
        if facets := _facets(paths[frame], dataset.camera, tracks.pixel_px[rows], offsets_km):
            scores.append(_agreement(*facets, turn_about_z(-turns_rad) @ sun))
    if len(scores) < 4 or (mean := np.mean(scores, axis=0)).max() < _LEAST_CORRELATION:
        return LongitudeDatum("none")
    # On a whole disc, the law's limb darkening trades against the phase angle. So every law that fits is weighted in.
    unexplained, by_law = 1.0 - mean.max(axis=1) ** 2, turns_rad[np.argmax(mean, axis=1)]
    weights = np.exp(-(unexplained / unexplained.min() - 1.0) / _LAW_TOLERANCE)
    best = float(np.angle(weights @ np.exp(1j * by_law)))
    law_rad = np.sqrt(np.average(np.angle(np.exp(1j * (by_law - best))) ** 2, weights=weights))
    # The scatter between independent shares of the frames gives the noise.
    law = np.argmax(weights)
    shares = [turns_rad[np.argmax(np.sum(scores[k::4], axis=0)[law])] for k in range(4)]
    noise_rad = np.sqrt(np.mean(np.angle(np.exp(1j * (shares - by_law[law]))) ** 2) / 3.0)
    return LongitudeDatum("sun", best, float(np.linalg.norm([noise_rad, law_rad, _LAW_SIGMA_RAD])))


def _facets(path: Path, camera: Camera, pixels_px: Array, offsets_km: Array) -> tuple[Array, Array, Array] | None:
    """Normals, cosines of emission and mean brightness of the well-shaped triangles between a frame's landmarks."""
    try:
        triangles = Delaunay(pixels_px).simplices
    except (QhullError, ValueError):
        return None
    a, b, c = offsets_km[triangles.T]
    normals, longest = np.cross(b - a, c - a), np.max([dot(edge, edge) for edge in (b - a, c - b, a - c)], axis=0)
    shapely = np.linalg.norm(normals, axis=1) > 0.3 * longest
    if shapely.sum() < 30:
        return None
    cosines = -dot(unit(normals), unit(a))[shapely]
    labels = np.zeros((camera.height_px, camera.width_px), np.int32)
    for label, corners in enumerate(np.rint(pixels_px[triangles[shapely]]).astype(np.int32), start=1):
        cv2.fillConvexPoly(labels, corners, label)
    sums, counts = (
        np.bincount(labels.ravel(), w, len(cosines) + 1)[1:] for w in (read_image(path, camera).ravel(), None)
    )
    seen = counts > 0
    return (
        (unit(normals[shapely]) * np.sign(cosines)[:, None])[seen],
        np.abs(cosines)[seen],
        sums[seen] / counts[seen],
    )


def _agreement(normals: Array, cos_emission: Array, brightness: Array, suns: Array) -> Array:
    """Return the correlation (laws, suns) of predicted with seen brightness, which no gain or bias changes.

    The laws are L × 2μ₀ / (μ₀ + μ) + (1 − L) × μ₀, with μ₀ and μ the cosines of incidence and emission.
    """
    lit = np.maximum(suns @ normals.T, 0.0)
    terms, seen = np.stack([2.0 * lit / (lit + cos_emission + 1e-6), lit], axis=1), brightness - brightness.mean()
    terms -= terms.mean(axis=2, keepdims=True)
    mixes = np.column_stack([_LUNAR_WEIGHTS, 1.0 - _LUNAR_WEIGHTS])
    power = np.einsum("li,sij,lj->ls", mixes, terms @ terms.swapaxes(1, 2), mixes)
    return np.asarray(mixes @ (terms @ seen).T / (np.sqrt(np.maximum(power, 0.0)) * np.linalg.norm(seen) + 1e-12))
