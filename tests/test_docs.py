"""The manual stays true: its links lead somewhere, its commands parse, and its examples run."""

import re
import shutil
from pathlib import Path

import pytest

import scenarios.loading
from gravicam.cli import execute
from gravicam.cli.dispatch import app
from smallbody.astronomy.bodies import BODIES
from validation import keys
from validation.pictures import commands

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_parse(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for _, script in blocks(page):
        for words in commands(script):
            assert callable(app.parse_args(words, exit_on_error=False)[0])


def test_the_scenario_page_is_the_schemas_and_its_example_loads(tmp_path):
    assert keys.PAGE.read_text(encoding="utf-8") == keys.page_text(), "run python -m validation.keys"
    (tmp_path / "mine.toml").write_text(blocks(keys.PAGE)[0][1])
    assert [phase.orbit.radius_km for phase in scenarios.loading.load_scenario(tmp_path / "mine.toml").all_phases] == [
        700.0,
        460.0,
    ]


@pytest.mark.parametrize("name", BODIES)
def test_the_table_of_bodies_is_the_codes(name):
    body = BODIES[name]
    radii = " × ".join(f"{km:g}" for km in body.radii_km)
    row = f"| `{name}` | {body.gm_km3_s2:.5g} | {radii} | {body.reference_radius_km:g} | {body.kaula_constant:g} |"
    assert row in keys.PAGE.read_text(encoding="utf-8")


@pytest.mark.example
@pytest.mark.parametrize(
    "name", ["../README.md", "first-run.md", "monte-carlo.md", "regression.md", "planning.md", "interior.md"]
)
def test_examples_run(name, small, tmp_path, monkeypatch):
    """As written, but for a smaller demo, fewer trials and no cluster."""
    read = scenarios.loading._read

    def shrunk(path, *others):
        settings = read(path, *others)
        for key, value in small.items() if path.stem == "demo" and name != "regression.md" else ():
            section, _, inner = key.partition(".")
            settings.setdefault(section, {})[inner] = value
        return settings

    monkeypatch.setattr(scenarios.loading, "_read", shrunk)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(ROOT / ".venv" / "bin"), prepend=":")
    space = {"gravicam": __import__("gravicam")}
    for language, script in blocks(ROOT / "docs" / name):
        script = re.sub(r"(trials[ =])\d+", r"\g<1>2", script).replace("replay 7", "replay 1").replace('", 7)', '", 1)')
        if language == "python" and "dask" not in script:
            exec(script, space)
        for words in commands(script) if "dask" not in script else ():
            assert execute(words) == 0, words
