"""Commands that show or convert files."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import gravicam
from gravicam.cli.app import Assignments, Force, Seed, app
from smallbody.errors import InputError


@app.command
def scenarios(
    name: Annotated[str | None, Parameter(help="A preset or a file to print in full.")] = None,
    /,
    *,
    seed: Seed = None,
    assignments: Assignments = None,
) -> None:
    """List the presets, or print one as commented TOML to start from."""
    from scenarios.loading import parse_overrides
    from smallbody.formats.settings import commented_toml

    if name:
        print(commented_toml(gravicam.load_scenario(name, seed, parse_overrides(assignments or ()))), end="")
        return
    width = max(map(len, gravicam.preset_names()))
    for preset in gravicam.preset_names():
        print(f"{preset:{width}}  {gravicam.load_scenario(preset).description}")


@app.command
def field(
    file: Annotated[Path, Parameter(help="ICGEM, SHADR, a PDS table or its label, or GMAT .cof.")],
    /,
    *,
    out: Annotated[Path | None, Parameter(help="An ICGEM file (.gfc) to convert it to.")] = None,
    degree: Annotated[int | None, Parameter(help="Cut the field at this degree.")] = None,
    force: Force = False,
) -> None:
    """Summarise a gravity file, or convert it."""
    from gravicam.cli import terminal

    gravity = gravicam.read_gravity(file, degree)
    if out:
        refuse_to_replace(out, force)
        gravicam.write_icgem(out, gravity)
        terminal.note(f"Wrote {out}")
    terminal.show_field(gravity)


def refuse_to_replace(path: Path, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and not force:
        raise InputError(f"{path} already exists. Choose another name, or add --force to replace it.")
