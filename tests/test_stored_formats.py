"""What the first release stored must open whole in every later one. Never regenerate these fixtures."""

import json
import shutil
from pathlib import Path

import pytest

import gravicam

STORED = Path(__file__).parent / "fixtures" / "format-1"


def test_a_dataset_opens_and_gives_the_stored_solution():
    dataset, stored = gravicam.read_dataset(STORED / "dataset"), gravicam.read_solution(STORED / "solution")
    assert dataset.counts["frames"] == 24 == len(stored.poses)
    again = gravicam.estimate(dataset, degree=2).gravity
    assert abs(again.j2 - stored.gravity.j2) < 0.5 * stored.gravity.sigmas[4]


def test_a_solution_and_its_truth_give_the_stored_score():
    score, stored = (
        gravicam.score(STORED / "solution", STORED / "truth").score,
        json.loads((STORED / "score.json").read_text()),
    )
    for key in ("j2_relative_error", "z_rms", "trajectory_rms_km"):
        assert score[key] == pytest.approx(stored[key], rel=1e-3)
    assert gravicam.load_scenario(STORED / "truth" / "scenario.toml").imaging.frames_per_pass == 24


def test_a_study_resumes_with_its_trials(tmp_path):
    study = shutil.copytree(STORED / "study", tmp_path / "study")
    before = (study / "outcomes.jsonl").read_bytes()
    result = gravicam.montecarlo(STORED / "truth" / "scenario.toml", study, trials=2, workers=1)
    assert (study / "outcomes.jsonl").read_bytes() == before
    assert result.summary["z_rms"] == pytest.approx(
        json.loads((STORED / "study" / "summary.json").read_text())["z_rms"]
    )


def test_a_newer_solution_is_refused_by_name(tmp_path):
    path = shutil.copytree(STORED / "solution", tmp_path / "solution") / "solution.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    with pytest.raises(gravicam.InputError, match="format 2"):
        gravicam.read_solution(path.parent)
