"""Our SIFT against OpenCV's, and against the symmetries that it should have."""

import cv2
import numpy as np
import pytest
from scipy.spatial import cKDTree

from estimator.vision.descriptors import describe
from estimator.vision.images import blurred
from estimator.vision.keypoints import FIRST_SIGMA_PX, LAYERS, find_keypoints, scale_space


@pytest.fixture(scope="module")
def image():
    noise = np.random.default_rng(3).normal(size=(201, 241)).astype(np.float32)
    texture = sum(sigma_px * blurred(noise, sigma_px) for sigma_px in (1.5, 3.0))
    return np.rint(np.clip(128.0 + 30.0 * texture / texture.std(), 0, 255))


def first_octave(image):
    levels = scale_space(np.ascontiguousarray(image))[0]
    points = find_keypoints(levels, 2.0)
    owners, angles_rad, descriptors = describe(levels, points)
    return points[owners], angles_rad, descriptors.astype(float)


def test_keypoints_have_opencvs_places_sizes_and_angles(image):
    points, angles_rad, _ = first_octave(image)
    # It doubles the image, so its first octave is ours with twice the sigma, and one octave lower.
    theirs = cv2.SIFT.create(0, LAYERS, 0.02, 10.0, 2.0 * FIRST_SIGMA_PX, cv2.CV_8U, True).detect(image.astype("u1"))
    places_px, sizes_px = np.array([each.pt for each in theirs]), np.array([each.size for each in theirs])
    apart_px, nearest = cKDTree(places_px).query(points[:, :2])
    found = apart_px < 0.5
    assert len(points) > 300 and found.mean() > 0.75 and np.median(apart_px) < 0.15
    assert np.median(np.abs(2.0 * FIRST_SIGMA_PX * 2.0 ** (points[:, 2] / LAYERS) / sizes_px[nearest] - 1.0)) < 0.05
    turns = np.exp(1j * np.radians([each.angle for each in theirs]))
    same_place = np.linalg.norm(places_px - points[found, None, :2], axis=2) < 0.5
    misses_rad = np.where(same_place, np.abs(np.angle(turns / np.exp(1j * angles_rad[found, None]))), np.pi).min(axis=1)
    assert np.median(misses_rad) < np.radians(6.0)


def test_a_quarter_turn_turns_the_features_and_keeps_their_descriptors(image):
    (points, angles_rad, descriptors), (turned, turned_rad, others) = first_octave(image), first_octave(np.rot90(image))
    nearest = cKDTree(others).query(descriptors)[1]
    expected_px = np.column_stack([points[:, 1], image.shape[1] - 1 - points[:, 0]])
    right = np.linalg.norm(turned[nearest, :2] - expected_px, axis=1) < 0.01
    assert right.mean() > 0.95
    assert np.median(np.abs(np.exp(1j * (angles_rad - turned_rad[nearest])) - 1j)) < 0.01
    assert np.linalg.norm(descriptors, axis=1) == pytest.approx(512.0, abs=5.0)
