"""The true shape of a scenario and, if it has one, the interior that fills it."""

from functools import lru_cache
from pathlib import Path

import trimesh

from scenarios.schema import InteriorSection, Scenario
from sim.surface.shape import load_shape
from smallbody.figure.layered import BuriedMass, Layer, LayeredBody


def true_mesh(scenario: Scenario) -> trimesh.Trimesh:
    """The shape under the relief. With an interior, it is moved to put the centre of mass at the origin."""
    return _built(*_key(scenario))[0]


def true_interior(scenario: Scenario) -> LayeredBody | None:
    return _built(*_key(scenario))[1]


def _key(scenario: Scenario) -> tuple[str, float, int, InteriorSection]:
    source = scenario.shape.source or scenario.body.name.lower()
    changed_ns = Path(source).stat().st_mtime_ns if Path(source).is_file() else 0
    return source, scenario.shape.scale, changed_ns, scenario.interior


@lru_cache(maxsize=2)
def _built(
    source: str, scale: float, changed_ns: int, section: InteriorSection
) -> tuple[trimesh.Trimesh, LayeredBody | None]:
    mesh = load_shape(source, scale)
    if section.density_kg_m3 is None:
        return mesh, None
    layers = [Layer(**layer.model_dump()) for layer in section.layers]
    body = LayeredBody.of(
        mesh, section.density_kg_m3, layers, [BuriedMass(**mass.model_dump()) for mass in section.masses]
    )
    centre_km = body.centre_of_mass_km
    return trimesh.Trimesh(mesh.vertices - centre_km, mesh.faces, process=False), body.moved(-centre_km)
