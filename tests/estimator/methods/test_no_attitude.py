from dataclasses import replace

import numpy as np
import pytest

import gravicam
from gravicam.scoring.field import Reference, compare
from sim.simulation import simulate_measurements

BLIND = {"attitude.known": False, "orbit.orbits": 3, "imaging.off_nadir_deg": [[2.0, 4.0]]}


def solved(overrides, **options):
    simulation = simulate_measurements(gravicam.load_scenario("demo", 1, overrides))
    assert simulation.dataset.frames.icrf_from_camera is None
    solution = gravicam.estimate(simulation.dataset, degree=3, **options)
    assert solution.converged, solution.warnings
    return solution, compare(solution, Reference(simulation.truth.field, simulation.truth.frames)).score


def test_with_no_anchor_it_warns_and_is_scored_after_alignment(drawn):
    solution, score = solved(drawn | BLIND)
    assert any("Longitude is arbitrary" in warning for warning in solution.warnings)
    assert abs(score["longitude_alignment_deg"]) > 5.0
    assert score["j2_relative_error"] < 0.05
    assert score["z_rms"] < 2.0


@pytest.mark.parametrize(
    ("prior", "source"),
    [
        ({"priors.named_landmark_sigma_deg": 0.05}, "landmark"),
        ({"priors.position_sigma_km": 1.0}, "positions"),
    ],
)
def test_a_landmark_or_positions_anchor_longitude(drawn, prior, source):
    solution, score = solved(drawn | BLIND | prior)
    assert solution.summary["longitude_anchor"] == source
    assert score["longitude_alignment_deg"] == 0.0
    assert score["trajectory_rms_km"] < 2.0
    assert score["z_rms"] < 2.0


def test_a_rough_longitude_keeps_its_whole_sigma(drawn):
    solution, score = solved(drawn | BLIND | {"priors.named_landmark_sigma_deg": 8.0})
    names, _, covariance = solution.covariance
    place = list(names).index("longitude_rad")
    assert np.degrees(np.sqrt(covariance[place, place])) == pytest.approx(8.0, rel=0.05)
    reach_km = np.linalg.norm(np.cross(solution.poses.position_km, solution.gravity.rotation.pole_icrf), axis=1)
    turns_rad = np.linalg.norm(solution.poses.position_sigma_km, axis=1) / reach_km
    assert np.degrees(np.median(turns_rad)) == pytest.approx(8.0, rel=0.1)
    assert score["z_rms"] < 2.0
    assert not any("too few measurements" in warning for warning in solution.warnings)


def test_the_two_step_method_needs_no_attitudes_either(drawn):
    _, score = solved(drawn | BLIND, method="two-step", integrator="accurate", tracklet_frames=11)
    assert score["j2_relative_error"] < 0.3


def test_shading_anchors_longitude(small_run):
    dataset = gravicam.read_dataset(small_run / "dataset")
    solution = gravicam.estimate(replace(dataset, frames=replace(dataset.frames, icrf_from_camera=None)), degree=3)
    true = Reference.read(small_run / "truth")
    rows = solution.poses.row
    miss_deg = np.degrees(
        true.field.rotation.angle_about_pole_rad(true.frames.position_km[rows], solution.poses.position_km)
    )
    assert solution.summary["longitude_anchor"] == "sun"
    assert abs(miss_deg) < 3.0 * solution.summary["longitude_sigma_deg"] < 5.0
    assert compare(solution, true).score["z_rms"] < 2.0
