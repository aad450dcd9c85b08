"""Weigh an asteroid from pictures.

>>> import gravicam
>>> result = gravicam.run("demo", "out/demo")  # doctest: +SKIP
>>> result.solution.gravity.j2, result.score["j2_relative_error"]  # doctest: +SKIP

The names exported here are the public API. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from estimator.maplets.maplet import read_maplets
    from estimator.shape.pipeline import Shape
    from estimator.solution import Solution, read_solution, write_solution
    from gravicam.approach import estimate_approach, run_approach, simulate_approach
    from gravicam.fields import compare_fields
    from gravicam.importing.export import export_colmap
    from gravicam.importing.job import Imported, import_frames
    from gravicam.inside.job import interior, shape_gravity
    from gravicam.jobs import Run, estimate, fit_orbit, reconstruct, register, run, score, simulate
    from gravicam.planning.job import plan
    from gravicam.planning.result import Plan
    from gravicam.regression.job import regress
    from gravicam.regression.result import Regression
    from gravicam.scoring import Comparison
    from gravicam.shapes import export_spc, shape
    from gravicam.studies.job import montecarlo
    from gravicam.studies.replay import replay
    from gravicam.studies.result import Study
    from gravicam.trajectories import trajectory
    from scenarios.loading import load_scenario, preset_names
    from scenarios.schema import Scenario
    from smallbody.dataset.folder import Dataset, read_dataset
    from smallbody.errors import InputError, SolutionError
    from smallbody.field import GravityField
    from smallbody.figure.ellipsoidal import EllipsoidalField
    from smallbody.figure.polyhedron import Polyhedron
    from smallbody.formats.gravity import read_gravity, write_icgem
    from smallbody.formats.meshes import read_mesh

_HOMES = {
    "estimator.maplets.maplet": ("read_maplets",),
    "estimator.shape.pipeline": ("Shape",),
    "estimator.solution": ("Solution", "read_solution", "write_solution"),
    "gravicam.approach": ("estimate_approach", "run_approach", "simulate_approach"),
    "gravicam.fields": ("compare_fields",),
    "gravicam.importing.export": ("export_colmap",),
    "gravicam.importing.job": ("Imported", "import_frames"),
    "gravicam.inside.job": ("interior", "shape_gravity"),
    "gravicam.jobs": ("Run", "estimate", "fit_orbit", "reconstruct", "register", "run", "score", "simulate"),
    "gravicam.planning.job": ("plan",),
    "gravicam.planning.result": ("Plan",),
    "gravicam.regression.job": ("regress",),
    "gravicam.regression.result": ("Regression",),
    "gravicam.scoring": ("Comparison",),
    "gravicam.shapes": ("export_spc", "shape"),
    "gravicam.studies.job": ("montecarlo",),
    "gravicam.studies.replay": ("replay",),
    "gravicam.studies.result": ("Study",),
    "gravicam.trajectories": ("trajectory",),
    "scenarios.loading": ("load_scenario", "preset_names"),
    "scenarios.schema": ("Scenario",),
    "smallbody.dataset.folder": ("Dataset", "read_dataset"),
    "smallbody.errors": ("InputError", "SolutionError"),
    "smallbody.field": ("GravityField",),
    "smallbody.figure.ellipsoidal": ("EllipsoidalField",),
    "smallbody.figure.polyhedron": ("Polyhedron",),
    "smallbody.formats.gravity": ("read_gravity", "write_icgem"),
    "smallbody.formats.meshes": ("read_mesh",),
}

__all__ = [
    "Comparison",
    "Dataset",
    "EllipsoidalField",
    "GravityField",
    "Imported",
    "InputError",
    "Plan",
    "Polyhedron",
    "Regression",
    "Run",
    "Scenario",
    "Shape",
    "Solution",
    "SolutionError",
    "Study",
    "compare_fields",
    "estimate",
    "estimate_approach",
    "export_colmap",
    "export_spc",
    "fit_orbit",
    "import_frames",
    "interior",
    "load_scenario",
    "montecarlo",
    "plan",
    "preset_names",
    "read_dataset",
    "read_gravity",
    "read_maplets",
    "read_mesh",
    "read_solution",
    "reconstruct",
    "register",
    "regress",
    "replay",
    "run",
    "run_approach",
    "score",
    "shape",
    "shape_gravity",
    "simulate",
    "simulate_approach",
    "trajectory",
    "write_icgem",
    "write_solution",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'gravicam' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
