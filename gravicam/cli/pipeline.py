"""Commands that simulate, estimate and score."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import gravicam
from gravicam.cli import inputs
from gravicam.cli.app import (
    METHOD_HELP,
    Assignments,
    Axes,
    DatasetFolder,
    Force,
    Out,
    ScenarioName,
    Seed,
    SolutionFolder,
    Timeout,
    app,
    options_of,
    overrides_of,
)

Options = Annotated[
    list[str] | None,
    Parameter(name="--set", json_list=False, help="Set a key of [estimator], as key=value. May be repeated."),
]


@app.command
def run(
    scenario: ScenarioName,
    /,
    *,
    out: Out,
    seed: Seed = None,
    assignments: Assignments = None,
    method: Annotated[str | None, Parameter(help=METHOD_HELP)] = None,
    timeout_s: Timeout = None,
    force: Force = False,
) -> int:
    inputs.check_scenario(scenario, seed, assignments)
    from gravicam.cli import terminal

    with terminal.progress_bars() as progress:
        result = gravicam.run(
            scenario,
            out,
            seed=seed,
            overrides=overrides_of(assignments),
            method=method,
            timeout_s=timeout_s,
            force=force,
            progress=progress,
        )
    if result.comparison:
        terminal.show_solution(result.solution, result.comparison)
    else:
        terminal.show_approach(result.solution, result.score)
    return terminal.conclude(result.solution, out / "report.html")


@app.command
def simulate(
    scenario: ScenarioName,
    /,
    *,
    out: Out,
    seed: Seed = None,
    assignments: Assignments = None,
    force: Force = False,
) -> None:
    inputs.check_scenario(scenario, seed, assignments)
    from gravicam.cli import terminal

    overrides = overrides_of(assignments)
    with terminal.progress_bars() as progress:
        done = gravicam.simulate(scenario, out, seed=seed, overrides=overrides, force=force, progress=progress)
    terminal.note(f"Wrote a dataset of {done.frame_count} frames to {done.dataset_folder}, and its truth beside it.")


@app.command
def estimate(
    dataset: DatasetFolder,
    /,
    *,
    out: Out,
    degree: Annotated[int | None, Parameter(help="The highest to report. Default: past what the data resolve.")] = None,
    method: Annotated[Literal["joint", "two-step"] | None, Parameter(help="Default: joint.")] = None,
    landmarks: Annotated[Literal["features", "maplets"] | None, Parameter(help="Default: features.")] = None,
    tracklet_frames: Annotated[int | None, Parameter(help="Two-step: frames in a tracklet. Default: 3.")] = None,
    integrator: Annotated[Literal["euler", "accurate"] | None, Parameter(help="Two-step. Default: euler.")] = None,
    assignments: Options = None,
    force: Force = False,
) -> int:
    flags = {"degree": degree, "method": method, "landmarks": landmarks, "tracklet_frames": tracklet_frames}
    options = _options(estimate, assignments, **flags, integrator=integrator)
    if not isinstance(data := inputs.opened(dataset), Path):
        inputs.check_options(options)
    from gravicam.cli import terminal

    with terminal.progress_bars() as progress:
        solution = gravicam.estimate(
            data, out, force=force, progress=progress, **options_of(gravicam.estimate, options)
        )
    if solution.summary.get("kind") == "approach":
        terminal.show_approach(solution)
    else:
        terminal.show_solution(solution)
    return terminal.conclude(solution, out / "report.html")


@app.command
def reconstruct(dataset: DatasetFolder, /, *, out: Out, force: Force = False) -> int:
    data = inputs.opened(dataset)
    from gravicam.cli import terminal

    with terminal.progress_bars() as progress:
        solution = gravicam.reconstruct(data, out, force=force, progress=progress)
    terminal.show_solution(solution)
    return terminal.conclude(solution, out / "landmarks.ply")


@app.command
def register(
    dataset: DatasetFolder,
    /,
    *,
    maplets: Annotated[Path, Parameter(help="A solution made with --landmarks maplets.")],
    out: Out,
    force: Force = False,
) -> None:
    data = inputs.opened(dataset)
    from gravicam.cli import terminal

    with terminal.progress_bars() as progress:
        measured = gravicam.register(data, maplets, out, force=force, progress=progress)
    terminal.note(
        f"Wrote {measured.counts['landmark']:,} measurements to {out}. `gravicam estimate` takes it from here."
    )


@app.command
def fit_orbit(
    positions: Annotated[Path, Parameter(help="A CSV table, an OEM or an SPK.")],
    /,
    *,
    body: Annotated[str, Parameter(help="vesta, ceres, eros, psyche, bennu, or a TOML file with a dataset's [body].")],
    out: Out,
    degree: Annotated[int | None, Parameter(help="The highest degree to report. Default: 8.")] = None,
    axes: Axes = None,
    assignments: Options = None,
    force: Force = False,
) -> int:
    inputs.check_options(options := _options(fit_orbit, assignments, degree=degree))
    inputs.check_positions(positions, body)
    from gravicam.cli import terminal

    with terminal.progress_bars() as progress:
        solution = gravicam.fit_orbit(positions, body, out, axes=axes, force=force, progress=progress, **options)
    terminal.show_solution(solution)
    return terminal.conclude(solution, out / "report.html")


@app.command
def score(
    solution: SolutionFolder,
    truth: Annotated[Path, Parameter(help="A truth folder, that of a whole run, or any gravity file.")],
    /,
    *,
    out: Annotated[Path | None, Parameter(help="A JSON file for the score.")] = None,
) -> int:
    from gravicam.arguments.stored import as_solution
    from gravicam.cli import terminal

    comparison, found = gravicam.score(solution, truth, out), as_solution(solution)
    terminal.show_solution(found, comparison)
    return terminal.conclude(found, out)


def _options(command: Callable[..., object], assignments: list[str] | None, **flags: object) -> dict[str, Any]:
    settings = {key.removeprefix("estimator."): value for key, value in overrides_of(assignments).items()}
    options_of(command, {key: value for key, value in settings.items() if key not in flags})
    return settings | {key: value for key, value in flags.items() if value is not None}
