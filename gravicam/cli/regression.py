"""The command that guards accuracy, consistency and speed."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import gravicam
from gravicam.cli.app import METHOD_HELP, Timeout, app

# Spelt out, since importing the cases would slow every --help.
CASE_HELP = "Only these cases, of: optical, no-attitudes, positions, doppler, doppler-landmarks, demo, pixels."


@app.command
def regress(
    *,
    baseline: Annotated[Path | None, Parameter(help="A JSON file. Default: the packaged one.")] = None,
    suite: Annotated[Literal["quick", "full"], Parameter(help="Under a minute, or a few.")] = "quick",
    case: Annotated[list[str] | None, Parameter(json_list=False, consume_multiple=True, help=CASE_HELP)] = None,
    method: Annotated[str, Parameter(help=METHOD_HELP)] = "joint",
    timeout_s: Timeout = None,
    update: Annotated[bool, Parameter(help="Record the results in the baseline.")] = False,
    no_speed: Annotated[bool, Parameter(help="Time nothing.")] = False,
    check_speed: Annotated[bool, Parameter(help="Judge speed even against another kind of machine.")] = False,
    json: Annotated[Path | None, Parameter(help="A JSON file for the checks.")] = None,
    junit: Annotated[Path | None, Parameter(help="A JUnit XML file for the checks.")] = None,
) -> int:
    from gravicam.cli import terminal
    from gravicam.regression.result import HEADINGS, described

    with terminal.progress_bars() as progress:
        result = gravicam.regress(
            baseline,
            suite=suite,
            cases=case or (),
            method=method,
            timeout_s=timeout_s,
            update=update,
            speed=not no_speed,
            check_speed=check_speed,
            progress=progress,
        )
    terminal.show_table(HEADINGS, result.rows)
    if json:
        result.write_json(json)
    if junit:
        result.write_junit(junit)
    for check in result.failures:
        terminal.note(f"Regression: {described(check)}")
    if result.passed:
        terminal.note(f"Wrote {result.baseline}" if result.updated else "No regression.")
    return 0 if result.passed else 1
