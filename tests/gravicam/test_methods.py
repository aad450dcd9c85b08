import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import gravicam
from gravicam.cli import execute
from gravicam.regression.cases import choose_cases
from gravicam.studies.methods import Method
from gravicam.studies.trial import run_trial

EXAMPLE = Path(__file__).parents[2] / "examples" / "my_estimator.py"
PYTHON = shlex.quote(sys.executable)
(CASE,) = choose_cases("quick", ["positions"])


def test_the_example_gives_one_answer_as_a_function_and_as_a_command():
    names = (f"{EXAMPLE}:estimate", f"{PYTHON} {shlex.quote(str(EXAMPLE))} {{dataset}} {{out}}")
    function, command = run_trial(CASE.scenario, 0, [Method.of(name) for name in names])
    assert (function.failure, command.failure) == ("", "")
    assert command.errors == pytest.approx(function.errors, abs=1e-3 * min(function.sigmas))
    assert np.abs(np.divide(function.errors, function.sigmas)).max() < 4.0
    assert function.sigmas[0] < 0.05 * abs(function.true[0])


def test_run_scores_and_reports_a_users_method_which_sees_no_truth(tmp_path):
    beside = []

    def sphere(folder, out):
        beside.extend(path.name for path in folder.resolve().parent.iterdir())
        gravicam.write_icgem(out / "gravity.gfc", gravicam.GravityField(17.3, 265.0, np.eye(9)[0]))

    result = gravicam.run(CASE.scenario, tmp_path, method=sphere)
    assert sorted(beside) == ["dataset", "solution"]
    assert result.score["j2_relative_error"] == pytest.approx(1.0)
    assert (tmp_path / "report.html").exists()
    with pytest.raises(gravicam.InputError, match="--force"):
        gravicam.run(CASE.scenario, tmp_path, method="joint")


def test_run_takes_a_built_in_name(tmp_path, assignments):
    execute(["run", "demo", "--out", str(tmp_path), "--method", "two-step", *assignments(CASE.overrides)])
    assert json.loads((tmp_path / "solution" / "solution.json").read_text())["method"] == "two-step"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("jiont", "There is no method 'jiont'"),
        ("absent.py:estimate", "cannot be loaded: FileNotFoundError"),
        ("absent_module:estimate", "cannot be loaded: ModuleNotFoundError"),
        (f"{EXAMPLE}:absent", "has no function absent"),
        ("solver {dataset}", "must also have {out}"),
        ("solver '{dataset} {out}", "cannot be read"),
        ("absent-program {dataset} {out}", "absent-program was not found"),
    ],
)
def test_a_bad_method_is_refused_before_any_work(tmp_path, capsys, name, message):
    assert execute(["run", "demo", "--out", str(tmp_path / "run"), "--method", name]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_method_that_fails_is_recorded_with_its_cause():
    causes = {
        f"{PYTHON} -c 'raise SystemExit(\"no orbit\")' {{dataset}} {{out}}": "status 1: no orbit",
        f"{PYTHON} -c pass {{dataset}} {{out}}": "neither gravity.gfc nor solution.json",
        lambda folder, out: 3: "not a Solution or a GravityField",
    }
    outcomes = run_trial(CASE.scenario, 0, [Method.of(method) for method in causes])
    for outcome, cause in zip(outcomes, causes.values(), strict=True):
        assert cause in outcome.failure
