"""Hapke's law, boulders, the flaws of a flight camera, and ground that looks alike from any view."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import gravicam
from sim.imaging import flaws
from sim.imaging.hapke import HAPKE, h_function
from sim.imaging.photometry import Photometry
from sim.imaging.render import Renderer
from sim.pictures import write_pictures
from sim.surface.shape import load_shape
from sim.surface.terrain import Relief, Surface
from sim.truth import make_truth
from smallbody.astronomy.rotation import attitudes_looking_along
from smallbody.camera import Camera
from smallbody.numerics.arrays import dot, unit
from smallbody.numerics.workers import silent

CAMERA = Camera(96, 96, 3000.0, 3000.0, 47.5, 47.5, (0.0,) * 5)
LAMBERT = Photometry((1.0,), (0.0,))  # as bright from every side


def test_the_h_function_is_chandrasekhars():
    """His Table XI, for albedos of 0.5 and 0.9."""
    for albedo, values in ((0.5, [1.07241, 1.18776, 1.25128]), (0.9, [1.1722, 1.5560, 1.8501])):
        x = np.array([0.1, 0.5, 1.0])
        assert h_function(albedo, x, np.log(1.0 + 1.0 / x)) == pytest.approx(values, rel=0.01)


@given(st.floats(0.0, 85.0), st.floats(0.0, 85.0), st.floats(0.0, 180.0))
def test_hapkes_law_is_reciprocal_and_roughness_fades_to_none(incidence_deg, emission_deg, azimuth_deg):
    i, e, azimuth = np.radians([incidence_deg, emission_deg, azimuth_deg])
    lit, seen, law = np.cos([i]), np.cos([e]), HAPKE["vesta"]
    phase_deg = np.degrees(np.arccos(np.clip(lit * seen + np.sin(i) * np.sin(e) * np.cos(azimuth), -1.0, 1.0)))
    assert law.reflectance(lit, seen, phase_deg) / lit == pytest.approx(law.reflectance(seen, lit, phase_deg) / seen)
    nearly, smooth = (replace(law, mean_slope_deg=slope).reflectance(lit, seen, phase_deg) for slope in (0.3, 0.0))
    assert nearly == pytest.approx(smooth, rel=1e-3)


def test_roughness_darkens_at_large_phase_and_vesta_has_its_albedo():
    law, cosine = HAPKE["vesta"], np.cos(np.radians([60.0]))
    rough, smooth = (
        each.reflectance(cosine, cosine, np.array([120.0])) for each in (law, replace(law, mean_slope_deg=0))
    )
    assert 0.4 * smooth < rough < 0.9 * smooth
    assert law.reflectance(np.ones(1), np.ones(1), np.zeros(1)) == pytest.approx(0.4, abs=0.05)  # Dawn measured 0.38


@pytest.fixture(scope="module")
def rocky():
    return Surface(load_shape("vesta"), Relief(3, 0.0, 0.0, 0.0, boulder_cover=0.01, largest_boulder_km=2.0))


def test_boulders_cover_their_share_and_their_slopes_match_their_heights(rocky):
    rng = np.random.default_rng(0)
    faces, places = rng.integers(80_000, size=30_000), rng.uniform(0.05, 0.45, (30_000, 2))
    here = rocky.spots(faces, places, 0.0625)  # three octaves
    assert np.mean(here.heights_km > 0.0) == pytest.approx(0.03, rel=0.2)
    on = here.heights_km > 0.05
    step_km = rocky.spots(faces[on], places[on] + (1e-4, 0.0), 0.0625).points_km - here.points_km[on]
    assert np.median(np.abs(dot(unit(step_km), here.normals[on]))) < 0.02


def test_boulders_cast_shadows_on_ground_that_has_none(rocky):
    place, sun = np.array([700.0, 0.0, 0.0]), 1e8 * unit(np.array([0.35, 0.0, 1.0]))
    bare, attitude = Surface(rocky.mesh, Relief(3, 0.0, 0.0, 0.0)), attitudes_looking_along(-unit(place), sun)
    strewn = Surface(rocky.mesh, replace(rocky.relief, boulder_cover=0.1))
    rough, plain = (Renderer(each, CAMERA, LAMBERT).render(place, attitude, sun) for each in (strewn, bare))
    assert np.any((rough == 0.0) & (plain > 0.1))


@pytest.fixture(scope="module")
def renderer():
    return Renderer(Surface(load_shape("vesta"), Relief(1, boulder_cover=0.02)), CAMERA, LAMBERT)


directions = st.tuples(*[st.floats(-1.0, 1.0)] * 3).map(lambda xyz: unit(np.add(xyz, 1e-3)))


@settings(max_examples=8)
@given(directions, directions, directions)
def test_one_point_of_ground_renders_alike_from_any_view(renderer, up, aside, other):
    target_km = renderer.surface.intersect(600.0 * up, -up)
    points_km = renderer.surface.spots_under(target_km + np.random.default_rng(0).normal(0.0, 1.2, (200, 3))).points_km
    seen = []
    for lean in (aside, other):
        toward = unit(up + 0.25 * lean)
        place_km, attitude = target_km + 400.0 * toward, attitudes_looking_along(-toward, np.add(lean, (0.3, 0.2, 0.1)))
        image = renderer.render(place_km, attitude, 1e8 * unit(up + 0.3))
        seen.append(ndimage.map_coordinates(image, CAMERA.project((points_km - place_km) @ attitude).T[::-1]))
    assert np.std(seen[0] - seen[1]) < 0.15 * np.std(seen[0])


def test_a_frame_does_not_depend_on_the_one_before(renderer):
    views = [(np.array([650.0, y, 0.0]), attitudes_looking_along(np.array([-1.0, 0, 0]), np.ones(3))) for y in (0, 4)]
    sun = np.array([1e8, 1e8, 0.0])
    after = [renderer.render(*view, sun) for view in views][1]
    assert np.array_equal(after, Renderer(renderer.surface, CAMERA, LAMBERT).render(*views[1], sun))


def test_smear_keeps_the_centre_and_adds_the_variance_of_its_length():
    image = np.zeros((41, 41), np.float32)
    image[20, 20] = 1.0
    found = flaws.smeared(cv2.GaussianBlur(image, (0, 0), 1.0), np.array([6.0, -3.0]))
    rows, columns = np.mgrid[-20:21, -20:21]
    moments = [np.sum(found * each) for each in (1.0, columns, rows, columns**2, rows**2, rows * columns)]
    assert moments == pytest.approx([1.0, 0.0, 0.0, 1.0 + 36 / 12, 1.0 + 9 / 12, -18 / 12], abs=0.02)


def test_each_flaw_has_the_size_asked_for():
    rng, level = np.random.default_rng(0), np.full((250, 203), 1000.0, np.float32)
    noisy, half_dark = rng.normal(level, 100.0), level * (np.arange(203) < 100)
    assert flaws.flat_field(level.shape, 0.01, 1).std() == pytest.approx(0.01, rel=0.1)
    assert np.std(flaws.compressed(noisy, 24.0) - noisy) == pytest.approx(24.0 / 12**0.5, rel=0.05)
    assert flaws.with_readout_smear(level, 0.1)[[0, -1], 0] == pytest.approx([1000.0, 1100.0], rel=1e-3)
    assert flaws.lost_rows(80_000, 0.05, rng).mean() == pytest.approx(0.05, rel=0.15)
    scattered = flaws.with_stray_light(half_dark.astype(np.float32), 0.1, 1)
    assert scattered.sum() == pytest.approx(half_dark.sum(), rel=0.01)
    assert scattered[:, 150:].min() > 0.0


def test_a_clock_offset_takes_the_picture_later_and_lost_frames_are_never_written(small, tmp_path):
    changes = small | {"imaging.most_frames": 6, "attitude.control_sigma_deg": 0, "detector.lost_frame_share": 0.5}
    truth = make_truth(gravicam.load_scenario("demo-flight", 1, changes | {"camera.clock_offset_s": 2.0}))
    time_tdb_s, (position_km, attitude, _) = truth.frames.time_tdb_s + 2.0, truth.views_body
    later_km = truth.rotation.to_body(time_tdb_s, truth.flights[0].trajectory.states(time_tdb_s)[:, :3])
    assert position_km == pytest.approx(later_km, abs=1e-3)
    assert attitude[..., 2] == pytest.approx(-unit(later_km), abs=1e-6)
    write_pictures(truth, tmp_path, silent)
    assert [int(path.stem) for path in sorted(tmp_path.glob("images/*"))] == np.flatnonzero(~truth.lost_frames).tolist()
    assert 0 < truth.lost_frames.sum() < 6
