"""What the terminal shows: results on standard output, progress and messages on standard error."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table

from smallbody.gravity import harmonics
from smallbody.gravity.field import G_KM3_KG_S2, GravityField, rms_by_degree
from smallbody.numerics.compiled import watching_compilation
from smallbody.numerics.workers import Progress

if TYPE_CHECKING:
    from estimator.solution.contents import Solution
    from gravicam.scoring.field import Comparison

_DASH = "–"
_QUIET_S = 10.0  # between lines of progress in a log
_LEAST_DEGREE_SHOWN = 3


def console(stderr: bool = False) -> Console:
    """Return a console that reads nothing as markup, since names from users' files pass through it."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(message: str) -> None:
    """Print a message on standard error."""
    console(stderr=True).print(message)


def warn(warnings: Iterable[str]) -> None:
    """Print each warning on standard error."""
    for warning in warnings:
        note(f"Warning: {warning}")


def shown_degrees(last: int) -> list[int]:
    """Return the degrees that a table lists: 2 to 20, then every tenth, and the last."""
    return [n for n in range(2, last + 1) if n <= 20 or n % 10 == 0 or n == last]


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table of text, with all columns but the first aligned right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for place, heading in enumerate(headings):
        table.add_column(heading, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    screen = console()
    screen.width = max(screen.width, 200)  # a number must never be cut or folded
    screen.print(table)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a `progress` function that draws bars on a terminal.

    Elsewhere it prints a line as each stage begins, and at each tenth of one that is slow.
    """
    screen = console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    tasks: dict[str, TaskID] = {}
    logged: dict[str, tuple[int, float]] = {}  # the tenth and the time of each stage's last line

    def log(stage: str, done: int, total: int) -> None:
        tenth, now_s = 10 * done // max(total, 1), monotonic()
        if stage not in logged:
            screen.print(f"{stage}...")
        elif tenth != logged[stage][0] and now_s - logged[stage][1] >= _QUIET_S:
            screen.print(f"{stage}: {done:,} of {total:,}")
        else:
            return
        logged[stage] = tenth, now_s

    with Bars(*columns, console=screen, disable=not screen.is_terminal, refresh_per_second=2) as bars:

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
            bars.update(tasks[stage], completed=done, total=total)

        progress, compiled_count = draw if screen.is_terminal else log, 0

        def watch(is_done: bool) -> None:
            nonlocal compiled_count
            compiled_count += is_done
            progress("Compiling inner loops, on the first run only", compiled_count, compiled_count + (not is_done))

        with watching_compilation(watch):
            yield progress


def show_solution(solution: "Solution", comparison: "Comparison | None" = None) -> None:
    """Print a solution's coefficients, counts, error model and burns, and its errors if there is a comparison."""
    screen, summary = console(), solution.summary
    if field := solution.gravity:
        degree = min(field.degree, max(summary.get("resolved_degree") or 0, _LEAST_DEGREE_SHOWN))
        _show_coefficients(field, comparison.true if comparison else None, degree)
        if degree < field.degree:
            screen.print(f"Shown to degree {degree}. The rest, to degree {field.degree}, are in gravity.gfc.")
    if summary.get("landmarks"):
        screen.print(_scene_line(summary))
    _show_error_model(summary)
    if burns := summary.get("burns"):
        rows = [
            (b["time_utc"], f"{b['day']:.2f}", b["kind"], f"{b['delta_v_mm_s']:.1f}", f"{b['sigmas']:.0f}")
            for b in burns
        ]
        show_table(("Burn, UTC", "Day", "Kind", "Δv, mm/s", "Sigmas"), rows)
    if noise_km := summary.get("noise_km"):
        screen.print(
            "Noise: " + ", ".join(f"{axis.replace('_', '-')} {1e3 * km:.3g} m" for axis, km in noise_km.items())
        )
    if solution.gravity and "resolved_degree" in summary:
        screen.print(f"Resolved degree: {summary['resolved_degree'] if summary['resolved_degree'] > 1 else 'none'}")
    if comparison:
        _show_score(comparison.score)


def show_approach(solution: "Solution", score: dict[str, Any] | None = None) -> None:
    """Print an approach's sessions, pole and spin, with the sessions' errors if there is a score."""
    from gravicam.reports.approach import session_table

    table, found = session_table(solution.summary, score), solution.summary["rotation"]
    show_table(table.columns, table.rows)
    console().print(
        f"{table.caption}\nPole RA {found['pole_ra_deg']:.4f}° ± {found['pole_ra_sigma_deg']:.2g}°, "
        f"dec {found['pole_dec_deg']:.4f}° ± {found['pole_dec_sigma_deg']:.2g}°; "
        f"spin {found['spin_deg_per_day']:.5f}° ± {found['spin_sigma_deg_per_day']:.2g}° a day"
    )


def conclude(solution: "Solution", written: Path | None) -> int:
    """Print a solution's warnings and where it was written. Return the exit status: 0 if it converged, else 1."""
    warn(solution.warnings)
    if written:
        note(f"Wrote {written}")
    if not solution.converged:
        note("Failed: this solution cannot be trusted. The warnings above say why.")
    return 0 if solution.converged else 1


def _figure(value: float | None, form: str) -> str:
    return format(value, form) if value is not None and math.isfinite(value) else _DASH


def _show_filled_columns(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    filled = [k for k in range(len(headings)) if not rows or any(row[k] != _DASH for row in rows)]
    show_table([headings[k] for k in filled], [[row[k] for k in filled] for row in rows])


def _show_error_model(summary: Mapping[str, Any]) -> None:
    from gravicam.reports.error_model import error_size_table, sigma_table

    for table in filter(None, (error_size_table(summary), sigma_table(summary))):
        show_table(table.columns, [row for row in table.rows if row[-1] != _DASH])


def _scene_line(summary: Mapping[str, Any]) -> str:
    line = f"{summary['landmarks']:,} landmarks"
    if frames := summary.get("frames_used"):
        line = f"{frames} frames, {line}"
    if (maplets := summary.get("maplets")) is not None:
        line += f" ({maplets:,} maplets, {summary['landmarks'] - maplets:,} features)"
    if (misfit_px := _figure(summary.get("reprojection_rms_px"), ".3f")) != _DASH:
        line += f", reprojection {misfit_px} px RMS"
    return line


def _show_score(score: Mapping[str, Any]) -> None:
    screen, j2, shares = console(), score["j2_relative_error"], score["error_over_signal_by_degree"]
    verdict = f"J2 error {100 * j2:.3g}%" if math.isfinite(j2) else f"J2 error {_DASH}"
    screen.print(verdict + (f"; error ÷ sigma {score['z_rms']:.2f} RMS" if math.isfinite(score["z_rms"]) else ""))
    if known := [f"{n}: {100 * share:.3g}%" for n, share in shares.items() if math.isfinite(share)]:
        screen.print(f"Error ÷ signal by degree: {', '.join(known)}")
    if empty := [n for n, share in shares.items() if not math.isfinite(share)]:
        is_range = len(empty) > 2 and empty[-1] - empty[0] == len(empty) - 1
        named = f"{empty[0]} to {empty[-1]}" if is_range else ", ".join(map(str, empty))
        screen.print(f"The truth has no signal at degree{'s' * (len(empty) > 1)} {named}: errors there are against 0.")


def _show_coefficients(field: GravityField, true: GravityField | None, degree: int) -> None:
    terms = slice(harmonics.size(1), harmonics.size(degree))
    values = np.array([field.gm_km3_s2, *field.coefficients[terms]])
    given = 0.0 * field.coefficients if field.sigmas is None else field.sigmas
    sigmas = np.array([field.gm_sigma_km3_s2 or 0.0, *given[terms]])
    sigmas[sigmas == 0.0] = np.nan
    columns = {"Estimated": (values, ".6e"), "Sigma": (sigmas, ".2e")}
    if true is not None:
        real = np.array([true.gm_km3_s2, *true.coefficients[terms]])
        columns = {"True": (real, ".6e"), **columns}
        columns |= {"Error": (values - real, ".2e"), "Error ÷ sigma": ((values - real) / sigmas, ".1f")}
    rows = [
        [name, *(_figure(column[k], form) for column, form in columns.values())]
        for k, name in enumerate(["GM km³/s²", *harmonics.names(field.degree)[terms]])
    ]
    _show_filled_columns(["", *columns], rows)


def show_field(field: GravityField) -> None:
    """Print a field's GM, mass, J2, rotation model and RMS spectrum."""
    screen, turning = console(), field.rotation
    sigma = f" ± {field.gm_sigma_km3_s2:.2g}" if field.gm_sigma_km3_s2 else ""
    screen.print(f"{field.name or 'Field'}: degree {field.degree}, reference radius {field.radius_km:.10g} km")
    screen.print(f"GM {field.gm_km3_s2:.12g}{sigma} km³/s²; mass {field.gm_km3_s2 / G_KM3_KG_S2:.5e} kg")
    screen.print(f"J2 {field.j2:.8e} normalised, {np.sqrt(5.0) * field.j2:.8e} unnormalised")
    screen.print(
        f"Pole {turning.pole_ra_deg}°, {turning.pole_dec_deg}°; "
        f"W = {turning.prime_meridian_deg}° + {turning.spin_deg_per_day}° a day"
        if turning
        else "The file does not say which body frame it is in."
    )
    signal = rms_by_degree(field.coefficients)
    noise = None if field.sigmas is None else rms_by_degree(field.sigmas)
    degrees = shown_degrees(field.degree)
    rows = [(str(n), f"{signal[n]:.3e}", _figure(None if noise is None else noise[n] or None, ".3e")) for n in degrees]
    _show_filled_columns(("Degree", "RMS coefficient", "RMS sigma"), rows)
