"""python -m validation.speed FILE.json ...: put pytest-benchmark's results into the tables of the speed page."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from smallbody.formats.files import read_json, write_text
from validation.page import ROOT

_PAGE = ROOT / "docs" / "speed.md"


class _Pair(NamedTuple):
    row: str
    ours: str
    other: str
    least_gain: float = 0.0  # the goals that `make bench` reports on
    most_s: float = 0.0


_PAIRS = (
    _Pair("A 1024² frame", "frame_ours", "frame_peer", 2.5),
    _Pair("`reconstruct`, 60 frames", "reconstruct_ours", "reconstruct_peer", 10.0),
    _Pair("Acceleration", "acceleration_ours", "acceleration_peer"),
    _Pair("A day of LAMO", "partials_ours", "partials_peer"),
    _Pair("One joint step", "step_ours", "step_peer"),
    _Pair("`run demo`", "run[ours]", "run[first]", 2.5),
    _Pair("A trial of `montecarlo demo`, independent draws", "study[ours]", "study[first]", 3.0),
    _Pair("A trial that imitates the tracker", "study[tracker]", "study[first]", 1.0),
    _Pair("`plan vesta-lamo-2011-continuous`", "plan[ours]", "plan[first]", 3.0),
    _Pair("Compiling, on the first run", "compile[ours]", "compile[first]", most_s=40.0),
    _Pair("Refusing a bad flag, key or file", "refusal[ours]", "refusal[first]", most_s=1.0),
    _Pair("`estimate`, 10,000 frames", "growth[estimate-10000]", "growth[estimate-1000]", 1.0 / 12.0),
    _Pair("`reconstruct`, 10,000 frames", "growth[reconstruct-10000]", "growth[reconstruct-1000]", 1.0 / 12.0),
    _Pair("Tracks from 320 images", "images[320]", "images[80]"),
)
_ALONE = {"degree_70": "`plan ceres-ellipse`, 120 orbits to degree 70"}
_LIMITS = {"The frame": ("frame_ours", "limit[float32]"), "The plan": ("plan[ours]", "limit[float64]")}


class Timing(NamedTuple):
    seconds: float
    note: str = ""

    def __str__(self) -> str:
        value, unit = (1e3 * self.seconds, "ms") if self.seconds < 1.0 else (self.seconds, "s")
        time = f"{value:.3g} {unit}" if value < 100.0 else f"{value:,.0f} {unit}"
        return f"{time} ({self.note})" if self.note else time


def _timing(test: dict[str, Any]) -> Timing:
    extra = test["extra_info"]
    return Timing(extra.get("processor_s", test["stats"]["median"]) / extra.get("count", 1), extra.get("note", ""))


def _in_words(gain: float) -> str:
    return "level" if 0.95 < gain < 1.05 else f"{gain:.1f}× faster" if gain > 1.0 else f"{1.0 / gain:.1f}× the time"


def _cells(tests: dict[str, Any]) -> Iterator[tuple[str, tuple[object, ...]]]:
    """Yield the cells of each row that was measured, and print whether it meets its goal."""
    for pair in (pair for pair in _PAIRS if pair.ours in tests and pair.other in tests):
        ours, other = _timing(tests[pair.ours]), _timing(tests[pair.other])
        yield pair.row, (ours, other, _in_words(gain := other.seconds / ours.seconds))
        if pair.least_gain or pair.most_s:
            is_met = ours.seconds <= pair.most_s if pair.most_s else gain >= pair.least_gain
            goal = f"{pair.most_s:g} s" if pair.most_s else _in_words(pair.least_gain)
            verdict = "met" if is_met else f"missed; {_PAGE.name} gives the cause"
            print(f"{pair.row}: {ours}, {_in_words(gain)}. Goal: {goal}, {verdict}.")
    yield from ((row, (_timing(tests[name]),)) for name, row in _ALONE.items() if name in tests)
    for row, (name, limit) in _LIMITS.items():
        if name in tests and limit in tests:
            extra, rate = tests[name]["extra_info"], tests[limit]["extra_info"]["rate"]
            least, taken = Timing(extra["operations"] / rate), Timing(extra.get("one_core_s", _timing(tests[name])[0]))
            billions = f"{extra['operations'] / 1e9:.3g}", f"{rate / 1e9:.0f}"
            yield row, (*billions, least, taken, f"{taken.seconds / least.seconds:.0f}×")


def main(results: list[Path]) -> None:
    tests = {test["name"].removeprefix("test_"): test for path in results for test in read_json(path)["benchmarks"]}
    page = _PAGE.read_text(encoding="utf-8")
    for row, cells in _cells(tests):
        kept = rf"^(\| {re.escape(row)} \|[^|]*\|).*$"  # the work, and what it is set against
        page = re.sub(kept, rf"\1 {' | '.join(map(str, cells))} |", page, flags=re.MULTILINE)
    write_text(_PAGE, page)


if __name__ == "__main__":
    main(list(map(Path, sys.argv[1:])))
