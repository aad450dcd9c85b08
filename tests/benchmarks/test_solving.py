"""One step of the joint solution."""

import gtsam
import numpy as np
import pytest

import gravicam
from estimator.engine.model import Model
from estimator.engine.priors import build_model
from estimator.engine.solver import analyze_covariance, solve
from estimator.initial_orbit.from_poses import initial_orbit, landmark_measurements
from estimator.reconstruction.scene import reconstruct
from estimator.solution.run_log import RunLog
from sim.simulation import simulate_measurements
from smallbody.options import EstimatorOptions
from validation.gtsam_bundle import bundle_graph, bundle_values


@pytest.fixture(scope="module")
def scene():
    drawn = {"landmarks.level": "measurements", "landmarks.per_frame": 400}
    dataset = simulate_measurements(gravicam.load_scenario("demo", overrides=drawn)).dataset
    return dataset, reconstruct(dataset, RunLog(), as_start=True)


@pytest.mark.benchmark(group="step")
def test_step_ours(benchmark, scene):
    dataset, found = scene
    start = initial_orbit(dataset, found.frames, found.poses, found.longitude_datum)
    model = build_model(start.problem, EstimatorOptions(), 10).initialized_from(start)
    fit = solve(
        model, [landmark_measurements(dataset, found.tracks, found.poses, found.longitude_datum, start.problem)], 10.0
    )

    def step():
        moved = Model(fit.model.problem, fit.model.parameters.stepped(fit.information.step))
        return analyze_covariance(moved, [kind.updated(moved, 1.0) for kind in fit.linearized])

    benchmark.extra_info["note"] = f"{len(found.tracks):,} observations"
    assert benchmark.pedantic(step, rounds=15, warmup_rounds=1).reduced_chi_square < 1.2


@pytest.mark.benchmark(group="step")
def test_step_peer(benchmark, scene):
    dataset, found = scene
    graph = bundle_graph(found.tracks, dataset.camera, found.poses, np.full(len(dataset.frames), 10.0), 1e-4)
    values = bundle_values(found.tracks, found.poses, found.points_body_km)

    def fresh():
        return (gtsam.GaussNewtonOptimizer(graph, values),), {}

    def step(optimizer):
        optimizer.iterate()
        return optimizer.error()

    assert benchmark.pedantic(step, setup=fresh, rounds=5) < graph.error(values)
