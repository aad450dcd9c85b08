"""Commands that go from shape to gravity, and from gravity to the interior."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import gravicam
from gravicam.cli.app import Force, Out, app, options_of, overrides_of

_SHAPE_HELP = "A closed mesh, or a built-in figure: vesta, ceres, eros."
_PROSE_COLUMNS = 100
_SCALE_HELP = "Kilometres per unit of the mesh."


@app.command
def shape_gravity(
    mesh: Annotated[str, Parameter(help=_SHAPE_HELP)],
    /,
    *,
    density: Annotated[float, Parameter(help="In kg/m³.")],
    degree: Annotated[int, Parameter(help="The highest degree.")],
    out: Annotated[Path, Parameter(help="An ICGEM file (.gfc).")],
    radius_km: Annotated[float | None, Parameter(help="The reference radius. Default: that of equal volume.")] = None,
    scale: Annotated[float, Parameter(help=_SCALE_HELP)] = 1.0,
    force: Force = False,
) -> None:
    from gravicam.cli import terminal

    field = gravicam.shape_gravity(
        mesh, out, density_kg_m3=density, degree=degree, radius_km=radius_km, scale=scale, force=force
    )
    terminal.show_field(field)
    terminal.note(f"Wrote {out}. The series holds outside {field.convergence_radius_km:.5g} km.")


@app.command
def interior(
    field: Annotated[Path, Parameter(help="A solution's folder, or any gravity file.")],
    /,
    *,
    shape: Annotated[str, Parameter(help=f"{_SHAPE_HELP} Or a folder that `gravicam shape` wrote.")],
    out: Out,
    body: Annotated[str | None, Parameter(help="A built-in body, for the spin and orbit that a file lacks.")] = None,
    shape_turn_deg: Annotated[float, Parameter(help="Add this to the shape's longitudes to reach the field's.")] = 0.0,
    shape_scale: Annotated[float, Parameter(help=_SCALE_HELP)] = 1.0,
    assignments: Annotated[
        list[str] | None, Parameter(name="--set", json_list=False, help="Change an assumption, as key=value.")
    ] = None,
    force: Force = False,
) -> None:
    from gravicam.cli import terminal

    options = options_of(gravicam.interior, overrides_of(assignments))
    summary = gravicam.interior(
        field, shape, out, body=body, shape_turn_deg=shape_turn_deg, shape_scale=shape_scale, force=force, **options
    ).summary
    _show(summary)
    terminal.warn(summary["warnings"])
    terminal.note(f"Wrote {out / 'report.html'}")


def _show(summary: dict[str, Any]) -> None:
    """The assumptions are prose, so they follow the table."""
    from gravicam.cli import terminal
    from gravicam.reports.interior import NO_CORE, cores_table, figures_table

    def say(text: str) -> None:
        terminal.console().print(textwrap.fill(text, _PROSE_COLUMNS, subsequent_indent="    "))

    figures, cores = figures_table(summary), cores_table(summary)
    terminal.show_table(figures.columns[:-1], [row[:-1] for row in figures.rows])
    say(figures.caption)
    for label, _, assumption in figures.rows:
        say(f"{label}: assumes {assumption}.")
    if cores:
        terminal.show_table(cores.columns, cores.rows)
    say(cores.caption if cores else NO_CORE)
