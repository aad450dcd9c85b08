"""gravicam among a user's own modules, and on their machines. Imports are tried in a new interpreter."""

import os
import subprocess
import sys
from pathlib import Path

import numba.core.caching
import pytest

import gravicam
from gravicam.methods.choice import Method
from smallbody.numerics import compiled

ROOT = Path(__file__).parents[3]
TINY = ROOT / "tests" / "fixtures" / "cases" / "tiny.toml"
ESTIMATOR = """
import multiprocessing
import gravicam

solution = "mine"

def square(x):
    return x * x

def solve(dataset, out):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map_async(square, [3]).get(120) == [9]
    return gravicam.GravityField(17.0, 265.0, __import__("numpy").eye(9)[0])
"""


def python(folder, files, *words):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True)


def test_a_script_has_its_own_modules_before_and_after_ours(tmp_path):
    script = """
import estimator
import gravicam
import pickle
import sim.imaging.render
from sim.imaging.detector import Detector
from scenarios import mine
import scenarios.mine

assert (estimator.solution, mine.NAME, scenarios.mine.NAME) == ("mine", "theirs", "theirs")
assert pickle.loads(pickle.dumps(sim.imaging.render.Renderer)) is sim.imaging.render.Renderer
assert pickle.loads(pickle.dumps(estimator.solve)) is estimator.solve
assert pickle.loads(pickle.dumps(gravicam.Solution())).converged and gravicam.load_scenario("demo").orbit.orbits == 5
"""
    files = {"estimator.py": ESTIMATOR, "sim.py": "raise SystemExit('a script that nobody imported was run')"}
    files |= {"scenarios/__init__.py": "", "scenarios/mine.py": "NAME = 'theirs'", "script.py": script}
    done = python(tmp_path, files, "script.py")
    assert done.returncode == 0, done.stderr


def test_a_plain_folder_of_modules_is_found_beside_ours(tmp_path):
    script = "import gravicam; from sim.mine import NAME; from sim.seeds import stream; print(NAME)"
    done = python(
        tmp_path, {"sim/mine.py": "NAME = 'theirs'", "sim/orbit.py": "", "scenarios/a.toml": ""}, "-c", script
    )
    assert done.stdout == "theirs\n", done.stderr
    assert "orbit.py, rename it" in done.stderr


def test_a_method_may_be_in_a_package_that_imports_itself(tmp_path):
    files = {"estimator/__init__.py": "from estimator.parts import solve", "estimator/parts.py": "solve = str.upper"}
    script = "from gravicam.methods.choice import Method; print(Method.of('estimator:solve').loaded()('mine'))"
    done = python(tmp_path, files, "-P", "-c", script)
    assert done.stdout == "MINE\n", done.stderr


@pytest.mark.parametrize("files", [["estimator/__init__.py", "estimator/solution.py"], ["smallbody.py"]])
def test_a_clash_that_cannot_be_avoided_names_the_file(tmp_path, files):
    done = python(tmp_path, dict.fromkeys(files, ""), "-m", "gravicam", "scenarios")
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert str(tmp_path / files[-1]) in done.stderr and "Rename it" in done.stderr


def test_a_method_named_estimator_is_the_users(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    with pytest.raises(gravicam.InputError, match=r"no estimator\.py of yours"):
        Method.of("estimator:solve")
    (folder := tmp_path / "work").mkdir()
    (folder / "estimator.py").write_text("def solve(dataset, out):\n    return 'mine'")
    monkeypatch.chdir(folder)
    method = Method.of("estimator:solve")
    assert method.loaded()(None, None) == "mine" and method.code() == [folder / "estimator.py"]


def test_workers_find_the_users_estimator_and_let_it_have_children(tmp_path):
    methods = ["--method", "estimator:solve", "--method", f"{TINY.with_name('pool_method.py')}:estimate"]
    command = ["montecarlo", str(TINY), "--trials", "2", "--workers", "2", "--out", "out"]
    # Without the current folder on the path, as when the `gravicam` command is run.
    done = python(tmp_path, {"estimator.py": ESTIMATOR}, "-P", "-m", "gravicam", *command, *methods)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out" / "outcomes.jsonl").read_text().count('"failure": ""') == 4


def test_with_nowhere_to_cache_code_is_compiled_in_memory(monkeypatch):
    def refuse(locator):
        raise PermissionError

    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    compiled._note_no_cache.cache_clear()
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as notices:
        results = [each(double)(2) for each in (compiled.compiled, compiled.compiled_exactly, compiled.inlined)]
    assert len(notices) == 1 and results == [4, 4, 4]
