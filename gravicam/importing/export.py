"""A solution as a COLMAP model: body-fixed, in km."""

from pathlib import Path

import numpy as np

from estimator.geometry import reprojection_errors_px
from gravicam.folders import claim, fingerprint
from gravicam.importing.colmap_files import Image, Model, write_model
from gravicam.shapes import PathLike, stored_network
from smallbody.arrays import apply, transposed
from smallbody.dataset.folder import Dataset
from smallbody.errors import InputError
from smallbody.formats.tables import write_table
from smallbody.rotation import quaternions_from_matrices


def export_colmap(
    solution: PathLike,
    out: PathLike,
    *,
    dataset: PathLike | Dataset | None = None,
    text: bool = False,
    force: bool = False,
) -> tuple[int, int]:
    """Write cameras, images and points3D, and `times.csv`. Returns the numbers of images and of points."""
    network, data, folder = stored_network(solution, dataset, Path(out))
    cameras, tracks, poses = network.cameras, network.tracks, network.cameras.poses
    names = [f"frame_{row:06d}.png" for row in cameras.rows]
    if data.frames.image is not None:
        names = data.frames.image[np.argsort(data.frames.row)[cameras.rows]].tolist()
    for name in (name for name in names if text and len(name.split()) != 1):
        raise InputError(f"COLMAP's text files cannot hold the space in {name!r}. Leave out --text.")
    camera_from_body = transposed(poses.body_from_camera)
    quaternions = quaternions_from_matrices(camera_from_body)
    translations_km = -apply(camera_from_body, poses.position_body_km)
    order = np.argsort(tracks.frame, kind="stable")
    views = np.split(order, np.searchsorted(tracks.frame[order], np.arange(1, len(names))))
    images = [
        Image(name, network.camera, quaternion, translation_km, tracks.pixel_px[own], tracks.landmark[own] + 1)
        for name, quaternion, translation_km, own in zip(names, quaternions, translations_km, views, strict=True)
    ]
    misses_px = np.linalg.norm(reprojection_errors_px(tracks, network.camera, poses, network.points_km), axis=1)
    numbers = np.arange(1, len(network.points_km) + 1)
    model = Model(images, numbers, network.points_km, tracks.sum_by_landmark(misses_px) / tracks.views)
    inputs = fingerprint([network.points_km, data.description, text], [folder / "poses.csv"])
    claim(Path(out), "export-colmap", inputs, force)
    write_table(Path(out) / "times.csv", {"image": names, "time_tdb_s": cameras.time_tdb_s})
    write_model(Path(out), model, text)
    return len(images), len(numbers)
