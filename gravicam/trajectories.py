"""`trajectory`: a CSV table, an OEM or an SPK, read and perhaps written as another."""

from dataclasses import replace
from pathlib import Path

from gravicam.folders import claim_file
from smallbody.dataset.positions import PositionTable, read_positions, read_segments, write_positions
from smallbody.errors import InputError
from smallbody.formats.oem import write_oem


def trajectory(
    file: str | Path,
    out: str | Path | None = None,
    *,
    body: str = "",
    spacecraft: str = "",
    step_s: float | None = None,
    force: bool = False,
) -> PositionTable:
    """Read a CSV table, an OEM or an SPK, and convert it to the format that the suffix of `out` names.

    `body` and `spacecraft` choose in a file, or name what a table holds. `step_s` samples an SPK.
    """
    if out:
        claim_file(Path(out), force)
    suffix = Path(out).suffix.lower() if out else ".csv"
    if suffix not in (".csv", ".oem", ".bsp"):
        raise InputError(f"{out}: the name must end in .csv, .oem or .bsp, which gives the format.")
    table = read_positions(file, body, spacecraft, step_s, velocities=True)
    if out and suffix == ".csv":
        write_positions(out, table)
    elif out:
        center = table.center or body
        if not center:
            raise InputError(f"{file} does not say which body it is about. Add --body NAME.")
        segments = read_segments(file, body, spacecraft, step_s) or table.segments(file)
        if spacecraft and not table.center:
            segments = [replace(segment, object_name=spacecraft) for segment in segments]
        if suffix == ".oem":
            write_oem(out, segments, center)
        else:
            from smallbody.formats.spk import write_spk  # slow to import

            write_spk(out, segments, body if body.isdigit() else center)
    return table
