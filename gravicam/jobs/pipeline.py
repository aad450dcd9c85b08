"""The jobs that lead from a scenario to a dataset, a solution and a score."""

import shutil
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from estimator.maplets.operations import register_pictures
from estimator.methods.orbit_fit.method import check_inputs, gravity_from_positions
from estimator.pipeline import estimate_gravity, reconstruct_scene
from estimator.reconstruction.checkpoint import CHECKPOINT_NAME, Checkpoint
from estimator.solution.contents import Solution
from estimator.solution.folder import read_solution, write_solution
from estimator.solution.maplet import maplet_files
from gravicam.arguments.bodies import describe_body
from gravicam.arguments.folders import OUTPUTS, RUN_VERDICT, claim, clear, fingerprint, inputs_in
from gravicam.arguments.stored import as_dataset, as_solution, dataset_files, refuse_swapped, solution_folder
from gravicam.imitation import simulation as imitation
from gravicam.jobs import approach
from gravicam.jobs.strength import write_mapped_solution
from gravicam.methods.choice import Function, Method, chosen_methods, set_apart
from gravicam.reports.solution import write_solution_report
from gravicam.scoring.field import Comparison, Reference, compare
from scenarios.loading import load_scenario
from scenarios.schema import Scenario
from scenarios.sizing import as_before_imitation
from sim.approach.simulation import write_approach
from sim.approach.truth import make_approach_truth
from sim.clearance import brillouin_notice
from sim.file_orbit import file_notice
from sim.simulation import Simulation, write_simulation
from smallbody.astronomy.axes import checked_axes
from smallbody.dataset.approach import ApproachDataset
from smallbody.dataset.folder import Dataset, is_approach_dataset, read_dataset, write_dataset
from smallbody.dataset.positions import read_positions
from smallbody.formats.files import write_json
from smallbody.formats.settings import validated
from smallbody.numerics.workers import Progress, silent
from smallbody.options import EstimatorOptions

_NOT_SIMULATED = {"estimator", "description"}


@dataclass(frozen=True, eq=False)
class Run:
    """The result of `run`: the solution, and its errors against the simulated truth."""

    solution: Solution
    score: dict[str, Any]  # the content of `score.json`
    comparison: Comparison | None  # None for an approach, which has no field


@dataclass(frozen=True)
class Simulated:
    """The result of `simulate`: the folders that `estimate` and `score` take, and the number of frames."""

    dataset_folder: Path
    truth_folder: Path
    frame_count: int


def run(
    scenario: str | Path | Scenario,
    out: str | Path,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    method: str | Function | None = None,
    timeout_s: float | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Run:
    """Simulate an orbit or an approach, estimate from its dataset, and return the solution with its score.

    `scenario` is a preset's name, a TOML file or a `Scenario`, which `seed` and `overrides` (dotted keys) change. `out`
    receives `dataset`, `truth`, `solution`, `score.json` and `report.html`; `force` replaces other results there.

    The estimator gets the dataset's folder and nothing else. `method` takes the place of the scenario's, and may be a
    user's own. `timeout_s` limits one that is a command.
    """
    out, settings = Path(out), load_scenario(scenario, seed, overrides)
    if settings.approach:
        given = {"method": method, "timeout_s": timeout_s}
        approach.refuse_options([name for name, value in given.items() if value is not None])
        _simulate_approach(settings, out, force, progress)
        navigated = approach.navigate_run(out, settings.body.model.rotation, force, progress)
        return Run(read_solution(out / "solution"), navigated.score, None)
    (solver,) = chosen_methods(settings.estimator.method if method is None else method, timeout_s)
    if solver.is_built_in:
        settings = load_scenario(settings, overrides={"estimator.method": solver.name})
    simulation = _simulate_orbit(settings, out, force, progress)
    dataset = read_dataset(out / "dataset")
    if solver.is_built_in:
        checkpoint = _claim_for_dataset(out / "solution", "estimate", dataset, settings.estimator, force)
        clear(out, RUN_VERDICT)
        solution = estimate_gravity(dataset, settings.estimator, progress, checkpoint)
    else:
        claim(out / "solution", "estimate", fingerprint([solver.name]), force)
        clear(out, RUN_VERDICT)
        solution = _solve_apart(solver, dataset, settings.estimator, out)
    solution = write_mapped_solution(out / "solution", solution)
    comparison = compare(solution, Reference.of(simulation))
    write_json(out / "score.json", comparison.score)
    write_solution_report(out / "report.html", solution, dataset, comparison)
    return Run(solution, comparison.score, comparison)


def simulate(
    scenario: str | Path | Scenario,
    out: str | Path,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Simulated:
    """Simulate an orbit or an approach, write `out/dataset` and `out/truth`, and return where they are.

    The dataset holds the measurements and priors that an estimator may see, and the truth is for `score`. An
    interrupted simulation resumes: frames already finished are kept.
    """
    out, settings = Path(out), load_scenario(scenario, seed, overrides)
    if settings.approach:
        frames = _simulate_approach(settings, out, force, progress).frames
    else:
        frames = _simulate_orbit(settings, out, force, progress).dataset.frames
    return Simulated(out / "dataset", out / "truth", len(frames))


def estimate(
    dataset: str | Path | Dataset,
    out: str | Path | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
    **options: Any,
) -> Solution:
    """Estimate the gravity field from a dataset alone, and return the `Solution`.

    The field has normalised coefficients in the body-fixed frame, and the poses are in the ICRF, in km from the body.
    An approach's folder gives poses, pole and spin, and no field. With `out`, the solution and a report are written.

    `options` are the keys of a scenario's `[estimator]`, such as `degree=8`. A fit that fails its checks is returned
    too, so look at `converged`.
    """
    if not isinstance(dataset, Dataset) and is_approach_dataset(dataset):
        approach.refuse_options([name for name, value in options.items() if value is not None])
        return approach.navigate_dataset(dataset, None if out is None else Path(out), force, progress)
    data = as_dataset(dataset)
    settings = validated(EstimatorOptions, options, "the estimator's options")
    checkpoint = None if out is None else _claim_for_dataset(Path(out), "estimate", data, settings, force)
    solution = estimate_gravity(data, settings, progress, checkpoint)
    if out is not None:
        solution = write_mapped_solution(Path(out), solution)
        write_solution_report(Path(out) / "report.html", solution, data)
    return solution


def reconstruct(
    dataset: str | Path | Dataset,
    out: str | Path | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> Solution:
    """Return a `Solution` from structure from motion alone: camera poses and landmarks, and no gravity field.

    Poses are in the ICRF and landmarks are body-fixed, both in km. No orbit constrains the poses.
    """
    data = as_dataset(dataset)
    checkpoint = None if out is None else _claim_for_dataset(Path(out), "reconstruct", data, None, force)
    solution = reconstruct_scene(data, progress, checkpoint)
    if out is not None:
        write_solution(Path(out), solution)
    return solution


def register(
    dataset: str | Path | Dataset,
    maplets: str | Path,
    out: str | Path | None = None,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> Dataset:
    """Find the maplets of a solution in new pictures, and return their measurements as a dataset for `estimate`.

    `dataset` holds the pictures, and `maplets` is the folder of the solution or of its run.
    """
    data, folder = as_dataset(dataset), solution_folder(maplets)
    files = maplet_files(folder)
    if out is not None:
        inputs = fingerprint([data.description, data.frames.dataset_columns], [*data.image_paths, *files])
        claim(Path(out), "register", inputs, force, [*dataset_files(data), *files])
    measured = register_pictures(data, folder, progress)
    if out is not None:
        write_dataset(Path(out), measured)
    return measured


def fit_orbit(
    positions: str | Path,
    body: str | Path,
    out: str | Path | None = None,
    *,
    axes: str | None = None,
    force: bool = False,
    progress: Progress = silent,
    **options: Any,
) -> Solution:
    """Fit an orbit to positions in a CSV table, an OEM or an SPK, and return the `Solution` with its gravity field.

    `body` is a built-in name, or a file like `dataset.toml`. `options` are those of `estimate`. `axes` are those of a
    table: icrf, ecliptic, body-equator or body-fixed. Unless they are stated, the fit fails if others suit far better.
    """
    description = describe_body(body)
    table = read_positions(positions, description.body.name)
    if axes is not None:
        table = table.in_icrf(checked_axes(axes, "--axes"), description.body.rotation, positions)
    settings = validated(EstimatorOptions, options, "the estimator's options")
    check_inputs(table, description, settings)
    if out is not None:
        claim(
            Path(out),
            "fit-orbit",
            fingerprint([description, settings, *filter(None, [axes])], [positions]),
            force,
            [positions, body],
        )
    solution = gravity_from_positions(table, description, settings, progress, axes is not None)
    if out is not None:
        solution = write_mapped_solution(Path(out), solution)
        write_solution_report(Path(out) / "report.html", solution)
    return solution


def score(solution: str | Path | Solution, truth: str | Path, out: str | Path | None = None) -> Comparison:
    """Return a `Comparison` of a solution with the truth: the errors of its field, trajectory and landmarks.

    `truth` is a `truth` folder, that of a run, or any gravity file, which scores the field alone. The true field is
    first brought to the solution's degree, reference radius and body frame. `out` is a JSON file for the score.
    """
    if not isinstance(solution, Solution):
        refuse_swapped(Path(solution), Path(truth))
    comparison = compare(as_solution(solution), Reference.read(Path(truth)))
    if out is not None:
        write_json(out, comparison.score)
    return comparison


def _simulate_orbit(scenario: Scenario, out: Path, force: bool, progress: Progress) -> Simulation:
    files = [scenario.gravity.file, scenario.shape.source, *scenario.orbit_files]
    older = as_before_imitation(scenario)
    if older != scenario and scenario.landmarks.level != "pixels" and inputs_in(out) == _identity(older, files):
        warnings.warn(f"{out} holds independent draws, so they are kept. Set landmarks.draws to change.", stacklevel=2)
        scenario = older
    simulation = imitation.simulate(scenario)
    for flight in simulation.truth.flights:
        if not flight.phase.orbit.is_circular and (notice := brillouin_notice(scenario, flight)):
            warnings.warn(notice, stacklevel=2)
        if miss := flight.file_miss:
            close = f"The orbit flown lies {miss.rms_km:.3g} km RMS from its file, and {miss.most_km:.3g} km at most."
            warnings.warn(file_notice(flight) or close, stacklevel=2)
    _claim_for_scenario(out, scenario, files, force)
    return write_simulation(simulation, out, progress)


def _simulate_approach(scenario: Scenario, out: Path, force: bool, progress: Progress) -> ApproachDataset:
    truth = make_approach_truth(scenario)
    _claim_for_scenario(out, scenario, [truth.approach.star_file, scenario.shape.source], force)
    return write_approach(truth, out, progress)


def _solve_apart(method: Method, dataset: Dataset, options: EstimatorOptions, out: Path) -> Solution:
    with set_apart(dataset) as (copy, written):
        solution = method.solve(copy, options, written)
        clear(out / "solution", OUTPUTS["estimate"])  # the method's code may have changed under the same name
        shutil.copytree(written, out / "solution", dirs_exist_ok=True)
    return solution


def _claim_for_scenario(out: Path, scenario: Scenario, files: list[str | Path | None], force: bool) -> None:
    claim(out, "simulate", _identity(scenario, files), force, files)


def _identity(scenario: Scenario, files: list[str | Path | None]) -> str:
    if scenario.landmarks.level == "pixels":  # nothing is drawn, so the kind of draw does not matter
        landmarks = scenario.landmarks.model_copy(update={"draws": "independent"})
        scenario = scenario.model_copy(update={"landmarks": landmarks})
    settings = scenario.model_dump(exclude=_NOT_SIMULATED, exclude_defaults=True)
    body = scenario.body.model  # frames that were rendered while a built-in value was different must not be kept
    return fingerprint([settings, vars(body.rotation), body.elements], files)


def _claim_for_dataset(
    out: Path, job: str, dataset: Dataset, options: EstimatorOptions | None, force: bool
) -> Checkpoint:
    """Claim `out`, and return its checkpoint of tracks, which outlives a change of options but not of dataset."""
    measured = [dataset.description, dataset.frames.dataset_columns, dataset.observations, dataset.passes]
    inputs = fingerprint(measured, dataset.image_paths)
    claim(out, job, fingerprint([inputs, options, dataset.catalogue]), force, dataset_files(dataset))
    return Checkpoint(out / CHECKPOINT_NAME, f"{version('gravicam')} {inputs}")
