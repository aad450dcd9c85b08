"""The tables of a study, for its report and for the terminal."""

from typing import Any

from gravicam.reports.page import MISSING, Table, number
from gravicam.studies.figures import GAUSSIAN_COVERAGE, Figures
from gravicam.studies.intervals import Estimate
from gravicam.sweeps import label

Summary = dict[str, Any]
_FEW_TRIALS, _MOST_FAILURES = 20, 200


def title(summary: Summary, row: Figures) -> str:
    """The method, and the sweep point if there is one."""
    return ", ".join(filter(None, (row["method"], label(summary["points"][row["point"]]["values"]))))


def span(estimate: Estimate, form: str = ".3g") -> str:
    if estimate["low"] is None:
        return ""
    return f"{number(estimate['low'], form) if estimate['low'] else 0} to {number(estimate['high'], form)}"


def bracketed(estimate: Estimate, form: str = ".3g") -> str:
    return number(estimate["value"], form) + (f" ({ends})" if (ends := span(estimate, form)) else "")


def nees_band(nees: Figures) -> str:
    return f"{nees['expected_low']:.2f} to {nees['expected_high']:.2f}"


def remarks(summary: Summary) -> list[str]:
    lines = [
        f"There is no bound{' at ' * bool(point['values'])}{label(point['values'])}: {point['remark']}"
        for point in summary["points"]
        if point["remark"]
    ]
    if any(0 < row["trials"] - row["failed"] < _FEW_TRIALS for row in summary["results"]):
        lines.append(f"With fewer than {_FEW_TRIALS} solved trials, the intervals are rough.")
    if summary["trials_stored"] > summary["trials"]:
        lines.append(f"These figures use {summary['trials']} of the {summary['trials_stored']} trials in the folder.")
    return lines


def overview_table(summary: Summary) -> Table:
    rows = [
        (
            title(summary, row),
            f"{row['failed']} of {row['trials']}",
            number(row["degree"], "d"),
            bracketed(row["z_rms"]),
            f"{row['nees']['value']:.3g} [{nees_band(row['nees'])}]" if row["nees"] else MISSING,
            bracketed(row["error_over_bound"]),
        )
        for row in summary["results"]
    ]
    caption = (
        "Round brackets hold 95% confidence intervals over trials. NEES is per degree of freedom; square brackets "
        "hold the chi-square interval in which an honest covariance puts it 19 times in 20."
    )
    return Table("Accuracy", ("Method", "Failed", "Degree", "Error ÷ sigma", "NEES", "Error ÷ bound"), rows, caption)


def coverage_table(summary: Summary) -> Table:
    rows = [
        (title(summary, row), *(bracketed(each, ".1%") for each in (*row["coverage"].values(), row["failure_rate"])))
        for row in summary["results"]
    ]
    rows.append(("Honest Gaussian sigmas", *(f"{share:.1%}" for share in GAUSSIAN_COVERAGE.values()), ""))
    return Table("Coverage and failures", ("Method", "Within 1σ", "Within 2σ", "Within 3σ", "Failure rate"), rows)


def comparison_table(summary: Summary) -> Table | None:
    rows = [
        (
            title(summary, row),
            row["baseline"],
            number(row["degree"], "d"),
            bracketed(row["error_ratio"]),
            f"{row['wins']} of {row['pairs']}",
            number(row["sign_test_p"], ".2g"),
        )
        for row in summary["comparisons"]
    ]
    columns = ("Method", "Against", "To degree", "Ratio of RMS errors", "Better in", "Sign test p")
    caption = "On the draws that both solved and the degrees that both report. Below 1, the method is the better."
    return Table("Paired comparison", columns, rows, caption, text_columns=2) if rows else None


def comparison_degree_table(summary: Summary) -> Table | None:
    rows = [
        (title(summary, row), row["baseline"], str(n), bracketed(ratio))
        for row in summary["comparisons"]
        for n, ratio in row["error_ratio_by_degree"].items()
    ]
    columns = ("Method", "Against", "Degree", "Ratio of RMS errors")
    return Table("Paired comparison by degree", columns, rows, text_columns=2, folded=True) if rows else None


def failure_table(summary: Summary) -> Table | None:
    failures = summary["failures"]
    rows = [
        (str(each["trial"]), title(summary, each), str(each["seed"]), each["cause"], each["replay"])
        for each in failures[:_MOST_FAILURES]
    ]
    caption = f"{len(rows)} of {len(failures)} are shown, and trials.csv has all. Errors describe solved trials only."
    columns = ("Trial", "Method", "Seed", "Cause", "To replay it")
    return Table("Failed trials", columns, rows, caption, text_columns=5) if rows else None


def degree_table(result: Figures) -> Table:
    rows = [
        (
            str(n),
            *(bracketed(row[key], ".1e") for key in ("bias_rms", "scatter")),
            number(row["bound_rms"], ".1e"),
            *(bracketed(row[key]) for key in ("error_over_bound", "z_rms")),
        )
        for n, row in result["by_degree"].items()
    ]
    caption = "RMS over a degree's coefficients. A bias whose interval starts at zero may be chance."
    return Table("By degree", ("Degree", "Bias", "Scatter", "Bound", "Error ÷ bound", "Error ÷ sigma"), rows, caption)


def coefficient_table(result: Figures) -> Table:
    rows = [
        (
            name,
            *(bracketed(row[key], ".2e") for key in ("bias", "scatter")),
            *(number(row[key], ".2e") for key in ("sigma", "bound")),
        )
        for name, row in result["by_coefficient"].items()
    ]
    rows.append(("GM, km³/s²", *(bracketed(result[f"gm_{key}_km3_s2"], ".2e") for key in ("bias", "scatter")), "", ""))
    return Table("By coefficient", ("Coefficient", "Bias", "Scatter", "Formal sigma", "Bound"), rows, folded=True)
