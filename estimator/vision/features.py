"""SIFT features on lit ground, spread over the frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from estimator.vision.descriptors import describe
from estimator.vision.ground import ground_mask
from estimator.vision.images import UnusableImage, blurred, local_mean, quiet_opencv, read_image, without_spikes
from estimator.vision.keypoints import FIRST_SIGMA_PX, LAYERS, find_keypoints, scale_space
from smallbody.camera import Camera
from smallbody.numerics.arrays import Array
from smallbody.numerics.workers import Progress, parallel_map, silent

LEAST_FEATURES = 20
MARGIN_PX = 13  # room for a patch around the feature
_MOST_ZOOM = 1.28  # the finest level of the copy is then blurred by 0.8 of a pixel of the frame
_LEAST_CONTRAST, _MOST_CONTRAST = 0.06, 4.6


@dataclass(frozen=True, eq=False)
class Features:
    """The features of one frame. A point with two strong orientations has two rows."""

    pixels_px: Array  # (n, 2): column, row
    descriptors: Array  # (n, 128) uint8 RootSIFT, of length about 512
    angle_rad: Array  # from +column towards +row
    size_px: Array
    site: Array  # the first row at the same point
    sigma_px: float  # rough precision of a position

    def __len__(self) -> int:
        return len(self.pixels_px)


@dataclass(frozen=True)
class Effort:
    """How hard to look: SIFT sees a copy of at most `side_px` squared pixels, and keeps `count` points."""

    side_px: int
    count: int

    @staticmethod
    def for_frames(frames: int) -> "Effort":
        """Return the default effort for so many frames. Long runs get a smaller copy and fewer features."""
        if frames <= 12:
            return Effort(1310, 10000)
        return Effort(820, 3300) if frames <= 60 else Effort(512, 1650)


def detect_features(
    paths: Sequence[Path], camera: Camera, progress: Progress = silent, effort: Effort | None = None
) -> tuple[list[Features | None], dict[int, str]]:
    """Return each frame's features, or None, and by frame number the reason for each None.

    A reason starts with "night side", "missing", "unreadable", "saturated" or "featureless".
    """
    quiet_opencv()
    chosen = effort or Effort.for_frames(len(paths))

    def detect(path: Path) -> Features | str:
        try:
            return find_features(read_image(path, camera), chosen)
        except UnusableImage as error:
            return error.reason

    results = list(parallel_map(detect, paths, "Features", progress))
    skipped = {frame: result for frame, result in enumerate(results) if isinstance(result, str)}
    return [None if isinstance(result, str) else result for result in results], skipped


def find_features(image: Array, effort: Effort) -> Features:
    """Return the strongest SIFT features on the lit ground of one image, in its full-size pixels.

    SIFT sees a resized copy with even contrast. A position is taken as good to a quarter of a pixel of that copy.
    Raises UnusableImage if there are too few features to match.
    """
    image, size_px = without_spikes(image), np.array(image.shape[::-1])
    zoom = min(_MOST_ZOOM, effort.side_px / np.sqrt(image.size))
    copy_size = np.maximum(np.rint(size_px * zoom), 1).astype(int)
    copy = cv2.resize(image, copy_size.tolist(), interpolation=cv2.INTER_AREA if zoom <= 1.0 else cv2.INTER_CUBIC)
    mask = ground_mask(image, copy if zoom <= 1.0 else image).astype(np.uint8)  # an enlarged copy rings at the limb
    reduction, ground = size_px / copy_size, cv2.resize(mask, copy.shape[::-1], interpolation=cv2.INTER_LINEAR) > 0
    octaves = scale_space(_even_contrast(copy, ground))
    found = [find_keypoints(levels, _LEAST_CONTRAST) for levels in octaves]
    octave, points = np.repeat(np.arange(len(found)), list(map(len, found))), np.vstack([np.zeros((0, 4)), *found])
    in_copy_px = points[:, :2] * 2.0 ** octave[:, None]
    pixels_px = (in_copy_px + 0.5) * reduction - 0.5
    usable = np.all((pixels_px >= MARGIN_PX) & (pixels_px <= size_px - 1 - MARGIN_PX), axis=1)
    usable[usable] = ground[tuple(np.rint(in_copy_px[usable, ::-1]).astype(int).T)]
    distinct = np.unique(pixels_px @ (1.0, 1.0j), return_index=True)[1]
    strongest = distinct[np.argsort(-points[distinct, 3], kind="stable")]
    strongest = np.sort(strongest[usable[strongest]][: effort.count])
    if len(strongest) < LEAST_FEATURES:
        raise UnusableImage(f"featureless: only {len(strongest)} features")
    by_octave = [strongest[octave[strongest] == number] for number in range(len(octaves))]
    owners, angles_rad, descriptors = zip(*map(describe, octaves, (points[own] for own in by_octave)), strict=True)
    point = np.concatenate([own[owner] for own, owner in zip(by_octave, owners, strict=True)])
    sizes_px = 2.0 * FIRST_SIGMA_PX * 2.0 ** (octave[point] + points[point, 2] / LAYERS) * reduction.mean()
    return Features(
        pixels_px[point],
        np.concatenate(descriptors),
        np.concatenate(angles_rad, dtype=np.float32),
        sizes_px.astype(np.float32),
        np.searchsorted(point, point).astype(np.int32),
        0.256 * float(reduction.mean()),
    )


def _even_contrast(image: Array, ground: Array) -> Array:
    """Return the detail in units of its local contrast, so that the strongest features spread over the frame."""
    detail = image - blurred(image, 5.0)
    contrast = local_mean(local_mean(np.abs(detail), 19), 19)
    contrast += 0.1 * float(np.median(contrast[ground][::23])) + 1e-30 if ground.any() else 1.0
    detail /= contrast
    if not ground.all():
        detail *= cv2.blur(ground.astype(np.float32), (7, 7))
    return np.asarray(np.clip(detail, -_MOST_CONTRAST, _MOST_CONTRAST, out=detail))
