"""The job behind `gravicam plan`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from estimator.solution.strength import STRENGTH_FILE, write_strength
from gravicam.arguments.folders import claim, fingerprint, inputs_in
from gravicam.arguments.sweeps import Point, SweepLike, expand, parse_sweep
from gravicam.planning.candidates import candidates
from gravicam.planning.cases import Case, Row, evaluate, evaluate_all
from gravicam.planning.result import Plan, write_sweep_csv
from gravicam.planning.search import Goal, ranked
from gravicam.planning.site import Site, SiteLike
from gravicam.reports.plan import write_plan_report
from scenarios.loading import base_description, load_scenario, preset_names
from scenarios.schema import Scenario
from scenarios.sizing import as_before_imitation
from sim.true_field import true_field
from smallbody.formats.files import write_json
from smallbody.formats.settings import validated
from smallbody.numerics.workers import Progress, silent

_NEWER_GOALS = ("max_impact_chance", "site", "ellipses")  # unset, they leave a stored search's fingerprint as it was


def plan(
    scenario: str | Path | Scenario,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    sweep: SweepLike = None,
    require_degree: int | None = None,
    require_resolution_km: float | None = None,
    min_altitude_km: float | None = None,
    max_days: float | None = None,
    max_tracking_hours: float | None = None,
    no_eclipse: bool = False,
    max_impact_chance: float | None = None,
    site: SiteLike = None,
    ellipses: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> Plan:
    """Forecast by covariance analysis how well a scenario would determine gravity, and return the `Plan`.

    It gives formal sigmas and the resolved degree, and each orbit's altitude, eclipses, coverage and resonances.
    No field is fitted, and only the sample that calibrates the tracker is rendered. With `out`, it writes `plan.json`,
    `degree_strength.csv`, a report and any `sweep.csv`.

    `sweep` maps dotted keys to lists of values. `require_degree` or `require_resolution_km` (a half wavelength) makes
    the plan a search, within the limits that follow them; `max_tracking_hours` is a day's. A sweep or a search that
    finds nothing is returned too, so look at `failure`.

    `site` is a latitude and an east longitude in degrees. The plan then gives the resolution there, and a search
    requires it there and not over the whole body. A search tries ellipses too if it has a site, or if `ellipses` is
    true.
    """
    settings = load_scenario(scenario, seed, overrides)
    settings.require_orbit()
    goal = {
        "require_degree": require_degree,
        "require_resolution_km": require_resolution_km,
        "min_altitude_km": min_altitude_km,
        "max_days": max_days,
        "max_tracking_hours": max_tracking_hours,
        "no_eclipse": no_eclipse,
        "max_impact_chance": max_impact_chance,
        "ellipses": ellipses,
    }
    wanted, place = validated(Goal, goal, "the search"), Site.of(site)
    search = None if wanted == Goal() else wanted.model_copy(update={"site": place})
    points = expand(settings, parse_sweep(sweep))
    if search:
        points = candidates(settings, points, search)
    scenarios = [settings, *(point.scenario for point in points)]
    for each in {each.gravity.file: each for each in scenarios}.values():
        true_field(each)  # an unreadable file is bad input, and not an outcome
    if out is not None:
        named = (name for each in scenarios for name in (each.gravity.file, each.shape.source, *each.orbit_files))
        files = dict.fromkeys(named)
        claim(Path(out), "plan", _identity(Path(out), scenario, scenarios, search, list(files)), force, files)
    result = _swept(settings, points, search, place, progress) if points else _single(settings, place, progress)
    result = _with_stand_in_named(result)
    if out is not None:
        write_json(Path(out) / "plan.json", result.summary)
        if result.degree_strength:
            write_strength(Path(out) / STRENGTH_FILE, result.degree_strength)
        if result.rows:
            write_sweep_csv(Path(out) / "sweep.csv", result)
        write_plan_report(Path(out) / "report.html", result, _best_case(result, points, progress))
    return result


def _identity(
    out: Path, source: str | Path | Scenario, scenarios: list[Scenario], search: Goal | None, files: list[Any]
) -> str:
    """Return the plan's fingerprint, or the one in `out` if an earlier release made that from the same inputs.

    Releases up to 0.2 had only independent draws, and 0.1 gave a scenario its base's description.
    """
    goal = search and search.model_dump(exclude={key for key in _NEWER_GOALS if not getattr(search, key)})

    def digest(listed: list[Scenario], description: str = "") -> str:
        described = [each.model_copy(update={"description": each.description or description}) for each in listed]
        return fingerprint([[each.model_dump(exclude_defaults=True) for each in described], goal], files)

    own, stored = digest(scenarios), inputs_in(out)
    if stored in (None, own):
        return own
    bases = [] if scenarios[0].description else preset_names() if isinstance(source, Scenario) else [source]
    older, descriptions = list(map(as_before_imitation, scenarios)), ["", *map(base_description, bases)]
    return next((old for text in descriptions if (old := digest(older, text)) == stored), own)


def _with_stand_in_named(result: Plan) -> Plan:
    """Return the plan with a warning if independent landmarks stand in for its pictures.

    Only the scenario and the best orbit get it. On every row of a sweep it would bury the other notes.
    """
    drawn = result.scenario.landmarks
    if not (
        result.case
        and drawn.level == "pixels"
        and drawn.draws == "independent"
        and len(result.case.forecast.truth.frames)
    ):
        return result
    note = (
        f"Pictures are stood in for by {drawn.per_frame} landmarks a frame, with independent errors of "
        f"{drawn.sigma_px:g} px. A run from pixels has other sigmas."
    )

    def noted(row: Row) -> Row:
        return row | {"warnings": [*row["warnings"], note]}

    best = result.best
    return replace(result, figures=noted(result.figures), rows=[noted(r) if r is best else r for r in result.rows])


def _best_case(result: Plan, points: list[Point], progress: Progress) -> Case | None:
    """Return the case that wins a search, forecast again because a search keeps only its candidates' figures."""
    if not result.best:
        return None
    scenario = next(point.scenario for point in points if point.values == result.best["values"])
    if scenario == result.scenario:
        return result.case
    progress("Drawing the best", 0, 1)
    case = evaluate(scenario, result.goal.site if result.goal else None)
    progress("Drawing the best", 1, 1)
    return case


def _single(scenario: Scenario, site: Site | None, progress: Progress) -> Plan:
    progress("Forecasting", 0, 1)
    case = evaluate(scenario, site)
    progress("Forecasting", 1, 1)
    return Plan(scenario, case, case.summary, [], None)


def _swept(scenario: Scenario, points: list[Point], goal: Goal | None, site: Site | None, progress: Progress) -> Plan:
    case, figures, rows = evaluate_all(scenario, points, site, progress)
    return Plan(scenario, case, figures, ranked(rows, goal) if goal else rows, goal)
