"""The PDS3 label of a gravity table. Its constants are in prose, so they are found by their wording."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from smallbody.errors import InputError
from smallbody.formats.coefficients import Header, shifted_float
from smallbody.formats.text import read_text
from smallbody.rotation import Rotation

_NUMBER = r"([+-]?\d+(?:\.\d*)?(?:[ED][+-]?\d{1,2})?)"
_GM_UNIT = r"\s*(k?m)(?:\^|\*\*)3\s*/\s*s(?:ec)?(?:\^|\*\*)2"


@dataclass(frozen=True)
class Label:
    path: Path
    text: str

    @property
    def name(self) -> str:
        match = self._find(r'ORIGINAL_PRODUCT_ID\s*=\s*"?([^"\s]+)')
        return match[1] if match else ""

    @property
    def radius_in_metres(self) -> bool:
        match = self._find(r'NAME\s*=\s*"REFERENCE RADIUS"(?:(?!END_OBJECT).)*?\bUNIT\s*=\s*"?(\w+)')
        return match is not None and match[1].upper() in ("M", "METER", "METERS", "METRE")

    @property
    def rotation(self) -> Rotation | None:
        """The first statement of each angle: uncertainties follow in the same words."""
        wordings = [
            rf"{name}\s*[=:]\s*{_NUMBER}\s*deg{per}"
            for name, per in (
                ("Right ascension", ""),
                ("Declination", ""),
                ("Prime meridian", ""),
                ("Rotation rate", r"\w*\s*/\s*day"),
            )
        ]
        angles = [shifted_float(match[1], 0) for match in map(self._find, wordings) if match]
        if len(angles) < 4:
            return None
        rates = re.findall(rf"\b(?:RA|Dec) rate\s*=\s*{_NUMBER}", self.text, re.I)
        if any(shifted_float(rate, 0) for rate in rates):
            warnings.warn(f"{self.path}: the pole's drift is left out of the rotation model.", stacklevel=2)
        return Rotation(*angles)

    def table_path(self) -> Path:
        pointer = self._find(r'\^\w*TABLE\s*=\s*\(?\s*"([^"]+)"')
        if not pointer:
            raise InputError(f"{self.path} is a PDS label that points to no table. Name the gravity file.")
        name = PureWindowsPath(pointer[1]).name
        table = _sibling(self.path, name)
        if table is None:
            raise InputError(f"{self.path} is only a label. Put its table, {name}, beside it.")
        return table

    def header(self) -> Header:
        """For a table that has no header of its own."""
        gm = self._find(rf"\bGM\s*[=:]\s*{_NUMBER}{_GM_UNIT}(?:\s*\+/-\s*{_NUMBER}{_GM_UNIT})?")
        radius = self._find(rf"Reference radius\s*[=:]\s*{_NUMBER}\s*(k?m)\b")
        unnormalized = self._find(r"Normali[sz]ed\s*[=:]\s*No\b|are\s+(?:un-?|not\s+)normali[sz]ed")
        normalized = self._find(r"Normali[sz]ed\s*[=:]\s*Yes\b|are\s+(?:fully\s+)?normali[sz]ed")
        if not (gm and radius and (normalized or unnormalized)):
            raise InputError(
                f"{self.path} does not state all the constants of its table. Add lines such as "
                "'GM = 4.46E-04 km^3/s^2', 'Reference radius = 16.0 km' and 'Normalized: Yes'."
            )
        degree, order = (self._find(rf"\n\s*{word}:\s*(\d{{1,5}})\b") for word in ("Degree", "Order"))
        return Header(
            gm_km3_s2=_in_km(gm[1], gm[2], 3),
            radius_km=_in_km(radius[1], radius[2], 1),
            degree=int(degree[1]) if degree else None,
            order=int(order[1]) if order else None,
            normalized=not unnormalized,
            gm_sigma_km3_s2=_in_km(gm[3], gm[4], 3) if gm[3] else None,
        )

    def _find(self, pattern: str) -> re.Match[str] | None:
        return re.search(pattern, self.text, re.I | re.S | re.A)


def label_beside(table_path: Path) -> Label | None:
    path = _sibling(table_path, f"{table_path.stem}.lbl")
    return Label(path, read_text(path)) if path else None


def _sibling(path: Path, name: str) -> Path | None:
    """Archives name files in capitals, and downloads often do not."""
    return next((other for other in sorted(path.parent.iterdir()) if other.name.lower() == name.lower()), None)


def _in_km(number: str, unit: str, power: int) -> float:
    return shifted_float(number, 0 if unit.lower() == "km" else -3 * power)
