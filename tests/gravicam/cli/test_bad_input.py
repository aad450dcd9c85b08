"""Datasets and scenarios gone wrong: one clear message, or a fit that says that it failed."""

import csv
import errno
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gravicam
from gravicam.cli import execute
from sim.simulation import simulate_measurements
from smallbody.astronomy.ephemeris import kepler_states
from smallbody.errors import InputError

GAP_S = 66.183  # TDB − UTC in late 2011
QUICK = {"degree": 3, "guard_degrees": 2}


@pytest.fixture
def dataset(small_run, tmp_path):
    return shutil.copytree(small_run / "dataset", tmp_path / "data")


@pytest.fixture(scope="module")
def measured(drawn):
    return simulate_measurements(gravicam.load_scenario("demo", 1, drawn))


def with_frames(dataset, **columns):
    return replace(dataset, frames=replace(dataset.frames, **columns))


def edit_rows(folder, change):
    rows = list(csv.DictReader((folder / "frames.csv").read_text().splitlines()))
    change(rows)
    with (folder / "frames.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def edit_toml(folder, old, new):
    text = (folder / "dataset.toml").read_text()
    assert old in text
    (folder / "dataset.toml").write_text(text.replace(old, new))


def refused(capsys, *words):
    assert execute(list(map(str, words))) == 2
    message = capsys.readouterr().err
    assert "Traceback" not in message
    return message


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("orbit.radius_kn=900", "Did you mean radius_km"),
        ("orbit.radius_km=nan", "orbit.radius_km"),
        ("orbit.radius_km=-900", "greater than 0"),
        ("orbit.radius_km=250", "body"),
        ("gravity.degree=5000", "1200"),
        ("estimator.degree=101", "100"),
        ("camera.width_px=20000", "16384"),
        ("imaging.frames_per_pass=1000000", "200,000"),
    ],
)
def test_a_bad_scenario_is_refused_before_anything_is_written(setting, named, tmp_path, capsys):
    assert named in refused(capsys, "run", "demo", "--out", tmp_path / "out", "--set", setting)
    assert not (tmp_path / "out").exists()


def test_a_degree_above_the_files_is_refused(small_run, tmp_path, capsys):
    file = json.dumps(str(small_run / "truth" / "gravity.gfc"))
    words = ("--set", f"gravity.file={file}", "--set", "gravity.degree=30")
    assert "degree 8" in refused(capsys, "simulate", "demo", "--out", tmp_path, *words)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda rows: rows[3].update(qx="nan"), "line 5"),
        (lambda rows: rows[3].update(qw="3"), "not 1"),
        (lambda rows: rows[3].update(time_tdb_s=rows[1]["time_tdb_s"]), "the same time as line 3"),
        (lambda rows: [row.update(time_utc=f"JD {2451545 + float(row['time_tdb_s']) / 86400}") for row in rows], "66."),
    ],
)
def test_bad_rows_are_named(change, named, dataset, tmp_path, capsys):
    edit_rows(dataset, change)
    message = refused(capsys, "estimate", dataset, "--out", tmp_path / "out")
    assert "frames.csv" in message
    assert named in message


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("width_px = 320", "width_px = 640", "320 × 320"),
        ("format = 1", "format = 2", "format 2"),
        ("kaula_constant", "kaula_constnat", "Did you mean kaula_constant"),
        ("attitude_sigma_urad", "attitude_sigma_deg", "Did you mean attitude_sigma_urad"),
        ("[spacecraft]", "[spacecarft]", "Did you mean spacecraft"),
    ],
)
def test_a_bad_description_is_named(old, new, named, dataset, tmp_path, capsys):
    edit_toml(dataset, old, new)
    assert named in refused(capsys, "estimate", dataset, "--out", tmp_path / "out")


def test_another_programs_keys_are_named_and_passed_over(dataset, small_run):
    edit_toml(dataset, "[camera]", '[origin]\nprogram = "mine"\n[camera]\nserial = "FC2"')
    with pytest.warns(UserWarning, match="origin, serial"):
        assert gravicam.read_dataset(dataset).description == gravicam.read_dataset(small_run / "dataset").description


def test_a_few_bad_frames_are_skipped_and_listed(dataset, small_run):
    paths = sorted((dataset / "images").iterdir())
    paths[10].unlink()
    paths[15].write_bytes(paths[15].read_bytes()[:500])
    cv2.imwrite(str(paths[42]), np.zeros((320, 320), np.uint16))
    cv2.imwrite(str(paths[48]), np.full((320, 320), 16383, np.uint16))
    solution, before = gravicam.estimate(dataset, **QUICK), gravicam.read_solution(small_run / "solution")
    reasons = {int(frame): why.split(":")[0] for frame, why in solution.summary["frames_skipped"].items()}
    assert [reasons[frame] for frame in (10, 15, 42, 48)] == ["missing", "unreadable", "night side", "saturated"]
    assert solution.summary["converged"]
    assert abs(solution.gravity.j2 - before.gravity.j2) < 3.0 * solution.gravity.sigmas[4]


def scalar_last(attitudes):
    return Rotation.from_quat(Rotation.from_matrix(attitudes).as_quat(), scalar_first=True).as_matrix()


@pytest.mark.parametrize(
    ("misread", "named"),
    [
        (lambda attitudes, _: attitudes.transpose(0, 2, 1), "take ICRF vectors to the camera: negate"),
        (lambda attitudes, _: scalar_last(attitudes), "scalar last: the column"),
        (lambda attitudes, body_from_icrf: body_from_icrf @ attitudes, "to the body frame"),
        (lambda attitudes, _: attitudes * (1, -1, -1), "OpenGL"),
    ],
)
def test_attitudes_in_another_convention_are_named(misread, named, measured):
    data = measured.dataset
    body_from_icrf = data.description.body.rotation.body_from_icrf(data.frames.time_tdb_s)
    with pytest.raises(InputError, match=named):
        gravicam.estimate(with_frames(data, icrf_from_camera=misread(data.frames.icrf_from_camera, body_from_icrf)))


@pytest.mark.parametrize(("axis", "named"), [(0, "left to right"), (1, "top to bottom")])
def test_mirrored_pictures_are_named(axis, named, measured):
    seen = measured.dataset.observations
    pixel_px = seen.pixel_px.copy()
    pixel_px[:, axis] = 319.0 - pixel_px[:, axis]
    with pytest.raises(InputError, match=f"mirrored {named}"):
        gravicam.estimate(replace(measured.dataset, observations=seen._replace(pixel_px=pixel_px)))


def test_frames_in_utc_beside_radio_tracking_are_named(drawn):
    radio = {"tracking.hours_per_day": 24, "tracking.count_s": 600, "gravity.degree": 3, "orbit.orbits": 1}
    data = simulate_measurements(gravicam.load_scenario("demo", 1, drawn | radio)).dataset
    with pytest.raises(InputError, match=r"only if 66\.2 s later.*UTC and TDB"):
        gravicam.estimate(with_frames(data, time_tdb_s=data.frames.time_tdb_s - GAP_S), degree=3, guard_degrees=0)


def test_positions_looked_up_in_utc_are_named(drawn):
    simulation = simulate_measurements(gravicam.load_scenario("demo", 1, drawn | {"priors.position_sigma_km": 0.05}))
    data, (flight,) = simulation.dataset, simulation.truth.flights
    states, gm = flight.trajectory.states(data.frames.time_tdb_s), simulation.truth.field.gm_km3_s2
    position_km = data.frames.position_km + [(kepler_states(s, gm, np.array(-GAP_S)) - s)[:3] for s in states]
    with pytest.raises(InputError, match=r"looked up 66\.2 s later"):
        gravicam.estimate(with_frames(data, position_km=position_km), **QUICK)


def test_a_catalogue_turned_by_the_gap_is_noted(drawn):
    data = simulate_measurements(
        gravicam.load_scenario("demo", 1, drawn | {"landmarks.catalogue_sigma_km": 0.01})
    ).dataset
    solution = gravicam.estimate(with_frames(data, time_tdb_s=data.frames.time_tdb_s - GAP_S), **QUICK)
    assert any("between UTC and TDB" in warning for warning in solution.summary["warnings"])


def test_residuals_that_belie_their_sigmas_are_no_success(drawn, tmp_path, capsys):
    """Errors of a few pixels. Smaller ones are learned, and carried in the sigmas."""
    gravicam.simulate("demo", tmp_path, overrides=drawn | {"attitude.sigma_urad": 3000.0})
    edit_toml(tmp_path / "dataset", "attitude_sigma_urad = 3000.0", "attitude_sigma_urad = 150.0")
    assert execute(["estimate", str(tmp_path / "dataset"), "--out", str(tmp_path / "out"), "--degree", "3"]) == 1
    assert not json.loads((tmp_path / "out" / "solution.json").read_text())["converged"]
    assert "attitude_sigma_urad" in "".join(capsys.readouterr())


def test_after_a_full_disk_the_same_command_resumes_from_the_tracks(small_run, tmp_path, monkeypatch, capsys):
    out = shutil.copytree(small_run / "solution", tmp_path / "out")
    command, before = ["estimate", str(small_run / "dataset"), "--out", str(out)], (out / "gravity.gfc").read_bytes()
    (out / ".partial-killed.gfc").write_text("half")

    def full(_):
        if (out / ".gravicam.json").stat().st_mtime_ns != marked_ns:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    marked_ns = (out / ".gravicam.json").stat().st_mtime_ns
    monkeypatch.setattr("estimator.reconstruction.scene.detect_features", None)  # the pictures must not be read again
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert execute(command) == 1
    assert "No space left" in capsys.readouterr().err
    assert (out / "gravity.gfc").read_bytes() == before
    assert not list(out.glob(".partial-*"))
    assert execute(command) == 0
    assert gravicam.read_solution(out).gravity.j2 == pytest.approx(
        gravicam.read_solution(small_run / "solution").gravity.j2
    )


def test_a_changed_picture_invalidates_the_tracks(dataset, small_run, tmp_path, monkeypatch, capsys):
    out = shutil.copytree(small_run / "solution", tmp_path / "out")
    shutil.copy(dataset / "images" / "00000.png", dataset / "images" / "00012.png")
    assert "--force" in refused(capsys, "estimate", dataset, "--out", out)

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("estimator.reconstruction.scene.detect_features", interrupt)
    assert execute(["estimate", str(dataset), "--out", str(out), "--force"]) == 130


@pytest.mark.parametrize(
    "words",
    [
        "estimate run/dataset --out run",
        "reconstruct run/dataset --out run",
        "fit-orbit run/solution/trajectory.oem --body vesta --out run/solution",
        "interior run --shape vesta --out run",
        "interior run --shape vesta --out run/solution",
        "simulate demo --set orbit.orbits=1 --set gravity.file=run/solution/gravity.gfc --out run",
    ],
)
def test_not_even_force_removes_a_jobs_own_inputs(words, small_run, tmp_path, monkeypatch, capsys):
    before = sorted(shutil.copytree(small_run, tmp_path / "run").rglob("*"))
    monkeypatch.chdir(tmp_path)
    assert "holds this job's inputs" in refused(capsys, *words.split(), "--force")
    assert sorted((tmp_path / "run").rglob("*")) == before


@pytest.mark.parametrize("words", ["estimate data --set force=true", "interior a.gfc --shape vesta --set body=vesta"])
def test_a_flag_given_as_a_key_is_refused(words, tmp_path, capsys):
    assert "is not a key that --set takes" in refused(capsys, *words.split(), "--out", tmp_path)


def test_a_method_given_as_a_flag_is_checked_against_the_scenario(tmp_path, capsys):
    words = ("--method", "two-step", "--set", "estimator.shape_prior=0.3")
    assert "needs the joint method" in refused(capsys, "run", "demo", "--out", tmp_path, *words)


@pytest.mark.parametrize("words", ["run demo --set orbit.radious_km=1", "plan nowhere.toml", "estimate nowhere"])
def test_bad_input_is_refused_before_the_slow_libraries_are_imported(words, tmp_path):
    script = (
        "import sys; from gravicam.cli import execute; "
        "print(execute(sys.argv[1:]), *sys.modules.keys() & {'numba', 'scipy.linalg', 'scipy.sparse', 'matplotlib'})"
    )
    command = [sys.executable, "-c", script, *words.split(), "--out", tmp_path]
    assert subprocess.check_output(command, text=True).split() == ["2"]
