"""Joining pairwise matches into tracks (Melim and Dellaert 2014, section 2.1), and thinning them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from estimator.geometry.tracks import Tracks
from estimator.vision.features import Features
from estimator.vision.matching import Edge, epipolar_distance_px
from smallbody.camera import Camera
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled

_OBSERVATIONS_A_FRAME = 400
_OBSERVATIONS_AT_LEAST = 40_000  # so that a few frames keep all their tracks
_LEAST_SHARE = 10  # tracks that a pair of frames keeps even when both are full


def build_tracks(features: Sequence[Features | None], edges: Sequence[Edge]) -> Tracks:
    """Return one track for each set of features that the matches join, with at most one feature in a frame.

    Where three frames have all three edges, the third edge confirms or refutes each chain of two matches (triplet
    verification). Matches that are refuted more often than confirmed are dropped. The rest are merged as disjoint sets,
    the best confirmed first.
    """
    if not edges:
        return Tracks.of(np.empty(0, int), np.empty(0, int), np.empty((0, 2)), np.empty(0))
    pixels_px = [np.empty((0, 2)) if found is None else found.pixels_px for found in features]
    starts = np.cumsum([0, *map(len, pixels_px)])
    frame = np.repeat(np.arange(len(features)), np.diff(starts))
    votes = np.concatenate(_triplet_votes(pixels_px, edges))
    links = np.concatenate([edge.matches + starts[[edge.first, edge.second]] for edge in edges])
    # Confirmed matches join first, so a conflict cuts the doubtful one.
    order = np.argsort(-votes, kind="stable")
    landmark = np.arange(len(frame))
    _join(links[order[votes[order] >= 0]], frame, landmark, landmark.copy(), np.full(len(features), -1))
    seen = np.flatnonzero(np.bincount(landmark)[landmark] >= 2)
    sigma_px = np.array([0.0 if found is None else found.sigma_px for found in features])
    return Tracks.of(frame[seen], landmark[seen], np.concatenate(pixels_px)[seen], sigma_px[frame[seen]])


def _chains(edges: Sequence[Edge]) -> Iterator[tuple[int, int, int]]:
    """Edge numbers (a-b, b-c, a-c) for each triangle of the visibility graph and each choice of a-c."""
    graph: dict[int, dict[int, int]] = defaultdict(dict)
    for number, edge in enumerate(edges):
        graph[edge.first][edge.second] = graph[edge.second][edge.first] = number
    for number, edge in enumerate(edges):
        for middle in sorted(graph[edge.first].keys() & graph[edge.second].keys()):
            yield graph[edge.first][middle], graph[edge.second][middle], number


def _triplet_votes(pixels_px: Sequence[Array], edges: Sequence[Edge]) -> list[Array]:
    """For each match, the chains through it that a third edge confirms, less those that it refutes."""
    votes = [np.zeros(len(edge.matches), np.int32) for edge in edges]
    for ab, bc, ac in _chains(edges):
        closing = edges[ac]
        a_to_b = edges[ab].matches[:, :: 1 if edges[ab].first == closing.first else -1]
        b_to_c = edges[bc].matches[:, :: 1 if edges[bc].second == closing.second else -1]
        _, in_ab, in_bc = np.intersect1d(a_to_b[:, 1], b_to_c[:, 0], assume_unique=True, return_indices=True)
        if not len(in_ab):
            continue
        a, c = a_to_b[in_ab, 0], b_to_c[in_bc, 1]
        first_px, second_px = pixels_px[closing.first], pixels_px[closing.second]
        partner = np.full(len(first_px), -1)
        partner[closing.matches[:, 0]] = closing.matches[:, 1]
        confirmed = partner[a] == c
        # SIFT can find one spot at two scales, and that is no contradiction.
        apart_px = np.linalg.norm(second_px[partner[a]] - second_px[c], axis=1)
        contradicted = (partner[a] >= 0) & (apart_px > 2.0 * closing.tolerance_px)
        off_line_px = epipolar_distance_px(closing.fundamental, first_px[a], second_px[c])
        vote = np.where(confirmed, 1, -1 * (contradicted | (off_line_px > 2.0 * closing.tolerance_px)))
        votes[ab][in_ab] += vote
        votes[bc][in_bc] += vote
    return votes


@compiled
def _join(links: Array, frame: Array, root: Array, following: Array, marked: Array) -> None:
    """Disjoint sets of features. A link that would put two features of one frame in a set is refused.

    Each set is a ring by `following`. `marked` holds, for each frame, the last link whose first set had it.
    """
    for number in range(len(links)):
        kept, merged = root[links[number, 0]], root[links[number, 1]]
        if kept == merged:
            continue
        member = kept
        while marked[frame[member]] != number:
            marked[frame[member]] = number
            member = following[member]
        member = following[merged]
        while member != merged and marked[frame[member]] != number:
            member = following[member]
        if marked[frame[member]] == number:
            continue
        while root[member] != kept:
            root[member] = kept
            member = following[member]
        following[kept], following[merged] = following[merged], following[kept]


def ties_a_frame(frame_count: int) -> int:
    """Return how many observations a frame keeps, in a dataset of so many frames."""
    return max(_OBSERVATIONS_A_FRAME, _OBSERVATIONS_AT_LEAST // frame_count)


def thin_tracks(tracks: Tracks, camera: Camera, per_frame: int) -> Tracks:
    """Return a sample of whole tracks, with about `per_frame` observations a frame, spread over each frame.

    Every pair of frames that follow each other in some track takes its turn, so a thin tie between orbits keeps as many
    as a wide overlap. Within a pair, tracks are taken from coarse cells to fine, longest first.
    """
    if not len(tracks):
        return tracks
    rows = np.flatnonzero(np.diff(tracks.landmark) == 0)
    rows = rows[np.argsort(-tracks.views[tracks.landmark[rows]], kind="stable")]
    frames = tracks.frame[rows] * (tracks.frame.max() + 1) + tracks.frame[rows + 1]
    pair = np.unique(frames, return_inverse=True)[1]
    place = np.clip(tracks.pixel_px[rows] / max(camera.width_px, camera.height_px), 0.0, 0.999999)
    level = np.full(len(rows), 8)
    for depth in range(7, 0, -1):
        cell = (place * 2**depth).astype(np.int64)
        level[np.unique((pair << 16) + (cell[:, 0] << 8) + cell[:, 1], return_index=True)[1]] = depth
    # A level that is only partly taken must not fill from one side of the frame.
    shuffle = np.random.default_rng(0).random(len(rows))
    order = np.lexsort((shuffle, -tracks.views[tracks.landmark[rows]], level, pair))
    turn = np.arange(len(rows)) - np.searchsorted(pair[order], pair[order])
    first_turn = np.full(tracks.landmark_count, len(rows))
    np.minimum.at(first_turn, tracks.landmark[rows[order]], turn)
    load, keep = np.zeros(tracks.frame.max() + 1, np.int64), np.zeros(tracks.landmark_count, bool)
    _fill(np.argsort(first_turn, kind="stable"), first_turn, tracks.starts, tracks.frame, per_frame, load, keep)
    return tracks.select(keep[tracks.landmark])


@compiled
def _fill(order: Array, turn: Array, starts: Array, frame: Array, per_frame: int, load: Array, keep: Array) -> None:
    """Mark tracks in order while their frames have room, on average. `load` counts what each frame has."""
    for landmark in order:
        first, end, total = starts[landmark], starts[landmark + 1], 0
        for row in range(first, end):
            total += load[frame[row]]
        keep[landmark] = turn[landmark] < _LEAST_SHARE or total < per_frame * (end - first)
        for row in range(first, end):
            load[frame[row]] += keep[landmark]
