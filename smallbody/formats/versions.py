"""Every stored file says which format it is in."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from smallbody.errors import InputError


def check_format(content: Mapping[str, Any], newest: int, path: Path | str) -> None:
    """Refuse a file from a later release before its unknown keys are mistaken for typing errors."""
    version = next((value for key, value in content.items() if key.strip().lower() == "format"), 1)
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1 or version % 1:
        raise InputError(f"{path}: format = {version!r} is not a format number. Write format = {newest}.")
    if version > newest:
        raise InputError(
            f"{path} is in format {version}, but this gravicam reads up to format {newest}. Upgrade gravicam."
        )
