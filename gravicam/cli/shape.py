"""The command that builds a shape model."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import gravicam
from gravicam.cli.app import Force, Out, SolutionFolder, app
from smallbody.errors import InputError


@app.command
def shape(
    solution: SolutionFolder,
    /,
    *,
    out: Out,
    dataset: Annotated[Path | None, Parameter(help="Adds limb constraints and the rough ellipsoid.")] = None,
    truth: Annotated[Path | None, Parameter(help="A truth folder to score the shape against.")] = None,
    q: Annotated[int | None, Parameter(help="Cells along a cube's edge, 8 to 512. Default: to suit the data.")] = None,
    bigmap: Annotated[
        list[str] | None,
        Parameter(json_list=False, allow_leading_hyphen=True, help="LAT,LON,SCALE_KM[,SIDE]. May be repeated."),
    ] = None,
    force: Force = False,
) -> None:
    from gravicam.cli import terminal
    from gravicam.reports.shape import figure_table, height_table

    sites = [_numbers(text) for text in bigmap] if bigmap else None
    with terminal.progress_bars() as progress:
        result = gravicam.shape(
            solution, out, dataset=dataset, truth=truth, q=q, bigmaps=sites, force=force, progress=progress
        )
    for table in (figure_table(result.summary), height_table(result.summary)):
        terminal.show_table(table.columns, table.rows)
    terminal.warn(result.summary["warnings"])
    terminal.note(f"Wrote {out / 'report.html'}")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--bigmap takes numbers LAT,LON,SCALE_KM[,SIDE], such as -20,110,0.2, not {text!r}."
        ) from None
