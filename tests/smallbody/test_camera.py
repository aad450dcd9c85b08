import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smallbody.camera import DAWN_FC2, Camera

WIDE = Camera(640, 480, 700.0, 710.0, 322.0, 236.0, (-0.2, 0.05, 0.002, -0.001, 0.01))
cameras = pytest.mark.parametrize("camera", [DAWN_FC2, WIDE], ids=["dawn", "wide"])


def points_in_view(camera):
    rng = np.random.default_rng(0)
    plane = rng.uniform(-0.5, 0.5, (50, 2)) * camera.height_px / camera.fy_px
    return np.c_[plane, np.ones(50)] * rng.uniform(200, 900, (50, 1))


@cameras
def test_projection_and_jacobian_agree_with_opencv(camera):
    points = points_in_view(camera)
    matrix = np.array([[camera.fx_px, 0, camera.cx_px], [0, camera.fy_px, camera.cy_px], [0, 0, 1]])
    pixels, jacobian = cv2.projectPoints(points, np.zeros(3), np.zeros(3), matrix, np.array(camera.distortion))
    assert camera.project(points) == pytest.approx(pixels[:, 0], abs=1e-10)
    assert camera.point_jacobian(points) == pytest.approx(jacobian[:, 3:6].reshape(-1, 2, 3), abs=1e-11)


@cameras
def test_jacobian_against_finite_differences(camera):
    points = points_in_view(camera)
    columns = [(camera.project(points + step) - camera.project(points - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    assert camera.point_jacobian(points) == pytest.approx(np.stack(columns, axis=-1), abs=1e-7)


@cameras
@given(st.floats(0, 1), st.floats(0, 1))
def test_a_pixels_ray_projects_back_onto_it(camera, across, down):
    pixel = np.array([across * (camera.width_px - 1), down * (camera.height_px - 1)])
    ray = camera.rays(pixel)
    assert np.linalg.norm(ray) == pytest.approx(1.0)
    assert camera.project(ray) == pytest.approx(pixel, abs=1e-9)


def test_sees_only_what_is_in_front_and_on_the_detector():
    rays = DAWN_FC2.rays(np.array([[0.1, 1022.9], [511.5, 511.5], [-0.1, 500.0], [500.0, 1023.1]]))
    assert DAWN_FC2.sees(rays).tolist() == [True, True, False, False]
    assert DAWN_FC2.sees(rays, margin_px=5.0).tolist() == [False, True, False, False]
    assert not DAWN_FC2.sees(-rays).any()


@pytest.mark.parametrize("k1", [-0.05, -0.2])
def test_a_point_folded_back_by_the_distortion_is_not_seen(k1):
    camera = Camera(640, 480, 700.0, 700.0, 319.5, 239.5, (k1, 0.0, 0.0, 0.0, 0.0))
    point = np.array([np.sqrt(-1 / k1), 0.0, 1.0])
    assert camera.project(point) == pytest.approx([319.5, 239.5])
    assert not camera.sees(point)
