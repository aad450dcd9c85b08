"""The tables of the validation page: how each is registered, laid out and put in its place."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from smallbody.formats.files import write_text

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "validation.md"

Maker = Callable[[], str]
TABLES: dict[str, Maker] = {}


def table(maker: Maker) -> Maker:
    """Register the function that makes the text between `<!-- name -->` and `<!-- end -->`."""
    TABLES[maker.__name__] = maker
    return maker


def markdown(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def percent(share: float) -> str:
    return f"{100 * share:.0f}%" if abs(share) >= 0.995 else f"{100 * share:.2g}%"


def rewrite(name: str, text: str) -> None:
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    page, count = pattern.subn(lambda found: f"{found[1]}{text}\n{found[2]}", PAGE.read_text(encoding="utf-8"))
    if count != 1:
        raise LookupError(f"{PAGE.name} must mark one place for the table {name}.")
    write_text(PAGE, page)
