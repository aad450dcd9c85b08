from dataclasses import replace

import numpy as np
import pytest

from sim.imaging.detector import Detector, expose
from smallbody.errors import InputError

CLEAN = Detector(cosmic_rays_per_frame=0.0, hot_pixel_share=0.0)
DARK = np.zeros((256, 256), np.float32)


def frame(reflectance, detector, seed=0, hot_pixel_seed=0):
    return expose(reflectance, detector, 1e6, np.random.default_rng(seed), hot_pixel_seed)


@pytest.mark.parametrize("electrons", [0.0, 60.0, 2e3, 1e5])
def test_flat_fields_follow_the_photon_transfer_curve(electrons):
    counts = frame(DARK + electrons / 1e6, CLEAN)
    assert counts.dtype == np.uint16
    assert counts.mean() == pytest.approx(269.0 + electrons / 17.7, abs=0.02 * counts.std())
    assert counts.var() == pytest.approx((electrons + 20.0**2) / 17.7**2 + 1 / 12, rel=0.02)


def test_a_star_spreads_by_the_psf_and_stays_in_place():
    star = DARK[:15, :15].copy()
    star[7, 7] = 0.5
    profile = (frame(star, replace(CLEAN, read_noise_e=0.0, shot_noise=False)) - 269.0).sum(axis=0)
    offsets_px = np.arange(15) - 7
    assert profile.sum() == pytest.approx(5e5 / 17.7, rel=1e-3)
    assert profile @ offsets_px == 0.0
    assert np.sqrt(profile @ offsets_px**2 / profile.sum()) == pytest.approx(0.7, abs=0.01)


def test_bright_ground_saturates():
    assert (frame(DARK + 10.0, CLEAN) == 16383).all()
    assert (frame(DARK + 10.0, replace(CLEAN, bits=16)) == 65535).all()


def test_hot_pixels_stay_and_cosmic_rays_move():
    hot = replace(CLEAN, hot_pixel_share=1e-3)
    first, second, other = (frame(DARK, hot, *seeds) > 279 for seeds in [(1, 0), (2, 0), (1, 5)])
    assert first.sum() == 66
    assert (first == second).all()
    assert (first & other).sum() < 3
    first, second = (frame(DARK, replace(CLEAN, cosmic_rays_per_frame=100.0), seed) > 279 for seed in (1, 2))
    assert 120 < first.sum() < 600
    assert (first & second).sum() < 10


def test_seeds_fix_the_frame():
    assert (frame(DARK + 0.1, Detector()) == frame(DARK + 0.1, Detector())).all()


@pytest.mark.parametrize("change", [{"bits": 17}, {"bits": 8}, {"gain_e_per_dn": 0.0}, {"read_noise_e": -1.0}])
def test_impossible_detectors_are_refused(change):
    with pytest.raises(InputError):
        Detector(**change)
