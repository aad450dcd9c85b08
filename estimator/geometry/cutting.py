"""Cutting tracks in time, so that one part of the frames shares no landmark with another.

Two passes may see a landmark from nearly the same place. While the orbit is kilometres out, such a landmark comes to
lie anywhere, and a fit crawls. Ties within a pass have a steady baseline, so a start is fitted to those alone.

Where the same ground is seen again and again, every frame is tied to hundreds of others, and a bundle adjustment costs
far more than its frames would suggest. It can find the mismatches as well in stretches of a few passes.
"""

import numpy as np

from estimator.geometry.tracks import Tracks
from smallbody.numerics.arrays import Array

_CROWDED_PAIRS = 2_500_000  # of views of one landmark
_CROWDED_FRAMES = 2000
_STRETCH_FRAMES = 250
_ANCHOR_RUN, _ANCHOR_EVERY = 3, 8  # frames in a row, and runs to each that anchors
_LEAST_KEPT = 0.95  # of the frames


def cut_by(tracks: Tracks, part_of_frame: Array) -> Tracks:
    """Return the tracks split into one landmark for each part of the frames that sees them.

    `part_of_frame` numbers each frame's part. A piece's label, floor-divided by the number of frames, is the landmark
    that it came from. Pieces with a single view are dropped.
    """
    apart = tracks.landmark * len(part_of_frame) + part_of_frame[tracks.frame]
    return Tracks.of(tracks.frame, apart, tracks.pixel_px, tracks.sigma_px)


def cut_by_pass(tracks: Tracks, passes: list[Array], frame_count: int) -> Tracks:
    """Return the tracks split so that no landmark is shared between two passes."""
    return cut_by(tracks, _stretches(passes, frame_count, 1))


def cut_if_crowded(tracks: Tracks, passes: list[Array], frame_count: int) -> Tracks | None:
    """Return the tracks split into stretches of whole passes, of about 250 frames each.

    Returns None if the tracks are too few for that to pay, or if over 5% of the frames would lose their ties.
    """
    if np.sum(tracks.views**2) // 2 <= _CROWDED_PAIRS and len(tracks.frames) <= _CROWDED_FRAMES:
        return None
    cut = cut_by(tracks, _stretches(passes, frame_count, _STRETCH_FRAMES)).linked()
    return cut if len(cut.frames) >= _LEAST_KEPT * len(tracks.frames) else None


def cut_but_anchored(tracks: Tracks, passes: list[Array], frame_count: int) -> Tracks:
    """Return the tracks split into stretches, if they have over 2,000 frames, but with some pieces still joined.

    A landmark that begins in one frame in eight keeps its first piece joined to a random other. So every stretch is
    tied to a few of the frames that first map the ground, and the work of adjusting them all grows only as their
    number. No view is used twice.
    """
    if len(tracks.frames) <= _CROWDED_FRAMES:
        return tracks
    stretch, first = _stretches(passes, frame_count, _STRETCH_FRAMES)[tracks.frame], tracks.starts[:-1]
    is_anchor = tracks.frame[first] // _ANCHOR_RUN % _ANCHOR_EVERY == 0
    partner = stretch[first + is_anchor * np.random.default_rng(0).integers(tracks.views)][tracks.landmark]
    apart = tracks.landmark * frame_count + np.where(stretch == partner, stretch[first][tracks.landmark], stretch)
    cut = Tracks.of(tracks.frame, apart, tracks.pixel_px, tracks.sigma_px).linked()
    return cut if len(cut.frames) >= _LEAST_KEPT * len(tracks.frames) else tracks


def rejoined(cut: Tracks, frame_count: int) -> Tracks:
    """Return the tracks that `cut_by` split, with each landmark's surviving pieces joined again."""
    return Tracks.of(cut.frame, cut.label // frame_count, cut.pixel_px, cut.sigma_px)


def _stretches(passes: list[Array], frame_count: int, length: int) -> Array:
    """A number for each frame, shared by whole passes that come to about `length` frames."""
    stretch, before = np.zeros(frame_count, int), 0
    for members in passes:
        stretch[members], before = before // length, before + len(members)
    return stretch
