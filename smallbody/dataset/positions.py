"""Where a spacecraft was: from a CSV table or an OEM."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from smallbody.arrays import Array
from smallbody.dataset.frames import POSITION, TIME, time_order
from smallbody.errors import InputError
from smallbody.formats.oem import Segment, read_oem
from smallbody.formats.tables import read_table
from smallbody.formats.text import read_text


class PositionTable(NamedTuple):
    """In order of time; ICRF."""

    time_tdb_s: Array
    position_km: Array
    arc: Array | None = None
    sigma_km: Array | None = None
    center: str = ""


def read_positions(path: Path | str) -> PositionTable:
    if "CCSDS_OEM_VERS" in read_text(path)[:10_000].upper():
        return positions_of(read_oem(path), path)
    table = read_table(path, (*TIME, *POSITION, "arc", "sigma_km"))
    time_tdb_s = table.times_tdb_s()
    order = time_order(table, time_tdb_s)
    sigma_km = table.numbers("sigma_km") if table.has("sigma_km") else None
    for row in [] if sigma_km is None else np.flatnonzero(sigma_km <= 0.0)[:1]:
        raise InputError(f"{table.where(row)}: sigma_km must be above zero.")
    return PositionTable(
        time_tdb_s[order],
        table.numbers(*POSITION)[order],
        table.integers("arc")[order] if table.has("arc") else None,
        None if sigma_km is None else sigma_km[order],
    )


def positions_of(segments: list[Segment], path: Path | str) -> PositionTable:
    """Each segment is an arc. Where two overlap, the later one holds."""
    if len(centers := {segment.center.upper() for segment in segments}) > 1:
        raise InputError(f"{path} has segments about {' and '.join(sorted(centers))}. Keep those of one body.")
    segments = sorted(segments, key=lambda segment: segment.time_tdb_s[0])
    ends_tdb_s = [segment.time_tdb_s[0] for segment in segments[1:]] + [np.inf]
    kept = [segment.time_tdb_s < end for segment, end in zip(segments, ends_tdb_s, strict=True)]
    time_tdb_s = np.concatenate([segment.time_tdb_s for segment in segments])[np.concatenate(kept)]
    states = np.concatenate([segment.states_km_km_s for segment in segments])[np.concatenate(kept)]
    arc = np.repeat(np.arange(len(segments)), [mask.sum() for mask in kept])
    return PositionTable(time_tdb_s, states[:, :3], arc, center=segments[0].center)
