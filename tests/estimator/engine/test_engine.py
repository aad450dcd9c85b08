"""The filter against plain linear algebra, and the optical elimination against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import hilbert

from estimator.diagnostics.resolved_degree import unconstrained_sigmas
from estimator.engine.editing import edit_outliers
from estimator.engine.model import Arc, Model, Problem
from estimator.engine.parameters import Parameters, Role
from estimator.engine.priors import block_of, build_model
from estimator.engine.solver import analyze_covariance, solve
from estimator.engine.srif import RankDeficiencyError, Rows, assemble
from estimator.engine.turning import LONGITUDE, stepped, turned
from estimator.geometry.tracks import Tracks
from estimator.initial_orbit.from_poses import initial_orbit, landmark_measurements
from estimator.measurements.landmarks.attitudes import AttitudePrior
from estimator.measurements.landmarks.residuals import Landmarks
from estimator.measurements.landmarks.sightings import Sightings
from estimator.reconstruction.scene import reconstruct
from estimator.solution.run_log import RunLog
from scenarios.loading import load_scenario
from sim.simulation import simulate_measurements
from smallbody.astronomy.rotation import matrices_from_rotation_vectors, rotation_vectors_from_matrices
from smallbody.options import EstimatorOptions


def linear_problem(role=Role.SOLVED):
    rng = np.random.default_rng(0)
    blocks = [
        block_of("a", ["a0", "a1"], 0.5, [2.0, np.inf]),
        replace(block_of("b", ["b"], 0.0, 0.7), role=role),
    ]
    blocks += [replace(block_of("state", ["x", "v"], 0.0, np.inf), arc=arc) for arc in range(12)]
    parameters, batches = Parameters(blocks), []
    dense = np.zeros((12, 9, len(parameters.labels)))
    for arc in range(12):
        partials = {
            key: rng.normal(size=(9, size)) for key, size in [(("a", None), 2), (("b", None), 1), (("state", arc), 2)]
        }
        batches.append(Rows(partials, rng.normal(size=9)))
        for key in partials.keys() & parameters.columns.keys():
            dense[arc][:, parameters.columns[key]] = partials[key]
    return parameters, batches, dense.reshape(108, -1), np.concatenate([rows.residual for rows in batches])


@pytest.mark.parametrize("role", [Role.SOLVED, Role.FIXED])
def test_arcs_reduced_one_by_one_equal_the_whole(role):
    parameters, batches, matrix, residual = linear_problem(role)
    normal = matrix.T @ matrix + np.diag(parameters.gathered("sigma") ** -2.0)
    information = assemble(parameters, batches)
    assert ("b" in parameters.labels) == (role is Role.SOLVED)
    np.testing.assert_allclose(information.covariance, np.linalg.inv(normal), atol=1e-12)
    np.testing.assert_allclose(information.step, np.linalg.solve(normal, matrix.T @ residual), atol=1e-12)


def test_consider_covariance_is_the_textbook_one():
    parameters, batches, matrix, _ = linear_problem(Role.CONSIDERED)
    solved, considered = matrix[:, :-1], matrix[:, -1]
    formal = np.linalg.inv(solved.T @ solved + np.diag(parameters.gathered("sigma")[:-1] ** -2.0))
    sensitivity = formal @ solved.T @ considered
    covariance = assemble(parameters, batches).covariance
    np.testing.assert_allclose(covariance[:-1, :-1], formal + 0.49 * np.outer(sensitivity, sensitivity), atol=1e-12)
    assert covariance[-1, -1] == pytest.approx(0.49)


def test_square_root_solves_what_normal_equations_cannot():
    matrix = hilbert(12)[:, :9]  # condition number 5e10
    parameters = Parameters([block_of("x", list("abcdefghi"), 0.0, np.inf)])
    step = assemble(parameters, [Rows({("x", None): matrix}, matrix.sum(axis=1))]).step
    assert np.abs(step - 1.0).max() < 1e-4


def test_rank_deficiency_names_the_parameters():
    matrix = np.random.default_rng(1).normal(size=(10, 4))
    matrix[:, 3] = 1e6 * matrix[:, 1]
    parameters = Parameters([block_of("x", ["gm", "left", "spin", "right"], 0.0, np.inf)])
    with pytest.raises(RankDeficiencyError, match=r"determine (left, right|right, left)\."):
        assemble(parameters, [Rows({("x", None): matrix}, np.zeros(10))])


@pytest.fixture(scope="module")
def optical(drawn):
    """Six frames with every optical block solved, linearised at the truth."""
    wide = {
        "imaging.most_frames": 6,
        "landmarks.per_frame": 8,
        "landmarks.outlier_share": 0,
        "gravity.degree": 3,
    }
    priors = {
        "priors.pole_sigma_deg": 1e-4,
        "priors.spin_sigma_deg_per_day": 1e-3,
        "priors.focal_sigma": 1e-5,
    }
    priors |= {"priors.k1_sigma": 1e-4, "attitude.bias_sigma_urad": 50.0, "attitude.correlation_s": 900.0}
    simulation = simulate_measurements(load_scenario("demo", 3, drawn | wide | priors))
    dataset, truth, times = simulation.dataset, simulation.truth, simulation.dataset.frames.time_tdb_s
    arc = Arc(times[0], times[-1], truth.flights[0].trajectory.states(times[:1])[0], (1.0, 1e-4))
    model = build_model(Problem(dataset.description, dataset.sun_km, times[2], (arc,)), EstimatorOptions(), 3)
    step = np.zeros(len(model.parameters.labels))
    step[model.parameters.columns["gm", None]] = truth.field.gm_km3_s2 - model.field.gm_km3_s2
    step[model.parameters.columns["coefficients", None]] = (truth.field.coefficients - model.field.coefficients)[4:]
    prior = AttitudePrior.measured(dataset.frames.icrf_from_camera, dataset.description.camera)
    sightings = Sightings(Tracks.of(*dataset.observations), times, dataset.camera, prior, 0.02)
    return Model(model.problem, model.parameters.stepped(step)), Landmarks(sightings, truth.views_body[1])


@pytest.fixture(scope="module")
def adrift(optical):
    """The same with no measured attitudes and no Sun, and with longitude known to 0.1 rad."""
    model, landmarks = optical
    problem, seen = replace(model.problem, sun_km=None, longitude_sigma_rad=0.1), landmarks.sightings
    model = build_model(problem, EstimatorOptions(), 3).initialized_from(model)
    prior = AttitudePrior.unmeasured(seen.attitude_prior.icrf_from_camera, model.rotation.pole_icrf, 0.0)
    return model, replace(landmarks, sightings=replace(seen, attitude_prior=prior))


def test_a_turn_of_degrees_about_the_pole_changes_no_residual(adrift):
    model, landmarks = adrift
    before = landmarks.linearize(model)
    ahead, behind = (turned(model, angle).parameters.gathered("value") for angle in (1e-4, -1e-4))
    moved = stepped(model, 0.1 * (ahead - behind) / 2e-4)
    after = before.updated(moved, 0.0).linearize(moved)
    assert np.linalg.norm(after.points_body_km - before.points_body_km, axis=1).max() > 10.0
    assert after.residual_px == pytest.approx(before.residual_px, abs=1e-3)
    assert after.attitude_misfits == pytest.approx(before.attitude_misfits, abs=1e-4)


def test_the_partials_by_longitude_equal_finite_differences(adrift):
    model, landmarks = adrift

    def rows(turn_rad):
        moved = Model(model.problem, model.parameters.with_value(LONGITUDE, np.array([turn_rad])))
        return landmarks.linearize(moved).prior_rows(landmarks.sightings.prior)

    by_longitude = (rows(-1e-6) - rows(1e-6))[:, -1] / 2e-6
    assert np.abs(by_longitude).max() > 1e4
    assert np.abs(rows(0.0) - by_longitude[:, None]).max(axis=0).min() < 1e-3 * np.abs(by_longitude).max()


def test_elimination_equals_finite_differences_of_the_whole_problem(optical):
    model, landmarks = optical
    seen, fit = landmarks.sightings, analyze_covariance(model, [landmarks])
    tracks, points, sigma = seen.tracks, fit.linearized[0].points_body_km, model.parameters.gathered("sigma")

    def residuals(change):
        step, turns, moves = np.split(change, [len(sigma), len(sigma) + 18])
        moved = Model(model.problem, model.parameters.stepped(step))
        attitude = landmarks.body_from_camera @ matrices_from_rotation_vectors(turns.reshape(6, 3))
        position = moved.rotation.to_body(seen.time_tdb_s, moved.states(seen.time_tdb_s)[:, :3])
        offsets = (points + moves.reshape(-1, 3))[tracks.landmark] - position[tracks.frame]
        pixels = moved.camera.project(np.einsum("nji,nj->ni", attitude[tracks.frame], offsets))
        reported = moved.rotation.body_from_icrf(seen.time_tdb_s) @ seen.attitude_prior.icrf_from_camera
        miss = rotation_vectors_from_matrices(attitude.transpose(0, 2, 1) @ reported) - 1e-6 * moved.parameters.value(
            "alignment"
        )
        prior = (moved.parameters.gathered("prior") - moved.parameters.gathered("value")) / sigma
        return np.concatenate(
            [((tracks.pixel_px - pixels) / 0.02).ravel(), seen.prior.attitude_whitening @ miss.ravel(), prior]
        )

    sizes = np.concatenate(
        [np.minimum(sigma, 0.01 + 1e3 * (sigma > 1)) * 0.1, np.full(18, 1e-6), np.full(points.size, 1e-3)]
    )
    jacobian = np.array([residuals(-nudge) - residuals(nudge) for nudge in np.diag(sizes)]).T / 2.0
    inverse = sizes[:, None] * np.linalg.pinv(jacobian, rcond=1e-14)
    expected = (inverse @ inverse.T)[: len(sigma), : len(sigma)]
    spread = np.sqrt(np.diag(expected))
    assert np.abs((fit.covariance - expected) / np.outer(spread, spread)).max() < 0.01
    assert np.abs((fit.information.step - (inverse @ residuals(0 * sizes))[: len(sigma)]) / spread).max() < 0.02


def test_a_rare_gross_mismatch_is_dropped_and_widens_no_sigma(drawn):
    simulation = simulate_measurements(load_scenario("demo", 1, drawn | {"landmarks.per_frame": 200}))
    dataset, scene = simulation.dataset, reconstruct(simulation.dataset, RunLog(), as_start=True)
    tracks, start = scene.tracks, initial_orbit(dataset, scene.frames, scene.poses, scene.longitude_datum)
    tracks.pixel_px[tracks.starts[np.argmax(tracks.views)]] += 1.0
    model = build_model(start.problem, EstimatorOptions(), 8).initialized_from(start)
    fit = solve(model, [landmark_measurements(dataset, tracks, scene.poses, scene.longitude_datum, start.problem)])
    assert fit.reduced_chi_square > 1.2
    fit = edit_outliers(fit)
    assert fit.linearized[0].sightings.tracks.sigma_px == pytest.approx(0.02)
    assert fit.reduced_chi_square == pytest.approx(1.0, abs=0.06)


def test_unconstrained_sigmas_equal_a_fit_without_that_prior(drawn):
    from estimator.measurements.positions import Positions

    simulation = simulate_measurements(load_scenario("demo", 1, drawn))
    frames, path = simulation.truth.frames, simulation.truth.flights[0].trajectory
    arc = Arc(path.start_tdb_s, path.end_tdb_s, path.step_states[0])
    model = build_model(Problem(simulation.dataset.description, None, 0.0, (arc,)), EstimatorOptions(), 5)
    positions = [Positions.isotropic(frames.time_tdb_s, frames.position_km, 0.05)]
    blocks = dict(model.parameters.blocks)
    field = blocks["coefficients", None]
    blocks[field.key] = replace(field, sigma=np.where([name[1] == "4" for name in field.names], np.inf, field.sigma))
    freed = analyze_covariance(Model(model.problem, Parameters(blocks.values())), positions)
    expected = np.sqrt(np.diag(freed.covariance))[model.parameters.columns[field.key]][12:21]
    np.testing.assert_allclose(unconstrained_sigmas(analyze_covariance(model, positions))[16:25], expected, rtol=1e-5)
