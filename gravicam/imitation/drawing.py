"""Drawing the ties of a whole campaign from a model of the tracker."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from estimator.geometry.tracks import Tracks
from estimator.measurements.landmarks.shared_errors import GROUP_TERMS, SharedErrors, group_partials
from estimator.measurements.landmarks.slides import TERM_COUNT, Lighting, Slide
from estimator.vision.features import MARGIN_PX
from estimator.vision.matching import LEAST_INLIERS
from estimator.vision.tracks import thin_tracks, ties_a_frame
from gravicam.imitation.campaign import LEAST_COS_INCIDENCE, Campaign
from gravicam.imitation.errors import TieErrors
from gravicam.imitation.model import TrackerModel
from sim.landmarks import Drawn, in_sight
from sim.seeds import stream
from sim.truth import Truth
from smallbody.dataset.folder import Observations
from smallbody.numerics.arrays import Array, apply, dot, unit

_LEAST_COS_EMISSION = 0.2
_RELIEF_SHARE = 0.003  # of the body's radius: the finest relief that landmarks stand on
_SAMPLE_DRAWS = 64
_RANKS = 2**32  # of points on one face
_STEPS = np.array([0.8191725134, 0.6710436067, 0.5497004779])  # of an evenly spread sequence in three dimensions


class _Features(NamedTuple):
    """The features of one frame, or of many, in order of their points' numbers."""

    number: Array  # the point's face and rank on it
    points_km: Array
    hardness: Array  # a point is matched in every pair whose chance of a match is above this


def draw_ties(truth: Truth, model: TrackerModel, noisy: bool = True) -> Drawn:
    """Return ties like those that the tracker would find in a truth's pictures, and where their landmarks are.

    Points on the shape are detected in each frame by chance, matched in the pairs of frames that the tracker would try,
    joined into tracks and thinned. If `noisy`, they err as the model says, and if not, draws of such errors come with
    them.
    """
    campaign = Campaign(truth)
    if not (model.features_per_px2 and len(campaign.pairs)):
        return _nothing()
    detector = _Detector(campaign, model)
    features = {frame: detector.features(frame) for frame in np.unique(campaign.pairs).tolist()}
    every = _Features(*map(np.concatenate, zip(*features.values(), strict=True)))
    frame = np.repeat(list(features), [len(each.number) for each in features.values()])
    normals, track = truth.mesh.face_normals[every.number // _RANKS], _matched(campaign, model, features, frame)
    tied = np.flatnonzero(np.bincount(track)[track] > 1)
    pixel_px = campaign.camera.project(campaign.poses.to_camera(frame[tied], every.points_km[tied]))
    place = np.zeros(len(track), int)
    place[track] = np.arange(len(track))
    tracks = Tracks.of(frame[tied], place[track[tied]], pixel_px, np.ones(len(tied)))
    tracks = thin_tracks(tracks, campaign.camera, ties_a_frame(len(truth.frames)))
    tracks = tracks.select(in_sight(truth, tracks.frame, every.points_km[tracks.label], normals[tracks.label])).linked()
    if not len(tracks):
        return _nothing()
    # Relief gives a frame depth, which helps to tell its shift from its turn.
    labels = tracks.label[tracks.starts[:-1]]
    every.points_km[labels] = truth.surface.spots_under(
        every.points_km[labels], _RELIEF_SHARE * truth.surface.mean_radius_km
    ).points_km
    points_camera = campaign.poses.to_camera(tracks.frame, every.points_km[tracks.label])
    tracks = replace(tracks, pixel_px=campaign.camera.project(points_camera)).select(
        campaign.camera.sees(points_camera)
    )
    labels, rng = tracks.label[tracks.starts[:-1]], stream(truth.scenario.seed, "ties")
    change = campaign.since_first(tracks, every.points_km[labels], normals[labels])
    scales, pixel_px = rng.lognormal(0.0, model.spread, len(labels)), tracks.pixel_px
    errors = TieErrors(campaign, model, tracks, every.points_km[labels], change, scales)
    if noisy:
        pixel_px = pixel_px + errors.draw_px(rng) + _shared_px(campaign, model, tracks, rng)
    seen = Observations(tracks.frame, tracks.landmark, pixel_px, model.sigmas_px(tracks, change, scales))
    draws = [errors.draw_px(rng).astype(np.float32) for _ in range(0 if noisy else _SAMPLE_DRAWS)]
    return Drawn(seen, every.points_km[labels], np.stack(draws, axis=2) if draws else None)


def _nothing() -> Drawn:
    return Drawn(Observations(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2)), np.zeros(0)), np.zeros((0, 3)))


class _Detector:
    """Each face has an endless sequence of points. A frame takes as many of the first as the face's pixels call for."""

    def __init__(self, campaign: Campaign, model: TrackerModel) -> None:
        mesh = campaign.truth.mesh
        self._campaign, self._detection = campaign, model.detection
        self._corners_km, self._normals, self._areas_km2 = map(
            np.asarray, (mesh.triangles, mesh.face_normals, mesh.area_faces)
        )
        self._centres_km = self._corners_km.mean(axis=1)
        self._reaches_km = np.linalg.norm(self._corners_km - self._centres_km[:, None], axis=2).max(axis=1)
        self._starts = stream(campaign.truth.scenario.seed, "sites").random((len(self._areas_km2), 4))
        self._best_chance = min(float(expit(model.log_odds[0])), model.detection)
        # Points that no pair could match are never made.
        self._per_px2 = model.features_per_px2 * self._best_chance / model.detection**2
        self._packed = np.vstack([self._centres_km.T, dot(self._centres_km, self._centres_km)]).astype(np.float32)

    def features(self, frame: int) -> _Features:
        campaign, camera = self._campaign, self._campaign.camera
        faces = self._faces_near_the_boresight(frame)
        offsets_km = campaign.poses.position_body_km[frame] - self._centres_km[faces]
        facing = dot(self._normals[faces], unit(offsets_km))
        usable = (facing > _LEAST_COS_EMISSION) & (self._normals[faces] @ campaign.sun[frame] > LEAST_COS_INCIDENCE)
        areas_px2 = self._areas_km2[faces] * facing * camera.focal_px**2 / dot(offsets_km, offsets_km)
        counts = usable * (self._per_px2 * areas_px2 + self._starts[faces, 3]).astype(int)
        face, rank = np.repeat(faces, counts), np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        found = stream(campaign.truth.scenario.seed, "features", frame).random(len(face)) < self._detection
        face, rank = face[found], rank[found]
        u, v, hardness = ((self._starts[face, :3] + rank[:, None] * _STEPS) % 1.0).T
        weights = np.column_stack([1.0 - np.sqrt(u), np.sqrt(u) * (1.0 - v), np.sqrt(u) * v])
        points_km = np.einsum("nk,nki->ni", weights, self._corners_km[face])
        inside = is_trackable(campaign, frame, points_km)
        return _Features((face * _RANKS + rank)[inside], points_km[inside], self._best_chance * hardness[inside])

    def _faces_near_the_boresight(self, frame: int) -> Array:
        position_km, attitude = (
            self._campaign.poses.position_body_km[frame],
            self._campaign.poses.body_from_camera[frame],
        )
        rows = np.array([[*attitude[:, 2], 0.0], [*(-2.0 * position_km), 1.0]], np.float32)
        depths_km, ranges_km2 = rows @ self._packed + np.array(
            [[-attitude[:, 2] @ position_km], [position_km @ position_km]], np.float32
        )
        widths_km = np.float32(np.tan(self._campaign.camera.half_diagonal_rad)) * depths_km + 2.0 * self._reaches_km
        return np.flatnonzero((ranges_km2 < depths_km**2 + widths_km**2) & (widths_km > 0.0))


def is_trackable(campaign: Campaign, frame: int, points_km: Array) -> Array:
    """Return whether points lie in a frame, far enough from its edge to have a patch around them."""
    camera, points_camera = campaign.camera, campaign.poses.to_camera(np.array([frame]), points_km)
    inside = np.array(camera.sees(points_camera))
    last_px, pixel_px = np.array([camera.width_px, camera.height_px]) - 1.0, camera.project(points_camera[inside])
    inside[inside] = np.all((pixel_px >= MARGIN_PX) & (pixel_px <= last_px - MARGIN_PX), axis=1)
    return inside


def _matched(campaign: Campaign, model: TrackerModel, features: dict[int, _Features], frame: Array) -> Array:
    """Return a number for each feature of all frames in turn, which those that a chain of matches joins share."""
    links, normals = [np.zeros((2, 0), int)], campaign.truth.mesh.face_normals
    for first, second in campaign.pairs.tolist():
        own = features[first]
        _, here, there = np.intersect1d(own.number, features[second].number, assume_unique=True, return_indices=True)
        if len(here) >= LEAST_INLIERS:
            change = campaign.change(own.points_km[here], normals[own.number[here] // _RANKS], first, second)
            if np.sum(kept := own.hardness[here] < model.match_chance(change)) >= LEAST_INLIERS:
                links.append(np.searchsorted(frame, [[first], [second]]) + np.array([here[kept], there[kept]]))
    ends = np.concatenate(links, axis=1)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (len(frame),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1])


def _shared_px(campaign: Campaign, model: TrackerModel, tracks: Tracks, rng: np.random.Generator) -> Array:
    """Return a draw of the slide, and of the errors that stretches of ties share."""
    slide = Slide(Lighting(campaign.poses, campaign.sun), rng.normal(0.0, model.slide_px, (TERM_COUNT, 1)))
    errors_px = slide.partials(tracks, campaign.camera)[..., 0] if model.slide_px else np.zeros((len(tracks), 2))
    if model.within_px or model.revisit_px:
        passes = [own for frames in campaign.passes if len(own := np.intersect1d(frames, tracks.frames))]
        shared = replace(SharedErrors.of(tracks, passes), within_px=model.within_px, revisit_px=model.revisit_px)
        if len(shared):
            terms_px = np.pad(shared.sigmas_px[:, None] * rng.normal(size=(len(shared), GROUP_TERMS)), ((0, 1), (0, 0)))
            errors_px += apply(group_partials(campaign.camera, tracks.pixel_px), terms_px[shared.groups(tracks)])
    return errors_px
