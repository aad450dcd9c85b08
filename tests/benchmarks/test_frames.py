"""Rendering, and structure from motion."""

import os
import time
import tracemalloc
from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh

import gravicam
from estimator.reconstruction.overlap import neighbours_in_time
from estimator.vision.features import detect_features
from estimator.vision.matching import match_pairs
from estimator.vision.patches import refine_tracks
from estimator.vision.tracks import build_tracks, thin_tracks
from sim.imaging.photometry import photometry_of
from sim.imaging.render import Renderer
from sim.pictures import write_pictures
from smallbody.numerics.arrays import rms
from smallbody.numerics.workers import parallel_map, silent, thread_count

VIEWS = range(15, 45)  # in a row, as a run renders them
# Counted roughly from the source. Half of a frame's 1.1 million vertices are new, and 0.15 million more may shade it.
# Each takes 11 octaves of noise and lies in 8 craters. All are then lit and projected, and their triangles cast.
FRAME_OPERATIONS = 0.7e6 * (11 * 250 + 8 * 90) + 1.1e6 * 200 + 2.2e6 * 120
FRAMES = 60


@pytest.mark.benchmark(group="frame")
def test_frame_ours(benchmark, demo):
    truth = demo.truth
    renderer = Renderer(truth.surface, truth.scenario.camera.model, photometry_of("vesta", "lunar-lambert"))

    def spread(run):
        return min(renderer.render(*(part[view] for part in truth.views_body)).std() for view in run)

    def render():
        start_s, runs = time.process_time(), np.array_split(VIEWS, min(thread_count(), 2))
        assert min(parallel_map(spread, runs)) > 0.0
        benchmark.extra_info["one_core_s"] = (time.process_time() - start_s) / len(VIEWS)

    benchmark.extra_info |= {"count": len(VIEWS), "operations": FRAME_OPERATIONS}
    benchmark.pedantic(render, rounds=3, warmup_rounds=1)


@pytest.mark.benchmark(group="frame")
def test_frame_peer(benchmark, demo):
    """From the orbit, where nearly all the faces are out of the frame."""
    os.environ.setdefault("PYOPENGL_PLATFORM", "egl")
    pyrender = pytest.importorskip("pyrender")
    mesh, camera = trimesh.creation.icosphere(8), demo.truth.scenario.camera.model  # 1.3 million faces
    mesh.apply_scale(demo.dataset.description.body.radii_km)
    scene = pyrender.Scene(ambient_light=(0.1, 0.1, 0.1))
    scene.add(pyrender.Mesh.from_trimesh(mesh))
    eye = scene.add(pyrender.IntrinsicsCamera(camera.fx_px, camera.fy_px, 512.0, 512.0, 100.0, 10_000.0))
    scene.add(pyrender.DirectionalLight(intensity=3.0), parent_node=eye)
    context, (position_km, attitude, _) = pyrender.OffscreenRenderer(1024, 1024), demo.truth.views_body

    def render():
        for frame in VIEWS[:10]:
            pose = np.eye(4)
            pose[:3, :3], pose[:3, 3] = attitude[frame] * (1.0, -1.0, -1.0), position_km[frame]
            scene.set_pose(eye, pose)
            colour, _ = context.render(scene)
        return colour

    benchmark.extra_info["count"] = 10
    assert 0 < benchmark.pedantic(render, rounds=3, warmup_rounds=1).mean() < 255


@pytest.fixture(scope="module")
def strip(demo, tmp_path_factory):
    folder, first = tmp_path_factory.mktemp("strip"), np.arange(FRAMES)
    write_pictures(replace(demo.truth, frames=demo.truth.frames.select(first)), folder, silent)
    return replace(demo.dataset, frames=demo.dataset.frames.select(first), folder=folder)


def pose_error_km(demo, frames, position_km):
    """After the best similarity, since COLMAP's frame and scale are its own."""
    true_km = demo.truth.views_body[0][frames]
    return rms(
        np.linalg.norm(trimesh.registration.procrustes(position_km, true_km, reflection=False)[1] - true_km, axis=1)
    )


@pytest.mark.benchmark(group="reconstruct")
def test_reconstruct_ours(benchmark, demo, strip):
    gravicam.reconstruct(replace(strip, frames=strip.frames.select(np.arange(20, 24))))  # loads the compiled code
    poses = benchmark.pedantic(gravicam.reconstruct, (strip,)).poses
    error_km = pose_error_km(demo, poses.row, demo.truth.rotation.to_body(poses.time_tdb_s, poses.position_km))
    benchmark.extra_info["note"] = f"{len(poses)} frames, pose error {error_km:.2g} km"
    assert len(poses) > FRAMES // 2


@pytest.mark.benchmark(group="reconstruct")
def test_reconstruct_peer(benchmark, demo, strip, tmp_path):
    pycolmap = pytest.importorskip("pycolmap")
    images, database, camera = tmp_path / "images", tmp_path / "colmap.db", strip.camera
    images.mkdir()
    for path in strip.image_paths:
        counts = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        cv2.imwrite(str(images / path.name), cv2.convertScaleAbs(counts, alpha=255.0 / np.percentile(counts, 99.9)))
    lens = (camera.fx_px, camera.fy_px, camera.cx_px + 0.5, camera.cy_px + 0.5, *camera.distortion[:4])
    reader = {"camera_model": "OPENCV", "camera_params": ",".join(map(str, lens))}
    # COLMAP's defaults refuse so long a lens.
    fixed = {"ba_refine_focal_length": False, "ba_refine_extra_params": False}
    options = {"max_focal_length_ratio": 100.0, "mapper": {"init_min_tri_angle": 2.0}, **fixed}

    few = {"sift": {"max_num_features": 3000}}

    def reconstruct():
        pycolmap.extract_features(
            database, images, camera_mode=pycolmap.CameraMode.SINGLE, reader_options=reader, extraction_options=few
        )
        pycolmap.match_sequential(database, pairing_options={"overlap": 4, "quadratic_overlap": False})
        return pycolmap.incremental_mapping(database, images, tmp_path, options)

    models = benchmark.pedantic(reconstruct)
    placed = [
        image for image in max(models.values(), key=lambda m: m.num_reg_images()).images.values() if image.has_pose
    ]
    frames, centres = [int(image.name[:-4]) for image in placed], [image.projection_center() for image in placed]
    error_km = pose_error_km(demo, frames, np.array(centres))
    benchmark.extra_info["note"] = f"{len(frames)} frames in its largest model, pose error {error_km:.2g} km"
    assert len(frames) > 2


@pytest.mark.benchmark(group="images")
@pytest.mark.parametrize("count", [80, 320])
def test_images(benchmark, strip, count):
    """The most that NumPy and OpenCV's arrays hold at once. Forty frames are read again and again."""
    paths, camera = strip.image_paths[10:50] * (count // 40), strip.camera

    def track():
        features, _ = detect_features(paths, camera)
        edges = match_pairs(features, neighbours_in_time(np.arange(count)), camera)
        return refine_tracks(thin_tracks(build_tracks(features, edges), camera, 400), edges, features, paths, camera)

    gravicam.reconstruct(replace(strip, frames=strip.frames.select(np.arange(20, 24))))  # loads the compiled code
    tracemalloc.start()
    assert len(benchmark.pedantic(track).frames) == count
    benchmark.extra_info["note"] = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
    tracemalloc.stop()
