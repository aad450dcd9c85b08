"""Rendering a truth's frames to files."""

from pathlib import Path

import cv2
import numpy as np

from sim.imaging.detector import Detector, expose
from sim.imaging.photometry import photometry_of
from sim.imaging.render import Renderer
from sim.seeds import derived_seed, stream
from sim.truth import Truth
from smallbody.arrays import Array, dot, unit
from smallbody.formats.files import atomic_path
from smallbody.workers import Progress, parallel_map

_PNG_SETTINGS = (
    cv2.IMWRITE_PNG_COMPRESSION,
    1,
    cv2.IMWRITE_PNG_STRATEGY,
    cv2.IMWRITE_PNG_STRATEGY_HUFFMAN_ONLY,
)


def image_names(count: int) -> Array:
    return np.array([f"images/{frame:05d}.png" for frame in range(count)])


def write_pictures(truth: Truth, folder: Path, progress: Progress) -> None:
    """Write each frame that is not there yet. Every frame has its own random stream, so order does not matter."""
    scenario, names = truth.scenario, image_names(len(truth.frames))
    missing = [frame for frame, name in enumerate(names) if not (folder / name).exists()]
    if not missing:
        return
    photometry = photometry_of(scenario.shape.photometry or scenario.body.name, scenario.shape.reflectance)
    renderer = Renderer(truth.surface, scenario.camera.model, photometry, scenario.camera.renderer)
    detector = Detector(**scenario.detector.model_dump(exclude={"exposure"}))
    position_km, attitude, sun_km = truth.views_body
    # One exposure for the dataset, set on level ground under the highest Sun that it sees.
    phase_rad = np.arccos(np.clip(dot(unit(position_km), unit(sun_km)).max(), 0.2, 1.0))
    brightest = float(photometry.reflectance(np.cos(phase_rad), np.ones(()), np.degrees(phase_rad)))
    full_scale_e = (detector.saturation_dn - detector.bias_dn) * detector.gain_e_per_dn
    electrons = scenario.detector.exposure * full_scale_e / brightest
    hot_pixel_seed = derived_seed(scenario.seed, "hot pixels")

    def take(frame: int) -> None:
        reflectance = renderer.render(position_km[frame], attitude[frame], sun_km[frame])
        counts = expose(reflectance, detector, electrons, stream(scenario.seed, "detector", frame), hot_pixel_seed)
        with atomic_path(folder / names[frame]) as path:
            path.write_bytes(cv2.imencode(".png", counts, _PNG_SETTINGS)[1].tobytes())

    for _ in parallel_map(take, missing, "Rendering", progress, None if renderer.thread_safe else 1):
        pass
