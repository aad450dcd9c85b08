"""Reading a command's inputs before its job is imported, which takes seconds. So bad input is refused at once."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gravicam.cli.app import overrides_of

if TYPE_CHECKING:
    from smallbody.dataset.folder import Dataset


def check_scenario(name: str, seed: int | None, assignments: list[str] | None) -> None:
    """Raise `InputError` unless the scenario loads with these changes."""
    from scenarios.loading import load_scenario

    with warnings.catch_warnings(action="ignore"):  # the job gives them
        load_scenario(name, seed, overrides_of(assignments))


def check_options(options: dict[str, Any]) -> None:
    """Raise `InputError` unless these are sound keys of `[estimator]`."""
    from smallbody.formats.settings import validated
    from smallbody.options import EstimatorOptions

    validated(EstimatorOptions, options, "the estimator's options")


def check_positions(positions: Path, body: str) -> None:
    """Raise `InputError` unless the body is known, and the file holds positions."""
    from gravicam.arguments.bodies import describe_body
    from smallbody.dataset.positions import read_positions

    with warnings.catch_warnings(action="ignore"):
        read_positions(positions, describe_body(body).body.name)


def opened(folder: Path) -> "Dataset | Path":
    """Return the dataset in a folder. That of an approach is left for its job to read."""
    from smallbody.dataset.folder import is_approach_dataset, read_dataset

    return folder if is_approach_dataset(folder) else read_dataset(folder)
