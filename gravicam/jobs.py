"""The main jobs. Each command is one of these functions."""

import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from estimator.checkpoint import Checkpoint
from estimator.maplets.maplet import maplet_files
from estimator.maplets.operations import register_pictures
from estimator.orbit_fit.job import gravity_from_positions
from estimator.pipeline import estimate_gravity, reconstruct_scene
from estimator.solution import Solution, read_solution, write_solution
from gravicam.bodies import describe_body
from gravicam.folders import OUTPUTS, claim, clear, fingerprint
from gravicam.reports.solution import write_solution_report
from gravicam.scoring import Comparison, Reference, compare
from gravicam.studies.methods import Function, Method
from scenarios.loading import load_scenario
from scenarios.schema import Scenario
from sim.simulation import Simulation, simulate_measurements, write_simulation
from smallbody.dataset.folder import Dataset, read_dataset, write_dataset
from smallbody.dataset.positions import read_positions
from smallbody.errors import InputError
from smallbody.formats.files import write_json
from smallbody.formats.settings import validated
from smallbody.options import EstimatorOptions
from smallbody.workers import Progress, silent

PathLike = str | Path
ScenarioLike = PathLike | Scenario


@dataclass(frozen=True, eq=False)
class Run:
    simulation: Simulation
    solution: Solution
    comparison: Comparison

    @property
    def score(self) -> dict[str, Any]:
        return self.comparison.score


def run(
    scenario: ScenarioLike,
    out: PathLike,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    method: str | Function | Method | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Run:
    """Simulate, estimate and score. The estimator gets the dataset's folder and nothing else."""
    out, settings = Path(out), load_scenario(scenario, seed, overrides)
    solver = Method.of(settings.estimator.method if method is None else method)
    if solver.is_built_in:
        options = settings.estimator.model_copy(update={"method": solver.name})
        settings = settings.model_copy(update={"estimator": options})
    simulation = simulate(settings, out, force=force, progress=progress)
    dataset = read_dataset(out / "dataset")
    if solver.is_built_in:
        checkpoint = _claim_for_dataset(out / "solution", "estimate", dataset, settings.estimator, force)
        solution = estimate_gravity(dataset, settings.estimator, progress, checkpoint)
    else:
        solution = _solve_apart(solver, dataset, settings.estimator, out, force)
    write_solution(out / "solution", solution)
    comparison = compare(solution, Reference.of(simulation))
    write_json(out / "score.json", comparison.score)
    write_solution_report(out / "report.html", solution, dataset, comparison)
    return Run(simulation, solution, comparison)


def simulate(
    scenario: ScenarioLike,
    out: PathLike,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Simulation:
    """Write `out/dataset` and `out/truth`. Frames that an interrupted run finished are kept."""
    settings = load_scenario(scenario, seed, overrides)
    simulation = simulate_measurements(settings)
    files = [settings.gravity.file, settings.shape.source]
    claim(
        Path(out),
        "simulate",
        fingerprint(settings.model_dump(exclude={"estimator", "description"}, exclude_defaults=True), files),
        force,
    )
    return write_simulation(simulation, Path(out), progress)


def estimate(
    dataset: PathLike | Dataset,
    out: PathLike | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
    **options: Any,
) -> Solution:
    """Gravity from a dataset. `options` are the keys of a scenario's `[estimator]`, such as `degree=8`."""
    data = dataset if isinstance(dataset, Dataset) else read_dataset(dataset)
    settings = validated(EstimatorOptions, options, "the estimator's options")
    checkpoint = None if out is None else _claim_for_dataset(Path(out), "estimate", data, settings, force)
    solution = estimate_gravity(data, settings, progress, checkpoint)
    if out is not None:
        write_solution(Path(out), solution)
        write_solution_report(Path(out) / "report.html", solution, data)
    return solution


def reconstruct(
    dataset: PathLike | Dataset,
    out: PathLike | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> Solution:
    """Structure from motion alone: poses and landmarks."""
    data = dataset if isinstance(dataset, Dataset) else read_dataset(dataset)
    checkpoint = None if out is None else _claim_for_dataset(Path(out), "reconstruct", data, None, force)
    solution = reconstruct_scene(data, progress, checkpoint)
    if out is not None:
        write_solution(Path(out), solution)
    return solution


def register(
    dataset: PathLike | Dataset,
    maplets: PathLike,
    out: PathLike | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> Dataset:
    """Find a solution's maplets in new pictures. The result is a dataset of measurements, with their catalogue."""
    data, files = dataset if isinstance(dataset, Dataset) else read_dataset(dataset), maplet_files(maplets)
    if out is not None:
        if data.folder and Path(out).resolve() == data.folder.resolve():
            raise InputError(f"{out} is the dataset itself. Name another folder for the measurements.")
        claim(
            Path(out),
            "register",
            fingerprint([data.description, vars(data.frames)], [*data.image_paths, *files]),
            force,
        )
    measured = register_pictures(data, Path(maplets), progress)
    if out is not None:
        write_dataset(Path(out), measured)
    return measured


def fit_orbit(
    positions: PathLike,
    body: PathLike,
    out: PathLike | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
    **options: Any,
) -> Solution:
    """Gravity from a table of positions. `body` is a built-in name, or a file like `dataset.toml`."""
    description = describe_body(body)
    table = read_positions(positions, description.body.name)
    settings = validated(EstimatorOptions, options, "the estimator's options")
    if out is not None:
        claim(Path(out), "fit-orbit", fingerprint([description, settings], [positions]), force)
    solution = gravity_from_positions(table, description, settings, progress)
    if out is not None:
        write_solution(Path(out), solution)
        write_solution_report(Path(out) / "report.html", solution)
    return solution


def score(solution: PathLike | Solution, truth: PathLike) -> Comparison:
    """Set a solution against a `truth` folder, or against any gravity file."""
    return compare(solution if isinstance(solution, Solution) else read_solution(solution), Reference.read(Path(truth)))


def _solve_apart(method: Method, dataset: Dataset, options: EstimatorOptions, out: Path, force: bool) -> Solution:
    """A user's estimator gets a copy of the dataset with no truth beside it, and an empty folder."""
    claim(out / "solution", "estimate", fingerprint([method.name]), force)
    with tempfile.TemporaryDirectory(prefix="gravicam-run-") as scratch:
        copy, written = Path(shutil.copytree(out / "dataset", Path(scratch) / "dataset")), Path(scratch) / "solution"
        solution = method.solve(replace(dataset, folder=copy), options, written)
        clear(out / "solution", OUTPUTS["estimate"])  # the method's code may have changed under the same name
        shutil.copytree(written, out / "solution", dirs_exist_ok=True)
    return solution


def _claim_for_dataset(
    out: Path, job: str, dataset: Dataset, options: EstimatorOptions | None, force: bool
) -> Checkpoint:
    """The tracks kept in a folder outlive a change of options, but not of the dataset."""
    measured = [dataset.description, vars(dataset.frames), dataset.observations, dataset.passes]
    inputs = fingerprint(measured, dataset.image_paths)
    claim(out, job, fingerprint([inputs, options, dataset.catalogue]), force)
    return Checkpoint(out / ".tracks.npz", f"{version('gravicam')} {inputs}")
