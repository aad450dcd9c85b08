"""The detached PDS3 label of a table, and how each finds the other."""

import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from smallbody.errors import InputError
from smallbody.formats.text import read_text


@dataclass(frozen=True)
class Label:
    path: Path
    text: str

    def find(self, pattern: str) -> re.Match[str] | None:
        return re.search(pattern, self.text, re.I | re.S | re.A)

    def table_path(self) -> Path:
        pointer = self.find(r'\^\w*TABLE\s*=\s*\(?\s*"([^"]+)"')
        if not pointer:
            raise InputError(f"{self.path} is a PDS label that points to no table. Name the gravity file.")
        name = PureWindowsPath(pointer[1]).name
        table = _sibling(self.path, name)
        if table is None:
            raise InputError(f"{self.path} is only a label. Put its table, {name}, beside it.")
        return table


def label_beside(table_path: Path) -> Label | None:
    path = _sibling(table_path, f"{table_path.stem}.lbl")
    return Label(path, read_text(path)) if path else None


def _sibling(path: Path, name: str) -> Path | None:
    """Archives name files in capitals, and downloads often do not."""
    return next((other for other in sorted(path.parent.iterdir()) if other.name.lower() == name.lower()), None)
