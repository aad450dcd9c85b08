"""One picture listed as two frames, under one name or two."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from estimator.vision.features import Features
from estimator.vision.images import UnusableImage, quiet_opencv, read_image
from smallbody.camera import Camera
from smallbody.errors import InputError
from smallbody.numerics.arrays import Array
from smallbody.numerics.workers import parallel_map

_BLOCKS = 64  # along each side
_LEAST_CONTRAST = 3.0  # between blocks, over the usual step from pixel to pixel


def repeated_pictures(paths: Sequence[Path], camera: Camera) -> list[tuple[int, int]]:
    """Return the pairs of frames whose pixels are the same. Blank and unreadable frames repeat nothing."""
    quiet_opencv()
    first_of, pairs = dict[bytes, int](), []
    for frame, digest in enumerate(parallel_map(partial(_digest, camera), paths)):
        first = first_of.setdefault(digest, frame)
        if digest and first != frame and _shows_something(read_image(paths[frame], camera)):
            pairs.append((first, frame))
    return pairs


def refuse_repeated_pictures(paths: Sequence[Path], rows: Array, camera: Camera) -> None:
    """Raise InputError if two frames have the same pixels, naming them by their `rows` in `frames.csv`.

    Frames differ in time, so one of two with the same pixels is wrong, and nothing tells which.
    """
    for first, second in repeated_pictures(paths, camera)[:1]:
        raise InputError(
            f"In frames.csv, frame {rows[second]} ({paths[second].name}) repeats the picture of frame {rows[first]} "
            f"({paths[first].name}) at another time. Delete the row whose time is wrong."
        )


def with_the_same_features(features: Sequence[Features | None]) -> list[int]:
    """Return the frames whose features are another's too. Only those need be read again to look for repeats."""
    keys = {frame: hash(found.pixels_px.tobytes()) for frame, found in enumerate(features) if found}
    counts = Counter(keys.values())
    return [frame for frame, key in keys.items() if counts[key] > 1]


def _digest(camera: Camera, path: Path) -> bytes:
    """Return a hash of the pixels, so that the file's format plays no part. It is empty for an unusable file."""
    try:
        return hashlib.sha256(read_image(path, camera).tobytes()).digest()
    except UnusableImage:
        return b""


def _shows_something(image: Array) -> bool:
    """Return whether the image is more than blank. Black frames may be alike, down to their hot pixels."""
    blocks = cv2.resize(cv2.medianBlur(image, 3), (_BLOCKS, _BLOCKS), interpolation=cv2.INTER_AREA)
    return bool(np.ptp(blocks) > _LEAST_CONTRAST * np.median(np.abs(np.diff(image))) + 1e-5 * np.abs(image).max())
