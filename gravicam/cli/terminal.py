"""What the terminal shows: results on standard output, progress and messages on standard error."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bars
from rich.table import Table

from smallbody import harmonics
from smallbody.field import G_KM3_KG_S2, GravityField, rms_by_degree
from smallbody.workers import Progress

if TYPE_CHECKING:
    from estimator.solution import Solution
    from gravicam.scoring import Comparison


def console(stderr: bool = False) -> Console:
    """Names from users' files pass through here, so nothing is read as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(message: str) -> None:
    console(stderr=True).print(message)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def shown_degrees(last: int) -> list[int]:
    """All the low degrees, and enough of the rest to show the trend."""
    return [n for n in range(2, last + 1) if n <= 20 or n % 10 == 0 or n == last]


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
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
    """Bars on a terminal; elsewhere, a line as each stage begins."""
    screen = console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    tasks: dict[str, TaskID] = {}
    with Bars(*columns, console=screen, disable=not screen.is_terminal, refresh_per_second=2) as bars:

        def report(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
                if not screen.is_terminal:
                    screen.print(f"{stage}...")
            bars.update(tasks[stage], completed=done, total=total)

        yield report


def show_solution(solution: "Solution", comparison: "Comparison | None" = None) -> None:
    screen, summary = console(), solution.summary
    if solution.gravity:
        _show_coefficients(solution.gravity, comparison.true if comparison else None)
    if summary.get("landmarks"):
        screen.print(
            f"{summary.get('frames_used')} frames, {summary['landmarks']:,} landmarks, "
            f"reprojection {summary.get('reprojection_rms_px', np.nan):.3f} px RMS"
        )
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
        score = comparison.score
        shares = ", ".join(f"{n}: {100 * share:.3g}%" for n, share in score["error_over_signal_by_degree"].items())
        screen.print(f"J2 error {100 * score['j2_relative_error']:.3g}%; error ÷ sigma {score['z_rms']:.2f} RMS")
        screen.print(f"Error ÷ signal by degree: {shares}")


def show_approach(solution: "Solution", score: dict[str, Any] | None = None) -> None:
    from gravicam.reports.approach import session_table

    table, found = session_table(solution.summary, score), solution.summary["rotation"]
    show_table(table.columns, table.rows)
    console().print(
        f"{table.caption}\nPole RA {found['pole_ra_deg']:.4f}° ± {found['pole_ra_sigma_deg']:.2g}°, "
        f"dec {found['pole_dec_deg']:.4f}° ± {found['pole_dec_sigma_deg']:.2g}°; "
        f"spin {found['spin_deg_per_day']:.5f}° ± {found['spin_sigma_deg_per_day']:.2g}° a day"
    )


def conclude(solution: "Solution", written: Path | None) -> int:
    """Say whether a solution can be trusted. Returns the exit status."""
    warn(solution.warnings)
    if written:
        note(f"Wrote {written}")
    if not solution.converged:
        note("Failed: this solution cannot be trusted. The warnings above say why.")
    return 0 if solution.converged else 1


def _show_coefficients(field: GravityField, true: GravityField | None) -> None:
    def column(of: GravityField) -> list[float]:
        return [of.gm_km3_s2, *of.coefficients[4:]]

    names = ["GM km³/s²", *harmonics.names(field.degree)[4:]]
    sigmas = [
        field.gm_sigma_km3_s2 or np.nan,
        *(np.nan * field.coefficients if field.sigmas is None else field.sigmas)[4:],
    ]
    if true is None:
        rows = [
            (name, f"{value:.6e}", f"{sigma:.2e}")
            for name, value, sigma in zip(names, column(field), sigmas, strict=True)
        ]
        show_table(("", "Estimated", "Sigma"), rows)
        return
    show_table(
        ("", "True", "Estimated", "Sigma", "Error", "Error ÷ sigma"),
        (
            (
                name,
                f"{real:.6e}",
                f"{value:.6e}",
                f"{sigma:.2e}",
                f"{value - real:.2e}",
                f"{(value - real) / (sigma or np.nan):.1f}",
            )
            for name, real, value, sigma in zip(names, column(true), column(field), sigmas, strict=True)
        ),
    )


def show_field(field: GravityField) -> None:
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
    rows = [(str(n), f"{signal[n]:.3e}", "" if noise is None else f"{noise[n]:.3e}") for n in degrees]
    show_table(("Degree", "RMS coefficient", "RMS sigma"), rows)
