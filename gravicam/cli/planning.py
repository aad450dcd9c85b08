"""The command that plans an orbit."""

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

import gravicam
from gravicam.cli.app import Assignments, Force, Out, ScenarioName, Seed, Sweeps, app, overrides_of
from gravicam.cli.inputs import check_scenario

if TYPE_CHECKING:
    from gravicam.planning.result import Plan


@app.command
def plan(
    scenario: ScenarioName,
    /,
    *,
    out: Out,
    seed: Seed = None,
    assignments: Assignments = None,
    sweep: Sweeps = None,
    require_degree: Annotated[int | None, Parameter(help="Search for orbits that resolve this degree.")] = None,
    require_resolution_km: Annotated[
        float | None, Parameter(help="Search for orbits that resolve this half wavelength.")
    ] = None,
    min_altitude_km: Annotated[float | None, Parameter(help="Search: the lowest altitude allowed.")] = None,
    max_days: Annotated[float | None, Parameter(help="Search: the most days in orbit.")] = None,
    max_tracking_hours: Annotated[float | None, Parameter(help="Search: the most tracking hours a day.")] = None,
    no_eclipse: Annotated[bool, Parameter(help="Search: allow no eclipse.")] = False,
    max_impact_chance: Annotated[float | None, Parameter(help="Search: the most chance of impact, 0 to 1.")] = None,
    site: Annotated[
        str | None,
        Parameter(help="LAT,LON east: give, or search for, the resolution there.", allow_leading_hyphen=True),
    ] = None,
    ellipses: Annotated[bool, Parameter(help="Search: try ellipses too, as is always done for a site.")] = False,
    force: Force = False,
) -> int:
    check_scenario(scenario, seed, assignments)
    from gravicam.cli import terminal

    with terminal.progress_bars() as progress:
        result = gravicam.plan(
            scenario,
            out,
            seed=seed,
            overrides=overrides_of(assignments),
            sweep=sweep,
            force=force,
            progress=progress,
            require_degree=require_degree,
            require_resolution_km=require_resolution_km,
            min_altitude_km=min_altitude_km,
            max_days=max_days,
            max_tracking_hours=max_tracking_hours,
            no_eclipse=no_eclipse,
            max_impact_chance=max_impact_chance,
            site=site,
            ellipses=ellipses,
        )
    _show(result)
    terminal.note(f"Wrote {out / 'report.html'}")
    if result.failure:
        terminal.note(f"Failed: {result.failure}")
    return 1 if result.failure else 0


def _show(result: "Plan") -> None:
    from gravicam.cli import terminal
    from gravicam.reports import plan_tables
    from gravicam.reports.budget import budget_sentence

    if result.rows:
        table = plan_tables.sweep_table(result)
        terminal.show_table(table.columns, table.rows)
        if result.best:
            terminal.console().print(f"{table.caption}\nBest: {plan_tables.as_flags(result.best)}")
        for remark in plan_tables.remarks(result):
            terminal.note(remark)
    elif result.case:
        figures = [(each.label, each.value, each.detail) for each in plan_tables.headlines(result.figures)]
        terminal.show_table(("Forecast", "", ""), figures)
        if result.degree_strength:
            terminal.console().print(str(result.degree_strength))
        if budget := result.case.forecast.error_budget:
            terminal.console().print(budget_sentence(budget))
        table = plan_tables.orbit_table(result.case)
        terminal.show_table(table.columns, table.rows)
        terminal.warn(result.figures["warnings"])
