"""Trajectories as SPICE SPK files. Segments are read straight from the file, so loaded kernels play no part."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import spiceypy
from spiceypy.utils.exceptions import SpiceyError

from smallbody.arrays import Array
from smallbody.errors import InputError
from smallbody.formats.files import atomic_path
from smallbody.formats.oem import Segment
from smallbody.formats.spice_files import is_kernel, naif_code, naif_name, reading
from smallbody.limits import MAX_FRAMES

_STEP_S = 60.0
_USUAL_STATES = 20_000
_MOST_STATES = 10 * MAX_FRAMES
_LISTED_TYPES = (9, 13)  # states, then their times, and last their count
_INERTIAL_FRAMES = range(1, 22)  # built into SPICE; 1 is J2000, its name for the ICRF
_UNNAMED_SPACECRAFT = -999
_HERMITE_DEGREE = 7


@dataclass(frozen=True, eq=False)
class _Entry:
    descriptor: Array
    start_tdb_s: float
    end_tdb_s: float
    target: int
    center: int
    frame: int
    kind: int
    first_address: int
    last_address: int


def read_spk(path: Path | str, body: str = "", spacecraft: str = "", step_s: float | None = None) -> list[Segment]:
    """The one spacecraft about `body`, in ICRF. Names may be NAIF numbers, and are needed only to choose.

    Without `step_s`, a segment that lists states gives those, and any other is sampled every minute.
    """
    if step_s is not None and not 0.0 < step_s < np.inf:
        raise InputError(f"The step is {step_s} s. It must be above zero.")
    if not is_kernel(path, "SPK"):
        raise InputError(f"{path} is not an SPK: it does not start with DAF/SPK. Check the file name.")
    with reading(path):
        handle = spiceypy.dafopr(str(path))
        try:
            pieces = _in_force(_chosen(path, list(_entries(path, handle)), body, spacecraft))
            span_s = sum(end - start for _, start, end in pieces)
            if step_s and span_s / step_s > _MOST_STATES:
                raise InputError(f"{path}: a step of {step_s:g} s gives over {_MOST_STATES:,} states. Lengthen it.")
            segments = []
            for entry, start, end in pieces:
                listed = step_s is None and entry.kind in _LISTED_TYPES
                inner = _listed_times(path, handle, entry) if listed else _steps(path, start, end, step_s, span_s)
                time_tdb_s = np.unique(np.r_[start, inner[(inner > start) & (inner < end)], end])
                states = _states(path, handle, entry, time_tdb_s)
                segments.append(Segment(time_tdb_s, states, naif_name(entry.center), naif_name(entry.target)))
            return segments
        finally:
            spiceypy.dafcls(handle)


def write_spk(path: Path | str, segments: Iterable[Segment], center_name: str) -> None:
    """One Hermite segment (type 13) for each. A spacecraft that SPICE has no name for is number −999."""
    center = naif_code(center_name)
    if center is None:
        raise InputError(f"SPICE knows no body {center_name!r}. Give its NAIF number as --body, such as 2000004.")
    # SPICE lets the later segment in the file hold.
    ordered = sorted((each for each in segments if len(each.time_tdb_s)), key=lambda each: each.time_tdb_s[0])
    if not ordered or min(len(each.time_tdb_s) for each in ordered) < 2:
        raise InputError(f"{path}: an SPK needs two states or more in every arc. Delete the arcs that have one.")
    with atomic_path(path) as temporary:
        try:
            handle = spiceypy.spkopn(str(temporary), "gravicam", 0)
            try:
                for segment in ordered:
                    _write_segment(handle, segment, center)
            finally:
                spiceypy.dafcls(handle)
        except SpiceyError as error:
            raise InputError(f"SPICE cannot write {path}: {error.long or error.short}") from None


def _write_segment(handle: int, segment: Segment, center: int) -> None:
    target, times = min(naif_code(segment.object_name) or 0, 0) or _UNNAMED_SPACECRAFT, segment.time_tdb_s.tolist()
    degree, states = min(_HERMITE_DEGREE, 2 * len(times) - 1), segment.states_km_km_s.tolist()
    spiceypy.spkw13(handle, target, center, "J2000", times[0], times[-1], "gravicam", degree, len(times), states, times)


def _entries(path: Path | str, handle: int) -> Iterator[_Entry]:
    spiceypy.dafbfs(handle)
    while spiceypy.daffna():
        descriptor = np.array(spiceypy.dafgs()[:5])
        times, numbers = spiceypy.dafus(descriptor, 2, 6)
        entry = _Entry(descriptor, *times[:2].tolist(), *numbers[:6].tolist())
        if 8 * entry.last_address > Path(path).stat().st_size or not -1e13 < times[0] <= times[1] < 1e13:
            raise InputError(f"{path} is damaged or cut short: it lacks a segment that it lists. Fetch it again.")
        yield entry


def _chosen(path: Path | str, entries: list[_Entry], body: str, spacecraft: str) -> list[_Entry]:
    def named(some: list[_Entry]) -> str:
        pairs = dict.fromkeys(f"{naif_name(each.target)} about {naif_name(each.center)}" for each in some)
        return ", ".join(pairs) or "nothing"

    center, target = naif_code(body), naif_code(spacecraft)
    chosen = [each for each in entries if (each.target == target if spacecraft else each.target < 0)]
    # A body that SPICE has no name for can only be a centre that it has no name for.
    chosen = [
        each
        for each in chosen
        if not body or each.center == center or (center is None and naif_name(each.center) == str(each.center))
    ]
    if not chosen:
        wanted = (spacecraft or "spacecraft") + (f" about {body}" if body else "")
        raise InputError(f"{path} has no {wanted}. It holds {named(entries)}. Give a kernel that has.")
    if len({(each.target, each.center) for each in chosen}) > 1:
        raise InputError(
            f"{path} holds {named(chosen)}. Pick one with `gravicam trajectory --spacecraft --body --out`."
        )
    return chosen


def _in_force(entries: list[_Entry]) -> list[tuple[_Entry, float, float]]:
    """The spans in which each segment holds, in order of time. A later one in the file hides an earlier one."""
    pieces: list[tuple[_Entry, float, float]] = []
    for new in entries:
        pieces = [
            (old, low, high)
            for old, start, end in pieces
            for low, high in ((start, min(end, new.start_tdb_s)), (max(start, new.end_tdb_s), end))
            if low < high
        ]
        pieces.append((new, new.start_tdb_s, new.end_tdb_s))
    return sorted(pieces, key=lambda piece: piece[1])


def _listed_times(path: Path | str, handle: int, entry: _Entry) -> Array:
    count = spiceypy.dafgda(handle, entry.last_address, entry.last_address)[0]
    if not 0 < 7 * count <= entry.last_address - entry.first_address:
        raise InputError(f"{path} is damaged: a segment's count of states does not fit its size. Fetch it again.")
    if count > _MOST_STATES:
        raise InputError(f"{path} lists over {_MOST_STATES:,} states. Thin it with `gravicam trajectory --step-s`.")
    first = entry.first_address + 6 * int(count)
    return np.asarray(spiceypy.dafgda(handle, first, first + int(count) - 1))


def _steps(path: Path | str, start_tdb_s: float, end_tdb_s: float, step_s: float | None, span_s: float) -> Array:
    if step_s is None:
        step_s = max(_STEP_S, float(np.ceil(span_s / _USUAL_STATES)))
        if step_s > _STEP_S:
            advice = "`gravicam trajectory --step-s` sets another step"
            warnings.warn(f"{path} is long, so it is sampled every {step_s:g} s. {advice}.", stacklevel=3)
    return np.arange(start_tdb_s, end_tdb_s - 1e-3 * step_s, step_s)


def _states(path: Path | str, handle: int, entry: _Entry, time_tdb_s: Array) -> Array:
    if entry.frame not in _INERTIAL_FRAMES:
        frame = spiceypy.frmnam(entry.frame) or entry.frame
        raise InputError(f"{path}: the frame {frame} is not one of SPICE's inertial ones. Write the kernel in J2000.")
    states = np.array([spiceypy.spkpvn(handle, entry.descriptor, time)[1] for time in time_tdb_s.tolist()])
    if not np.isfinite(states).all():
        raise InputError(f"{path} is damaged: it gives states that are not finite. Fetch it again.")
    return np.asarray(states.reshape(-1, 3) @ spiceypy.irfrot(entry.frame, 1).T).reshape(-1, 6)
