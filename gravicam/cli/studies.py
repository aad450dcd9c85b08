"""The command that runs a Monte Carlo study."""

from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

import gravicam
from gravicam.cli.app import METHOD_HELP, Assignments, Force, Out, Seed, Sweeps, Timeout, app, overrides_of
from gravicam.cli.inputs import check_scenario
from smallbody.errors import InputError

if TYPE_CHECKING:
    from gravicam.studies.replay import Replay
    from gravicam.studies.result import Study

_FAILURES_SHOWN = 5


@app.command
def montecarlo(
    scenario: Annotated[str | None, Parameter(help="A preset's name or a TOML file. --replay needs none.")] = None,
    /,
    *,
    out: Out,
    trials: Annotated[int, Parameter(help="Independent draws, at each sweep point.")] = 100,
    level: Annotated[
        Literal["measurements", "pixels"], Parameter(help="Draw landmark measurements, or render pictures.")
    ] = "measurements",
    method: Annotated[list[str] | None, Parameter(json_list=False, help=f"{METHOD_HELP} Repeat it to compare.")] = None,
    timeout_s: Timeout = None,
    sweep: Sweeps = None,
    scheduler: Annotated[str | None, Parameter(help="A Dask scheduler's address. Default: a local cluster.")] = None,
    workers: Annotated[int | None, Parameter(help="Local processes; 1 needs no Dask. Default: one a core.")] = None,
    replay: Annotated[int | None, Parameter(help="Rerun this trial of the study in --out, and keep its files.")] = None,
    point: Annotated[int, Parameter(help="Replay: the sweep point.")] = 0,
    seed: Seed = None,
    assignments: Assignments = None,
    force: Force = False,
) -> int:
    if scenario is not None and replay is None:
        check_scenario(scenario, seed, assignments)
    from gravicam.cli import terminal

    if replay is not None:
        with terminal.progress_bars() as progress:
            replays = gravicam.replay(
                out, replay, point=point, methods=method or (), timeout_s=timeout_s, progress=progress
            )
        return _show_replays(replays)
    if scenario is None:
        raise InputError("Name a scenario, as in `gravicam montecarlo demo --out DIR`.")
    with terminal.progress_bars() as progress:
        study = gravicam.montecarlo(
            scenario,
            out,
            trials=trials,
            level=level,
            methods=method or (),
            timeout_s=timeout_s,
            sweep=sweep,
            scheduler=scheduler,
            workers=workers,
            seed=seed,
            overrides=overrides_of(assignments),
            force=force,
            progress=progress,
        )
    _show(study)
    terminal.note(f"Wrote {out / 'report.html'}")
    if study.all_failed:
        terminal.note("Failed: no trial succeeded.")
    return int(study.all_failed)


def _show(study: "Study") -> None:
    from gravicam.cli import terminal
    from gravicam.reports import study_tables

    summary = study.summary
    for table in filter(None, (study_tables.overview_table(summary), study_tables.comparison_table(summary))):
        terminal.show_table(table.columns, table.rows)
        terminal.console().print(table.caption)
    for each in summary["failures"][:_FAILURES_SHOWN]:
        terminal.note(f"Trial {each['trial']} failed ({study_tables.title(summary, each)}): {each['cause']}")
        terminal.note(f"  Replay it: {each['replay']}")
    if (more := len(summary["failures"]) - _FAILURES_SHOWN) > 0:
        terminal.note(f"{more} more failures are in trials.csv.")
    for remark in study_tables.remarks(summary):
        terminal.note(f"Note: {remark}")


def _show_replays(replays: "list[Replay]") -> int:
    from gravicam.cli import terminal
    from gravicam.reports.page import number
    from gravicam.studies.figures import z_rms

    for each in replays:
        outcome = each.outcome
        if each.traceback:
            terminal.note(each.traceback)
        verdict = outcome.failure or f"solved; error ÷ sigma {number(z_rms([outcome]), '.2f')} RMS"
        terminal.console().print(f"Trial {outcome.trial}, seed {outcome.seed}, {outcome.method}: {verdict}")
        report = each.folder / "report.html"
        terminal.note(f"Wrote {report if report.exists() else each.folder}")
    return int(any(each.outcome.failure for each in replays))
