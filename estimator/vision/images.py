"""Reading frames of any depth, and removing what the detector added to them."""

from pathlib import Path

import cv2
import numpy as np

from smallbody.camera import Camera
from smallbody.errors import InputError
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled

_SPIKE_OVER_ROUGHNESS = 6.0
_THIRDS = np.full(3, 1.0 / 3.0, np.float32)


class UnusableImage(Exception):
    """One frame cannot be used, but the others can. The message is the reason."""

    @property
    def reason(self) -> str:
        return str(self)


def quiet_opencv() -> None:
    """Turn off OpenCV's threads and its log: frames already run in parallel, and we report bad files ourselves."""
    cv2.setNumThreads(0)
    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)


def read_image(path: Path, camera: Camera) -> Array:
    """Return a frame as float32 (rows, columns), in its own counts. Colours are averaged and alpha is ignored.

    Raises UnusableImage if the file is missing or unreadable, and InputError if its size is not the camera's.
    """
    try:
        # Python opens the file because OpenCV cannot open every path.
        encoded = np.frombuffer(Path(path).read_bytes(), np.uint8)
    except FileNotFoundError:
        raise UnusableImage(f"missing: {path}") from None
    except OSError as error:
        raise UnusableImage(f"unreadable: {path}: {error.strerror}") from None
    try:
        stored = cv2.imdecode(encoded, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        stored = None
    if stored is None:
        raise UnusableImage(f"unreadable: {path} is cut short, or is not a PNG or TIFF image")
    if stored.shape[:2] != (camera.height_px, camera.width_px):
        raise InputError(
            f"{path} is {stored.shape[1]} × {stored.shape[0]} pixels, but the camera is "
            f"{camera.width_px} × {camera.height_px}: correct width_px and height_px in dataset.toml"
        )
    image = stored.astype(np.float32)
    if image.ndim == 3:
        image = image[..., :3].mean(axis=2) if image.shape[2] >= 3 else image[..., 0].copy()
    if stored.dtype.kind == "f":
        finite = np.isfinite(image)
        image[~finite] = image[finite].min() if finite.any() else 0.0
    return image


def blurred(image: Array, sigma_px: float, out: Array | None = None) -> Array:
    """Return the image under a Gaussian blur, with its edges reflected."""
    size = 2 * int(np.ceil(3.0 * sigma_px)) + 1
    return cv2.GaussianBlur(image, (size, size), sigma_px, out, borderType=cv2.BORDER_REFLECT)


def local_mean(image: Array, width_px: int) -> Array:
    """Return the mean over a square about this wide. It is taken on a copy of a quarter the size, and interpolated."""
    size = image.shape[::-1]
    coarse = cv2.resize(image, [-(-length // 4) for length in size], interpolation=cv2.INTER_AREA)
    return cv2.resize(cv2.blur(coarse, (width_px // 4 | 1,) * 2), size, interpolation=cv2.INTER_LINEAR)


def without_spikes(image: Array) -> Array:
    """Return the image with hot pixels, dead pixels and cosmic-ray tracks replaced by their 3 × 3 median.

    The optics blur the ground but not these, so they stand out from the roughness of their surroundings.
    """
    median = cv2.sepFilter2D(image, -1, _THIRDS, _THIRDS)
    roughness = local_mean(cv2.absdiff(image, median, median), 15)
    cv2.medianBlur(image, 3, median)
    _restore_ground(image, roughness, median)
    return median


@compiled
def _restore_ground(image: Array, roughness: Array, median: Array) -> None:
    for row in range(image.shape[0]):
        for column in range(image.shape[1]):
            value, middle = image[row, column], median[row, column]
            spike = abs(value - middle) > np.float32(_SPIKE_OVER_ROUGHNESS) * roughness[row, column]
            median[row, column] = middle if spike else value
