"""Commands that simulate, estimate and score."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import gravicam
from gravicam.cli.app import Assignments, DatasetFolder, Degree, Force, Method, Out, ScenarioName, Seed, app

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
    method: Annotated[
        str | None,
        Parameter(help="joint, two-step, file.py:function, module:function, or a command with {dataset} {out}."),
    ] = None,
    force: Force = False,
) -> int:
    """Simulate a scenario, estimate its gravity field, and score it."""
    from gravicam.cli import terminal
    from scenarios.loading import parse_overrides

    overrides = parse_overrides(assignments or ())
    if (settings := gravicam.load_scenario(scenario, seed, overrides)).approach:
        from gravicam.cli import approach

        return approach.run(settings, out, force, {"--method": method})
    with terminal.progress_bars() as progress:
        result = gravicam.run(
            scenario, out, seed=seed, overrides=overrides, method=method, force=force, progress=progress
        )
    return terminal.show_solution(result.solution, result.comparison, out / "report.html")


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
    """Write a scenario's dataset and its truth."""
    from gravicam.cli import terminal
    from scenarios.loading import parse_overrides

    overrides = parse_overrides(assignments or ())
    if (settings := gravicam.load_scenario(scenario, seed, overrides)).approach:
        from gravicam.cli import approach

        approach.simulate(settings, out, force)
        return
    with terminal.progress_bars() as progress:
        done = gravicam.simulate(scenario, out, seed=seed, overrides=overrides, force=force, progress=progress)
    terminal.note(
        f"Wrote a dataset of {len(done.dataset.frames)} frames to {out / 'dataset'}, and its truth beside it."
    )


@app.command
def estimate(
    dataset: DatasetFolder,
    /,
    *,
    out: Out,
    degree: Degree = None,
    method: Method = None,
    landmarks: Annotated[Literal["features", "maplets"] | None, Parameter(help="Default: features.")] = None,
    tracklet_frames: Annotated[int | None, Parameter(help="Two-step: frames in a tracklet. Default: 3.")] = None,
    integrator: Annotated[Literal["euler", "accurate"] | None, Parameter(help="Two-step. Default: euler.")] = None,
    assignments: Options = None,
    force: Force = False,
) -> int:
    """Recover the gravity field from a dataset alone."""
    from gravicam.cli import terminal
    from smallbody.dataset.approach import is_approach_dataset

    options = _options(
        assignments,
        degree=degree,
        method=method,
        landmarks=landmarks,
        tracklet_frames=tracklet_frames,
        integrator=integrator,
    )
    if is_approach_dataset(dataset):
        from gravicam.cli import approach

        return approach.estimate(dataset, out, force, options)
    with terminal.progress_bars() as progress:
        solution = gravicam.estimate(dataset, out, force=force, progress=progress, **options)
    return terminal.show_solution(solution, None, out / "report.html")


@app.command
def reconstruct(dataset: DatasetFolder, /, *, out: Out, force: Force = False) -> int:
    """Structure from motion alone: poses and landmarks."""
    from gravicam.cli import terminal

    with terminal.progress_bars() as progress:
        solution = gravicam.reconstruct(dataset, out, force=force, progress=progress)
    return terminal.show_solution(solution, None, out / "landmarks.ply")


@app.command
def register(
    dataset: DatasetFolder,
    /,
    *,
    maplets: Annotated[Path, Parameter(help="A solution made with --landmarks maplets.")],
    out: Out,
    force: Force = False,
) -> None:
    """Find existing maplets in new pictures, and write their measurements as a dataset."""
    from gravicam.cli import terminal

    with terminal.progress_bars() as progress:
        measured = gravicam.register(dataset, maplets, out, force=force, progress=progress)
    terminal.note(
        f"Wrote {measured.counts['landmark']:,} measurements to {out}. `gravicam estimate` takes it from here."
    )


@app.command
def fit_orbit(
    positions: Annotated[Path, Parameter(help="A CSV table, an OEM or an SPK.")],
    /,
    *,
    body: Annotated[str, Parameter(help="vesta, ceres, or a TOML file with the [body] of a dataset.")],
    out: Out,
    degree: Annotated[int | None, Parameter(help="The highest degree to report. Default: 8.")] = None,
    assignments: Options = None,
    force: Force = False,
) -> int:
    """Recover the gravity field from positions alone, and find the burns among them."""
    from gravicam.cli import terminal

    options = _options(assignments, degree=degree)
    with terminal.progress_bars() as progress:
        solution = gravicam.fit_orbit(positions, body, out, force=force, progress=progress, **options)
    return terminal.show_solution(solution, None, out / "report.html")


@app.command
def score(
    solution: Annotated[Path, Parameter(help="A folder that holds gravity.gfc.")],
    truth: Annotated[Path, Parameter(help="A truth folder, or any gravity file.")],
    /,
    *,
    out: Annotated[Path | None, Parameter(help="A JSON file for the score.")] = None,
) -> int:
    """Set a solution against a truth."""
    from gravicam.cli import terminal
    from smallbody.formats.files import write_json

    found = gravicam.read_solution(solution)
    comparison = gravicam.score(found, truth)
    if out:
        write_json(out, comparison.score)
    return terminal.show_solution(found, comparison, out)


def _options(assignments: list[str] | None, **flags: object) -> dict[str, Any]:
    from scenarios.loading import parse_overrides

    options = {key.removeprefix("estimator."): value for key, value in parse_overrides(assignments or ()).items()}
    return options | {key: value for key, value in flags.items() if value is not None}
