"""What `run`, `simulate` and `estimate` do with an approach."""

from collections.abc import Mapping
from pathlib import Path

from estimator.approach.solution import ApproachSolution
from gravicam.approach import estimate_approach, run_approach, simulate_approach
from gravicam.approach_scoring import ApproachComparison
from gravicam.cli import terminal
from gravicam.reports.approach import session_table
from scenarios.schema import Scenario
from smallbody.errors import InputError


def run(scenario: Scenario, out: Path, force: bool, options: Mapping[str, object]) -> int:
    _refuse(options)
    with terminal.progress_bars() as progress:
        comparison = run_approach(scenario, out, force=force, progress=progress)
    return _show(comparison.solution, comparison, out)


def simulate(scenario: Scenario, out: Path, force: bool) -> None:
    with terminal.progress_bars() as progress:
        dataset = simulate_approach(scenario, out, force=force, progress=progress)
    terminal.note(f"Wrote a dataset of {len(dataset.frames)} frames to {dataset.folder}, and its truth beside it.")


def estimate(dataset: Path, out: Path, force: bool, options: Mapping[str, object]) -> int:
    _refuse(options)
    with terminal.progress_bars() as progress:
        solution = estimate_approach(dataset, out, force=force, progress=progress)
    return _show(solution, None, out)


def _refuse(options: Mapping[str, object]) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"An approach yields no gravity field, so {given[0]} does not apply. Leave it out.")


def _show(solution: ApproachSolution, comparison: ApproachComparison | None, out: Path) -> int:
    table, rotation, (ra, dec, spin) = session_table(solution, comparison), solution.spin.rotation, solution.spin.sigmas
    terminal.show_table(table.columns, table.rows)
    terminal.console().print(
        f"{table.caption}\nPole RA {rotation.pole_ra_deg:.4f}° ± {ra:.2g}°, "
        f"dec {rotation.pole_dec_deg:.4f}° ± {dec:.2g}°; "
        f"spin {rotation.spin_deg_per_day:.5f}° ± {spin:.2g}° a day"
    )
    for warning in solution.warnings:
        terminal.note(f"Warning: {warning}")
    terminal.note(f"Wrote {out / 'report.html'}")
    if not solution.converged:
        terminal.note("Failed: this solution cannot be trusted. The warnings above say why.")
    return 0 if solution.converged else 1
