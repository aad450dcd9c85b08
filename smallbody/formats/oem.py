"""Trajectories as CCSDS Orbit Ephemeris Messages."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import erfa
import numpy as np

from smallbody.arrays import Array
from smallbody.ephemeris import J2000_JULIAN_DATE
from smallbody.errors import InputError
from smallbody.formats.files import write_text
from smallbody.formats.kvn import Block, header_lines, metadata_lines, read_blocks
from smallbody.formats.numerals import fortran_float
from smallbody.time import texts_from_tdb

# J2000 is SPICE's name for the ICRF. EME2000 is turned from it by the frame bias, 23 milliarcseconds.
_ICRF_NAMES = ("ICRF", "ICRF2", "ICRF3", "GCRF", "J2000")


@dataclass(frozen=True, eq=False)
class Segment:
    """States (n, 6) in ICRF axes from `center`, at rising times, with no manoeuvre between them."""

    time_tdb_s: Array
    states_km_km_s: Array
    center: str = ""
    object_name: str = "SPACECRAFT"


def write_oem(path: Path | str, segments: Iterable[Segment], center_name: str) -> None:
    """Write ICRF states against TDB. Segments without states are left out."""
    lines = header_lines("OEM")
    for segment in segments:
        times = texts_from_tdb(segment.time_tdb_s, "TDB", digits=9)
        if not times:
            continue
        lines += metadata_lines(
            {
                "OBJECT_NAME": segment.object_name,
                "OBJECT_ID": "UNKNOWN",
                "CENTER_NAME": center_name.upper().strip() or "UNKNOWN",
                "REF_FRAME": "ICRF",
                "TIME_SYSTEM": "TDB",
                "START_TIME": times[0],
                "STOP_TIME": times[-1],
            }
        )
        for time, state in zip(times, np.asarray(segment.states_km_km_s).tolist(), strict=True):
            lines.append(time + "".join(f" {value:23.16e}" for value in state))
    write_text(path, "\n".join(lines) + "\n")


def read_oem(path: Path | str) -> list[Segment]:
    """Every segment, in ICRF and TDB. Accelerations and covariances are left out."""
    return [_segment(block) for block in read_blocks(path, "OEM")]


def _segment(block: Block) -> Segment:
    frame = block.value("REF_FRAME").upper()
    if frame not in (*_ICRF_NAMES, "EME2000"):
        raise InputError(
            f"{block.path}, line {block.line}: the frame {frame} is not supported. Convert the file to ICRF or EME2000."
        )
    if not block.data:
        raise InputError(f"{block.path}, line {block.line}: this segment has no states. Delete it.")
    lines = [number for number, _ in block.data]
    states = np.array([_state(block.path, number, line) for number, line in block.data])
    time_tdb_s = block.times_tdb_s([line.split()[0] for _, line in block.data], lines)
    time_tdb_s, first, repeat = np.unique(time_tdb_s, return_index=True, return_inverse=True)
    conflicts = np.flatnonzero((states != states[first[repeat]]).any(axis=1))
    if conflicts.size:
        raise InputError(
            f"{block.path}, line {lines[conflicts[0]]}: the same time as line "
            f"{lines[first[repeat[conflicts[0]]]]}, with another state. Start a new segment at a manoeuvre."
        )
    stop = block.metadata.get("STOP_TIME")
    if stop and block.times_tdb_s([stop], [block.line])[0] > time_tdb_s[-1] + 1.0:
        warnings.warn(f"{block.path}, line {lines[-1]}: the segment ends before its STOP_TIME.", stacklevel=2)
    states = states[first]
    if frame == "EME2000":
        eme2000_from_icrf = erfa.bp06(J2000_JULIAN_DATE, 0.0)[0]
        states = (states.reshape(-1, 3) @ eme2000_from_icrf).reshape(-1, 6)
    return Segment(time_tdb_s, states, block.value("CENTER_NAME"), block.metadata.get("OBJECT_NAME", ""))


def _state(path: Path, number: int, line: str) -> list[float]:
    words = line.split()
    try:
        if len(words) not in (7, 10):
            raise ValueError(f"{len(words)} values where a time and 6 or 9 numbers belong")
        return [fortran_float(word) for word in words[1:7]]
    except ValueError as error:
        raise InputError(f"{path}, line {number}: {error}. Correct or delete the line.") from None
