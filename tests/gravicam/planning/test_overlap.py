"""Patches that overlap err together, and a plan widens its sigmas for that as the estimator would."""

from dataclasses import replace

import numpy as np
import pytest

import gravicam
from estimator.methods import forecast as covariance_analysis
from estimator.vision.alignment import window
from gravicam.imitation.errors import _blend
from gravicam.imitation.model import TrackerModel
from gravicam.planning import forecast as planning

TRACKER = TrackerModel(0.01, 0.9, (2.0, *[0.0] * 8), (4e-4, 0.0, 0.01, 0.0, 0.01), 0.3)


def test_drifts_correlate_about_as_the_windows_overlap():
    points_km = np.random.default_rng(0).uniform(0.0, 100.0, (500, 3)) * (1.0, 1.0, 0.0)
    blend, weights = _blend(points_km, np.ones(500)).toarray(), window()
    correlations, apart_px = blend @ blend.T, np.linalg.norm(points_km[:, None] - points_km, axis=2)
    assert np.diag(correlations) == pytest.approx(1.0)
    for shift_px in (4, 10, 18, 26):
        overlap = np.sum(weights[shift_px:] * weights[:-shift_px]) / np.sum(weights**2)
        assert correlations[np.abs(apart_px - shift_px) < 0.5].mean() == pytest.approx(overlap, abs=0.12)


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
