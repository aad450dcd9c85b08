"""Patches that overlap err together, and a plan widens its sigmas for that as the estimator would."""

from dataclasses import replace

import numpy as np
import pytest

import gravicam
from estimator.error_model.design_effect import design_effect
from estimator.geometry.tracks import Tracks
from estimator.measurements.landmarks.residuals import landmarks_in
from estimator.methods import forecast as covariance_analysis
from estimator.vision.alignment import window
from gravicam.imitation.campaign import Campaign
from gravicam.imitation.errors import TieErrors, _blend
from gravicam.imitation.model import TrackerModel
from gravicam.planning import forecast as planning
from sim.truth import make_truth

TRACKER = TrackerModel(0.01, 0.9, (2.0, *[0.0] * 8), (4e-4, 0.0, 0.01, 0.0, 0.01), 0.3)


def test_drifts_correlate_about_as_the_windows_overlap():
    points_km = np.random.default_rng(0).uniform(0.0, 100.0, (500, 3)) * (1.0, 1.0, 0.0)
    blend, weights = _blend(points_km, np.ones(500)).toarray(), window()
    correlations, apart_px = blend @ blend.T, np.linalg.norm(points_km[:, None] - points_km, axis=2)
    assert np.diag(correlations) == pytest.approx(1.0)
    for shift_px in (4, 10, 18, 26):
        overlap = np.sum(weights[shift_px:] * weights[:-shift_px]) / np.sum(weights**2)
        assert correlations[np.abs(apart_px - shift_px) < 0.5].mean() == pytest.approx(overlap, abs=0.12)


def test_patches_that_overlap_in_a_frame_share_its_noise(small):
    campaign, count = Campaign(make_truth(gravicam.load_scenario("demo", 1, small))), 3
    pixel_px = np.repeat([[100.0, 100.0], [103.0, 100.0], [200.0, 100.0]], 2, axis=0)
    tracks = Tracks.of(np.tile([10, 11], count), np.repeat(np.arange(count), 2), pixel_px, np.ones(2 * count))
    points_km, normals = campaign.ground(np.full(count, 10), pixel_px[::2])
    steady = replace(TRACKER, variances_px2=(4e-4, 0.0, 0.0, 0.0, 0.0))
    change, rng = campaign.since_first(tracks, points_km, normals), np.random.default_rng(0)
    errors = TieErrors(campaign, steady, tracks, points_km, change, np.ones(count))
    columns_px = np.array([errors.draw_px(rng)[:, 0] for _ in range(1000)])
    assert columns_px.var(axis=0) == pytest.approx(2e-4, rel=0.15)
    _, next_frame, beside, _, far, _ = np.corrcoef(columns_px.T)[0]
    assert beside > 0.8 and abs(next_frame) < 0.1 and abs(far) < 0.1


def test_independent_errors_that_are_k_times_too_large_have_a_design_effect_of_k_squared(small, monkeypatch):
    scale, found = 3.0, []

    def with_white_errors(fit, errors_px):
        sigma_px = landmarks_in(fit).sightings.tracks.sigma_px[:, None, None]
        found.append(design_effect(fit, scale * sigma_px * np.random.default_rng(0).normal(size=errors_px.shape)))
        return 1.0

    monkeypatch.setattr(planning, "tracker_model", lambda _: TRACKER)
    monkeypatch.setattr(covariance_analysis, "design_effect", with_white_errors)
    planning.forecast(gravicam.load_scenario("demo", 1, small | {"estimator.degree": 3}))
    assert found[-1] == pytest.approx(scale**2, rel=0.2)


def test_a_design_effect_multiplies_the_ties_part_of_the_budget_and_nothing_else(small, monkeypatch):
    changes = small | {"estimator.degree": 3, "estimator.guard_degrees": 0, "attitude.sigma_urad": 3.0}

    def planned(effect, tracker=TRACKER):
        monkeypatch.setattr(planning, "tracker_model", lambda _: tracker)
        monkeypatch.setattr(covariance_analysis, "design_effect", lambda *_: effect)
        found = planning.forecast(gravicam.load_scenario("demo", 1, changes), with_budget=True)
        assert found.error_budget["quantities"]["j2"]["sigma"] == pytest.approx(found.field.sigmas[4], rel=1e-4)
        return found.budget

    plain, widened, quieter = planned(1.0), planned(9.0), planned(9.0, replace(TRACKER, sigma_factor=0.5))
    parts = plain.variances["j2"]
    assert widened.variances["j2"] == pytest.approx(parts | {"tie_noise": 9.0 * parts["tie_noise"]}, rel=1e-6, abs=0.0)
    assert widened.largest == "tie_noise"
    assert widened.halved["j2"] == pytest.approx(sum(quieter.variances["j2"].values()), rel=0.01)
