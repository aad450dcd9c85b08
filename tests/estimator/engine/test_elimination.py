"""The sparse algebra behind a joint step, against dense NumPy; and the start from stretches, against none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import gravicam
from estimator.engine import fronts
from estimator.engine.cholesky import Cholesky
from estimator.engine.frame_pairs import FramePairs
from estimator.engine.parameters import Parameters
from estimator.engine.priors import block_of
from estimator.error_model import learning, sigmas, slide
from estimator.geometry import cutting
from estimator.geometry.poses import Poses
from estimator.initial_orbit import first_poses
from estimator.initial_orbit.from_poses import initial_orbit
from estimator.measurements.landmarks.orbit_basis import OrbitBasis
from estimator.sfm.longitude import LongitudeDatum
from sim.simulation import simulate_measurements
from smallbody.dataset.folder import Observations
from smallbody.errors import SolutionError
from smallbody.numerics import workers
from smallbody.numerics.arrays import rms


def tied_frames(count, reach, rng):
    """A positive definite matrix of 6 × 6 blocks, for frames in no order that are tied to those near them."""
    places = rng.random((count, 2))
    tied = np.linalg.norm(places[:, None] - places, axis=2) < reach
    dense = np.kron(tied, np.ones((6, 6))) * rng.normal(size=(6 * count, 6 * count))
    dense = dense + dense.T + np.diag(2.0 * np.abs(dense).sum(axis=1))
    pairs = FramePairs(sparse.csr_array(np.triu(tied)))
    return dense.reshape(count, 6, count, 6), pairs, dense.reshape(count, 6, count, 6).swapaxes(1, 2)[np.triu(tied)]


@pytest.mark.parametrize(("count", "reach"), [(1, 1.0), (12, 2.0), (50, 0.01), (131, 0.2), (240, 0.6), (300, 0.12)])
@pytest.mark.parametrize("much_work", [0.0, np.inf], ids=["dissected", "banded"])
def test_the_sparse_factor_solves_as_a_dense_matrix_does(count, reach, much_work, monkeypatch):
    monkeypatch.setattr(fronts, "_MUCH_WORK", much_work)
    if not much_work:  # a random order in place of the band's, so that dissection wins
        monkeypatch.setattr(fronts, "reverse_cuthill_mckee", lambda *_, **__: rng.permutation(count))
    rng = np.random.default_rng(count)
    dense, pairs, blocks = tied_frames(count, reach, rng)
    matrix, right = dense[:, 3:, :, 3:].reshape(3 * count, -1), rng.normal(size=(3 * count, 4))
    factor, expected = Cholesky(pairs.fronts, blocks[:, 3:, 3:]), np.linalg.solve(matrix, right)
    assert factor.solve(right[:, 0]) == pytest.approx(expected[:, 0], abs=1e-12)
    assert factor.half_solve(right).T @ factor.half_solve(right) == pytest.approx(right.T @ expected, abs=1e-11)
    with pytest.raises(SolutionError, match="diverged"):
        Cholesky(pairs.fronts, -blocks[:, 3:, 3:])


def test_the_basis_spans_the_partials_and_is_multiplied_as_if_dense():
    rng, counts = np.random.default_rng(2), [30, 1, 19]
    field = block_of("coefficients", list("abcde"), 0.0, 1.0)
    states = [replace(block_of("state", list("uvwxyz"), 0.0, 1.0), arc=arc) for arc in range(3)]
    parameters = Parameters([field, block_of("focal", ["f"], 1.0, 1.0), *states])
    arcs = [
        (count, {state.key: rng.normal(size=(count, 3, 6)), field.key: rng.normal(size=(count, 3, 5))})
        for count, state in zip(counts, states, strict=True)
    ]
    expected = np.zeros((50, 3, len(parameters.labels)))
    for frames, (_, partials) in zip(np.split(expected, np.cumsum(counts)[:-1]), arcs, strict=True):
        for key, values in partials.items():
            frames[..., parameters.columns[key]] = values
    moves, spanned, own, shared_from = OrbitBasis.of(parameters, arcs)
    assert moves @ spanned == pytest.approx(expected, abs=1e-12)
    assert np.einsum("nik,nil->kl", moves, moves) == pytest.approx(np.eye(len(spanned)), abs=1e-12)
    dense, pairs, blocks = tied_frames(50, 0.3, rng)
    product = np.concatenate(pairs.times_moves(blocks, moves, own, shared_from), axis=1)
    assert product == pytest.approx(np.einsum("nimj,mjk->nik", dense[..., :3], moves), abs=1e-10)


def drawn_dataset(overrides):
    return simulate_measurements(gravicam.load_scenario("demo", 1, overrides)).dataset


@pytest.mark.parametrize("attitudes", [True, False])
def test_a_start_from_stretches_ends_where_a_plain_one_does(drawn, monkeypatch, attitudes):
    dataset = drawn_dataset(drawn | {"orbit.orbits": 4, "attitude.known": attitudes, "priors.position_sigma_km": 5.0})
    plain = gravicam.estimate(dataset, degree=4)
    monkeypatch.setattr(cutting, "_CROWDED_PAIRS", 0)
    monkeypatch.setattr(cutting, "_STRETCH_FRAMES", 30)
    cut = gravicam.estimate(dataset, degree=4)
    assert cut.converged
    assert cut.summary["observations"] == pytest.approx(plain.summary["observations"], rel=0.01)
    assert cut.gravity.sigmas == pytest.approx(plain.gravity.sigmas, rel=0.03)
    assert np.all(np.abs(cut.gravity.coefficients - plain.gravity.coefficients) <= 0.5 * plain.gravity.sigmas)


def test_threads_do_not_change_a_solution(drawn, monkeypatch):
    dataset, found = drawn_dataset(drawn), []
    monkeypatch.setattr(workers, "_SHARE_US", 100)
    for threads in ("1", "3"):
        monkeypatch.setenv("GRAVICAM_THREADS", threads)
        found.append(gravicam.estimate(dataset, degree=4).gravity.coefficients)
    assert np.array_equal(*found)


def test_a_reconstruction_from_anchored_stretches_is_nearly_the_plain_one(drawn, monkeypatch):
    simulation = simulate_measurements(gravicam.load_scenario("demo", 1, drawn | {"orbit.orbits": 6}))
    plain, cuts = gravicam.reconstruct(simulation.dataset), []
    monkeypatch.setattr(cutting, "_CROWDED_FRAMES", 0)
    monkeypatch.setattr(cutting, "_STRETCH_FRAMES", 20)
    monkeypatch.setattr(cutting, "_ANCHOR_EVERY", 1)  # so that a stretch this short has as many anchors as a real one
    monkeypatch.setattr(
        first_poses, "cut_but_anchored", lambda *given: cuts.append(cutting.cut_but_anchored(*given)) or cuts[-1]
    )
    cut = gravicam.reconstruct(simulation.dataset)
    assert cuts[-1].landmark_count > 1.1 * plain.summary["landmarks"]
    assert cut.converged and cut.summary["observations"] == pytest.approx(plain.summary["observations"], rel=0.01)
    errors_km = cut.poses.position_km - simulation.truth.frames.position_km[cut.poses.row]
    assert rms(errors_km / cut.poses.position_sigma_km) < 2.0
    assert rms(cut.poses.position_sigma_km) < 1.5 * rms(plain.poses.position_sigma_km)


def test_jackknives_of_a_sample_find_errors_that_the_views_of_a_landmark_share(drawn, monkeypatch):
    dataset = drawn_dataset(drawn | {"orbit.orbits": 6, "attitude.sigma_urad": 3.0})
    monkeypatch.setattr(sigmas, "_MOST_OPERATIONS", 0.0)
    monkeypatch.setattr(learning, "_MOST_FRAMES", 70)
    monkeypatch.setattr(learning, "_SAMPLE_FRAMES", 44)
    for module in (learning, slide):  # or a shared error would be learned in the jackknives' place
        monkeypatch.setattr(module, "EVIDENCE", np.inf)
    # Four copies of a landmark are no better than one, so the ties' part of a sigma should double.
    frame, landmark, pixel_px, sigma_px = (np.concatenate([column] * 4) for column in dataset.observations)
    copy = np.repeat(np.arange(4), len(dataset.observations.frame))
    seen = Observations(frame, 4 * landmark + copy, pixel_px + 1e-3 * copy[:, None], sigma_px)
    plain, copied = (gravicam.estimate(each, degree=4) for each in (dataset, replace(dataset, observations=seen)))
    assert any("jackknives were made on runs" in warning for warning in plain.warnings)
    plain, copied = (each.summary["sigmas"]["degree_3"] for each in (plain, copied))
    assert plain["delivered"] == pytest.approx(plain["formal"])
    assert copied["delivered"] > 1.3 * copied["formal"]


def test_a_low_arc_sets_the_common_field_though_high_ones_are_longer():
    low = {"orbit": {"radius_km": 460.0, "start_utc": "2011-12-12", "orbits": 10}, "imaging": {"frames_per_pass": 12}}
    changes = {"imaging.frames_per_pass": 12, "phases": [low], "landmarks.level": "pixels"}
    simulation = simulate_measurements(gravicam.load_scenario("vesta-survey", 1, changes))
    dataset, truth = simulation.dataset, simulation.truth
    poses, used = Poses(*truth.views_body[:2]), np.arange(len(dataset.frames))
    model = initial_orbit(dataset, used, poses, LongitudeDatum("none"))
    errors_km = model.states(dataset.frames.time_tdb_s)[:, :3] - truth.frames.position_km
    assert np.abs(errors_km).max() < 20.0
