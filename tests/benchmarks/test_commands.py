"""Whole commands: beside release 0.1, as the data grow, and beside the processor's own limit."""

import json
import statistics
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import gravicam
from smallbody.dataset.frames import read_frames
from smallbody.numerics.arrays import rms

INDEPENDENT = ("--set", "landmarks.draws=independent")


@pytest.mark.benchmark(group="run")
def test_run(benchmark, release, tmp_path):
    release.timed(benchmark, "run", "demo", "--out", tmp_path, one_core=False)
    benchmark.extra_info["note"] = (
        f"J2 off by {json.loads((tmp_path / 'score.json').read_text())['j2_relative_error']:.2%}"
    )


@pytest.mark.benchmark(group="study")
@pytest.mark.parametrize(
    ("side", "draws", "trials"),
    [("first", (), 60), ("ours", INDEPENDENT, 60), ("ours", (), 20)],
    ids=["first", "ours", "tracker"],
)
def test_study(benchmark, request, side, draws, trials, tmp_path):
    release = request.getfixturevalue(side)
    release.run(["plan", "demo", *draws, "--out", tmp_path / "plan"])  # which calibrates the tracker, once
    release.timed(
        benchmark, "montecarlo", "demo", *draws, "--trials", trials, "--workers", 1, "--out", tmp_path / "study"
    )
    benchmark.extra_info |= {"count": trials, "note": ""}


@pytest.mark.benchmark(group="plan")
def test_plan(benchmark, release, tmp_path):
    release.run(["plan", "ceres-hamo-2011", "--out", tmp_path / "small"])
    release.timed(benchmark, "plan", "vesta-lamo-2011-continuous", "--out", tmp_path / "plan")
    summary = json.loads((tmp_path / "plan" / "plan.json").read_text())
    # Householder's QR of m rows in n columns. The field is solved four degrees past the last that it reports.
    benchmark.extra_info["operations"] = 2.0 * summary["measurements"]["doppler"] * (summary["degree"] + 5.0) ** 4


@pytest.mark.benchmark(group="plan")
def test_degree_70(benchmark, ours, assignments, tmp_path):
    changes = assignments({"orbit.orbits": 120, "gravity.degree": 74, "estimator.degree": 70})
    ours.timed(benchmark, "plan", "ceres-ellipse", *changes, "--out", tmp_path)


@pytest.mark.benchmark(group="compile")
def test_compile(benchmark, release, tmp_path):
    """A small run with nothing compiled, less the same run again."""
    cold_s = benchmark.pedantic(release.small_run, kwargs={"NUMBA_CACHE_DIR": str(tmp_path)})[0]
    benchmark.extra_info["processor_s"] = cold_s - release.small_run(NUMBA_CACHE_DIR=str(tmp_path))[0]


@pytest.mark.benchmark(group="refusal")
def test_refusal(benchmark, release, tmp_path):
    """The slowest of a bad flag, a bad key and a bad file."""
    (tmp_path / "dataset.toml").write_text("format = 1\n[body]\nname = 3\n")
    commands = ("run demo --trials 3", "run demo --set orbit.radious_km=1", f"estimate {tmp_path}")

    def seconds(words):
        return statistics.median(
            release.run([*words.split(), "--out", tmp_path / "out"], status=2)[0] for _ in range(3)
        )

    benchmark.extra_info["processor_s"] = benchmark.pedantic(lambda: max(map(seconds, commands)))


@pytest.mark.benchmark(group="growth")
@pytest.mark.parametrize("frames", [1000, 10_000])
@pytest.mark.parametrize("job", ["estimate", "reconstruct"])
def test_growth(benchmark, ours, job, frames, tmp_path):
    """Ten times the orbits at HAMO, at the level of measurements."""
    changes = {"landmarks": {"level": "measurements", "draws": "independent"}, "imaging.most_frames": frames}
    gravicam.simulate("vesta-hamo", tmp_path, overrides=changes | {"orbit.orbits": frames // 50})
    ours.timed(benchmark, job, tmp_path / "dataset", "--out", tmp_path / "solution")
    if job == "estimate":
        score = gravicam.score(tmp_path / "solution", tmp_path / "truth").score
        benchmark.extra_info["note"] += f", error ÷ sigma {score['z_rms']:.2f}"
    else:
        poses, true = gravicam.read_solution(tmp_path / "solution").poses, read_frames(tmp_path / "truth" / "poses.csv")
        errors_km = poses.position_km - true.position_km[poses.row]
        benchmark.extra_info["note"] += f", error ÷ sigma {rms(errors_km / poses.position_sigma_km):.2f}"


@pytest.mark.benchmark(group="limit")
@pytest.mark.parametrize("kind", ["float32", "float64"])
def test_limit(benchmark, kind):
    """The most operations a second that one core gives, in a product of matrices."""
    matrix = np.ones((1500, 1500), kind)

    def rate():
        start_s = time.process_time()
        assert (matrix @ matrix)[0, 0] == len(matrix)
        return 2.0 * len(matrix) ** 3 / (time.process_time() - start_s)

    with threadpool_limits(1):
        benchmark.extra_info["rate"] = benchmark.pedantic(lambda: statistics.median(rate() for _ in range(9)))
