"""The application object, and the arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import App, Parameter


def _version() -> str:
    from importlib.metadata import version

    return version("gravicam")


app = App(
    name="gravicam",
    help="Weigh an asteroid from pictures: simulate a mission, recover its gravity field, and score the result.",
    help_format="plaintext",
    version=_version,
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
)

ScenarioName = Annotated[str, Parameter(help="A preset's name or a TOML file.")]
DatasetFolder = Annotated[Path, Parameter(help="A folder that holds dataset.toml.")]
Out = Annotated[Path, Parameter(help="The folder for the results; made if absent.")]
Seed = Annotated[int | None, Parameter(help="In place of the scenario's seed.")]
Degree = Annotated[int | None, Parameter(help="The highest degree to report. Default: past what the data resolve.")]
Method = Annotated[Literal["joint", "two-step"] | None, Parameter(help="Default: joint.")]
Force = Annotated[bool, Parameter(help="Replace other results in the folder.")]
Assignments = Annotated[
    list[str] | None,
    Parameter(name="--set", json_list=False, help="Change a key, as section.key=value. May be repeated."),
]
Sweeps = Annotated[
    list[str] | None,
    Parameter(json_list=False, help="Vary a key, as section.key=a,b,c or =start:stop:step. Repeat it for a grid."),
]
