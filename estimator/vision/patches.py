"""Subpixel refinement of tracks, by aligning each view's patch with the patch in the track's first view."""

from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np

from estimator.geometry.tracks import Tracks
from estimator.vision.alignment import RADIUS_PX, SIDE_PX, align_all, cut_patches
from estimator.vision.features import Features
from estimator.vision.images import UnusableImage, blurred, local_mean, quiet_opencv, read_image, without_spikes
from estimator.vision.matching import Edge, local_affine
from smallbody.camera import Camera
from smallbody.numerics.arrays import Array
from smallbody.numerics.workers import Progress, parallel_map, silent, thread_count

# Shading drifts with the Sun in proportion to its scale, so coarse bands are only for soft or noisy frames.
_BANDS_PX = ((0.0, 0.8), (0.6, 1.5), (1.2, 3.0))
_TRIAL_PAIRS = 3
_CLEAR_CORRELATION = 0.88
_LEAST_CORRELATION = 0.7
_SAFE_SIGMA_PX = 0.04
_WORST_SIGMA_PX = 0.3
_SIGMA_FLOOR_PX = 0.01
_FARTHEST_PX = 4.0
_MOST_PATCHES = 250_000  # held at once, 1.5 kB each


def refine_tracks(
    tracks: Tracks,
    edges: Sequence[Edge],
    features: Sequence[Features | None],
    paths: Sequence[Path],
    camera: Camera,
    progress: Progress = silent,
) -> Tracks:
    """Return the tracks refined to a few hundredths of a pixel, without the views that do not align.

    The first view of a track defines its landmark and keeps its pixel. Each other view is found by least-squares
    matching under an affine map, and its sigma comes from its own residuals. The first view takes half the variance of
    its best pair, and that much is taken off the others, so that views can be treated as independent.
    """
    if not len(tracks):
        return tracks
    quiet_opencv()
    first = tracks.starts[:-1]
    warps = _starting_warps(tracks, edges, features)
    warps, quality = _aligned(tracks, warps, _choose_band(tracks, warps, paths, camera), paths, camera, progress)
    pixel_px, (correlation, pair_sigma_px) = warps[:, :, 2], quality.T
    reach_px = 0.8 * RADIUS_PX * np.linalg.norm(warps[:, :, :2], axis=2)
    last_px = np.array([camera.width_px, camera.height_px]) - 1.0
    good = (correlation >= _LEAST_CORRELATION) & (pair_sigma_px <= _WORST_SIGMA_PX)
    # A patch that fits far worse than the rest of its pair holds a moving shadow or a hidden slope.
    good &= pair_sigma_px <= np.maximum(2.5 * _typical(pair_sigma_px, _pair_numbers(tracks)), _SAFE_SIGMA_PX)
    good &= np.linalg.norm(pixel_px - tracks.pixel_px, axis=1) <= _FARTHEST_PX
    good &= np.all((pixel_px >= reach_px) & (pixel_px <= last_px - reach_px), axis=1)
    # The error of a pair belongs to both its views: the first takes half that of its best pair.
    variance = np.where(good, pair_sigma_px**2 + _SIGMA_FLOOR_PX**2, 1e6)
    own = 0.5 * np.minimum.reduceat(variance, first)
    variance -= own[tracks.landmark]
    variance[first], good[first] = own, True
    return Tracks.of(tracks.frame[good], tracks.label[good], pixel_px[good], np.sqrt(variance[good]))


def fine_texture(image: Array, band_px: tuple[float, float]) -> Array:
    """Return the image band-passed by a difference of Gaussians, whose two sigmas are `band_px`.

    The result is divided by its local contrast, so that no single edge rules a patch.
    """
    image = without_spikes(image)
    if band_px[0] > 0.0:
        image = blurred(image, band_px[0])
    image -= (spare := blurred(image, band_px[1]))
    contrast = blurred(np.abs(image, out=spare), 2.0)
    floor = local_mean(contrast, 31)
    image /= cv2.addWeighted(contrast, 1.0, floor, 0.3, 1e-6 * float(floor.max()) + 1e-30, contrast)
    return image


def _pair_numbers(tracks: Tracks) -> Array:
    """For each observation, a number for its frame together with its track's first frame."""
    origin = tracks.frame[tracks.starts[:-1]][tracks.landmark]
    return np.asarray(np.unique(origin * (tracks.frame.max() + 1) + tracks.frame, return_inverse=True)[1])


def _typical(sigma_px: Array, pair: Array) -> Array:
    """For each observation, the median sigma of its pair of frames."""
    counts = np.bincount(pair)
    middle = np.cumsum(counts) - counts + (counts - 1) // 2
    return np.asarray(sigma_px[np.lexsort((sigma_px, pair))[middle]][pair])


def _choose_band(tracks: Tracks, warps: Array, paths: Sequence[Path], camera: Camera) -> tuple[float, float]:
    """Return the finest band that stands clear of the noise, as tried on a few well-matched pairs of frames."""
    pair = _pair_numbers(tracks)
    seconds = tracks.starts[:-1] + 1
    counts = np.bincount(pair[seconds])
    parts = [part for part in np.array_split(np.flatnonzero(counts), _TRIAL_PAIRS) if len(part)]
    chosen = [part[np.argmax(counts[part])] for part in parts]
    trial = np.concatenate([seconds[pair[seconds] == each][:: 1 + counts[each] // 60] for each in chosen])
    rows = np.column_stack([trial - 1, trial]).ravel()
    few = Tracks.of(tracks.frame[rows], np.arange(len(rows)) // 2, tracks.pixel_px[rows], tracks.sigma_px[rows])
    correlations = []
    for band_px in _BANDS_PX:
        quality = _aligned(few, warps[rows], band_px, paths, camera, silent)[1]
        correlations.append(np.median(quality[1::2, 0]))
        if correlations[-1] >= _CLEAR_CORRELATION:
            break
    return _BANDS_PX[int(np.argmax(correlations))]


def _aligned(
    tracks: Tracks,
    warps: Array,
    band_px: tuple[float, float],
    paths: Sequence[Path],
    camera: Camera,
    progress: Progress,
) -> tuple[Array, Array]:
    """Return the improved warps, and each view's correlation and sigma in pixels against its track's first."""

    def texture(frame: int) -> Array:
        try:
            return fine_texture(read_image(paths[frame], camera), band_px)
        except UnusableImage:  # the file went bad since detection; nothing aligns with a blank
            return np.zeros((camera.height_px, camera.width_px), np.float32)

    warps, quality = warps.copy(), np.tile([0.0, np.inf], (len(tracks), 1))
    for landmarks in _batches(tracks):
        _align_batch(tracks, landmarks, texture, warps, quality, progress)
    return warps, quality


def _rows_by_frame(frame: Array, rows: Array) -> dict[int, Array]:
    rows = rows[np.argsort(frame[rows], kind="stable")]
    frames, starts = np.unique(frame[rows], return_index=True)
    return dict(zip(frames.tolist(), np.split(rows, starts[1:]), strict=True))


def _starting_warps(tracks: Tracks, edges: Sequence[Edge], features: Sequence[Features | None]) -> Array:
    """For each observation, the affine map (2, 3) from offsets in the first view to its own pixels."""
    rows_of = _rows_by_frame(tracks.frame, np.arange(len(tracks)))
    shape = np.tile(np.eye(2), (len(tracks), 1, 1))
    known = np.zeros(len(tracks), bool)
    known[tracks.starts[:-1]] = True
    links = []
    for edge in sorted(edges, key=lambda edge: sorted((edge.first, edge.second))):
        first, second = features[edge.first], features[edge.second]
        if first is None or second is None or edge.first not in rows_of or edge.second not in rows_of:
            continue
        a, b = rows_of[edge.first], rows_of[edge.second]
        _, in_a, in_b = np.intersect1d(tracks.landmark[a], tracks.landmark[b], True, return_indices=True)
        links.append((a[in_a], b[in_b], edge.matches, first, second))
    # A view may have no edge to the first, so maps are chained until no more views are reached.
    reached = 0
    while reached < (reached := int(known.sum())):
        for a, b, matches, first, second in links:
            sides = [(a, first.pixels_px, matches[:, 0]), (b, second.pixels_px, matches[:, 1])]
            for (source, source_px, i), (target, target_px, j) in (sides, sides[::-1]):
                new = known[source] & ~known[target]
                if new.any():
                    derivative = local_affine(source_px[i], target_px[j], tracks.pixel_px[source[new]])[1]
                    shape[target[new]] = derivative @ shape[source[new]]
                    known[target[new]] = True
    return np.concatenate([shape, tracks.pixel_px[:, :, None]], axis=2)


def _batches(tracks: Tracks) -> list[Array]:
    """Groups of landmarks, each as large as the limit on waiting patches allows. Usually there is one."""
    opens, closes = tracks.frame[tracks.starts[:-1]], tracks.frame[tracks.starts[1:] - 1]
    batches: list[list[Array]] = [[]]
    waiting = np.zeros(closes.max() + 1, np.int64)
    for frame, landmarks in _rows_by_frame(opens, np.arange(len(opens))).items():
        # A frame's patches are held together, until the last of its tracks ends.
        if batches[-1] and waiting[frame] + len(landmarks) > _MOST_PATCHES:
            batches.append([])
            waiting[:] = 0
        waiting[frame : closes[landmarks].max() + 1] += len(landmarks)
        batches[-1].append(landmarks)
    return [np.concatenate(batch) for batch in batches]


def _align_batch(
    tracks: Tracks,
    landmarks: Array,
    texture: Callable[[int], Array],
    warps: Array,
    quality: Array,
    progress: Progress,
) -> None:
    """Fill in `warps` and `quality` for these landmarks, decoding each of their frames once."""
    rows_of = _rows_by_frame(tracks.frame, np.flatnonzero(np.isin(tracks.landmark, landmarks)))
    reference, last = tracks.starts[:-1][tracks.landmark], tracks.starts[1:][tracks.landmark] - 1
    slot = np.zeros(len(tracks), np.int64)
    held: dict[int, Array] = {}
    held_until: dict[int, int] = {}

    def decode(frame: int) -> Array:
        image = texture(frame)
        opening = rows_of[frame][reference[rows_of[frame]] == rows_of[frame]]
        slot[opening] = np.arange(len(opening))
        held[frame] = cut_patches(image, tracks.pixel_px[opening]).astype(np.float16)
        held_until[frame] = int(tracks.frame[last[opening]].max(initial=frame))
        return image

    def align(job: tuple[int, Array]) -> None:
        frame, image = job
        rows = rows_of[frame][reference[rows_of[frame]] != rows_of[frame]]
        origin = tracks.frame[reference[rows]]
        patches = np.empty((len(rows), SIDE_PX, SIDE_PX), np.float32)
        for source in np.unique(origin).tolist():
            patches[origin == source] = held[source][slot[reference[rows[origin == source]]]]
        moved = warps[rows]
        quality[rows] = align_all(patches, image, moved)
        warps[rows] = moved

    frames, group = list(rows_of), 4 * thread_count()
    for start in range(0, len(frames), group):
        progress("Patch refinement", start, len(frames))
        chosen = frames[start : start + group]
        list(parallel_map(align, list(zip(chosen, list(parallel_map(decode, chosen)), strict=True))))
        for frame in [frame for frame in held if held_until[frame] <= chosen[-1]]:
            del held[frame]
    progress("Patch refinement", len(frames), len(frames))
