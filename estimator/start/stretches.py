"""Cutting crowded tracks into stretches of time, for a start whose cost grows only with the frames.

Where the same ground is seen again and again, every frame is tied to hundreds of others, and each step of a fit
costs far more than its frames would suggest. Stretches that share no landmark are cheap, and bring the fit so near
that the whole tracks need only a few steps.
"""

import numpy as np

from estimator.tracks import Tracks
from smallbody.arrays import Array

_CROWDED_PAIRS = 2_500_000  # of views of one landmark
_STRETCH_FRAMES = 250


def is_crowded(tracks: Tracks) -> bool:
    return bool(np.sum(tracks.views**2) // 2 > _CROWDED_PAIRS)


def stretch_of_frames(passes: list[Array], frame_count: int) -> Array:
    """A number for each frame. No pass is divided."""
    stretch, before = np.zeros(frame_count, int), 0
    for members in passes:
        stretch[members], before = before // _STRETCH_FRAMES, before + len(members)
    return stretch
