"""The report of a Monte Carlo study."""

from collections.abc import Iterator
from pathlib import Path

from gravicam.reports import study_pictures as pictures
from gravicam.reports import study_tables as tables
from gravicam.reports.page import Block, Headline, Notice, Page, Section, write_page
from gravicam.studies.figures import Figures
from gravicam.studies.intervals import estimate
from gravicam.studies.result import Study

_MOST_DETAILED = 12  # methods × sweep points; summary.json has the rest


def write_study_report(path: Path | str, study: Study) -> None:
    """Write one self-contained page: all methods side by side, then each in detail."""
    summary, scenario = study.summary, study.design.variants[0].scenario
    overview = [tables.overview_table(summary), tables.coverage_table(summary), pictures.sweep_picture(summary)]
    sections = [
        Section("Overview", [*overview, _about_the_bound(study)]),
        Section("On the same draws", [tables.comparison_table(summary), tables.comparison_degree_table(summary)]),
        Section("Failures", [tables.failure_table(summary)]),
    ]
    for result in [each for each in summary["results"] if each["degree"]][:_MOST_DETAILED]:
        blocks: list[Block | None] = [
            pictures.error_picture(result),
            tables.degree_table(result),
            pictures.consistency_picture(study.outcomes[result["point"], result["method"]]),
            pictures.coefficient_picture(result),
            tables.coefficient_table(result),
        ]
        sections.append(Section(tables.title(summary, result), blocks))
    first = summary["results"][0]
    subtitle = (
        f"{first['trials']} trials at the level of {summary['level']}, from seed {summary['seed']}. "
        f"Headline figures: {tables.title(summary, first)}."
    )
    title = f"Monte Carlo study of {scenario.body.model.name}"
    write_page(path, Page(title, subtitle, list(_notices(study)), _headlines(first), sections))


def _headlines(result: Figures) -> list[Headline]:
    z, ratio, j2 = result["z_rms"], result["error_over_bound"], tables.j2_error(result)
    nees = tables.with_band(result["nees"]) if result["nees"] else estimate()
    expected = f"expected {tables.span(nees)}" if result["nees"] else ""
    return [
        Headline("Failed", f"{result['failed']} of {result['trials']}", tables.span(result["failure_rate"], ".1%")),
        Headline("J2 error, RMS", tables.figure(*j2), tables.span(*j2)),
        Headline("Error ÷ sigma, RMS", tables.figure(z), _over(result["degree"], tables.span(z))),
        Headline("NEES per degree of freedom", tables.figure(nees), expected),
        Headline("Error ÷ bound, RMS", tables.figure(ratio), _over(result["bound_degree"], tables.span(ratio))),
    ]


def _over(degree: int | None, detail: str) -> str:
    return "; ".join(filter(None, (detail, f"to degree {degree}" if degree else "")))


def _notices(study: Study) -> Iterator[Notice]:
    summary = study.summary
    if failures := summary["failures"]:
        total = summary["trials"] * len(summary["methods"])
        lines = [f"The first: {failures[0]['cause']}", f"Replay it: {failures[0]['replay']}"]
        yield Notice(
            "failure" if study.all_failed else "warning", f"{len(failures)} of {total} solutions failed", lines
        )
    if doubts := [
        f"{tables.title(summary, row)}: {nees['value']:.3g}, so the covariance looks too "
        + ("small." if nees["value"] > 1.0 else "large.")
        for row in summary["results"]
        if (nees := row["nees"]) and not nees["consistent"]
    ]:
        yield Notice("warning", "NEES per degree of freedom is outside its 95% interval", doubts[:_MOST_DETAILED])
    remarks = tables.remarks(summary)
    if len(summary["results"]) > _MOST_DETAILED:
        remarks.append(f"At most {_MOST_DETAILED} results are shown in detail. summary.json has them all.")
    if remarks:
        yield Notice("note", "Notes", remarks)


def _about_the_bound(study: Study) -> Notice:
    lines = [
        "It is the formal sigma that gravicam plan forecasts for the scenario, without plan.sigma_scale.",
        "Priors, such as Kaula's rule, make it the Bayesian bound. That holds on average over fields drawn from the "
        "prior, so errors can fall below it where the true field is the same in every trial, or weaker than the prior.",
        "A fixed field also turns the prior's pull into bias: compare the whole error, not the scatter alone.",
    ]
    if study.design.level == "pixels":
        lines.append("At the level of pixels it is the bound for the [landmarks] stand-in, not for the pictures.")
    return Notice("note", "The Cramér–Rao bound", lines)
