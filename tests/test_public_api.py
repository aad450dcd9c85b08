"""The public API is kept for ever. Add to these tables freely; a line that has to change marks a break."""

import dataclasses
import inspect
import pkgutil
import re
from functools import reduce
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

import gravicam
from gravicam.cli.dispatch import app

PAGE = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
SOME = "some default"  # any will do, so long as the argument stays optional
JOB = "force=False, progress=SOME"
SCENARIO = "seed=None, overrides=None"

FUNCTIONS = {
    "run": f"scenario, out, *, {SCENARIO}, method=None, timeout_s=None, {JOB}",
    "simulate": f"scenario, out, *, {SCENARIO}, {JOB}",
    "estimate": f"dataset, out=None, *, {JOB}, **options",
    "reconstruct": f"dataset, out=None, *, {JOB}",
    "register": f"dataset, maplets, out=None, *, {JOB}",
    "fit_orbit": f"positions, body, out=None, *, {JOB}, **options",
    "score": "solution, truth, out=None",
    "plan": f"scenario, out=None, *, {SCENARIO}, sweep=None, require_degree=None, require_resolution_km=None, "
    f"min_altitude_km=None, max_days=None, max_tracking_hours=None, no_eclipse=False, max_impact_chance=None, "
    f"site=None, ellipses=False, {JOB}",
    "montecarlo": f"scenario, out, *, {SCENARIO}, trials=100, level='measurements', methods=(), timeout_s=None, "
    f"sweep=None, scheduler=None, workers=None, {JOB}",
    "replay": "study, trial, *, point=0, methods=(), timeout_s=None, progress=SOME",
    "regress": "baseline=None, *, suite='quick', cases=(), method='joint', timeout_s=None, update=False, speed=True, "
    "check_speed=False, progress=SOME",
    "shape": f"solution, out=None, *, dataset=None, truth=None, q=None, bigmaps=None, {JOB}",
    "shape_gravity": "mesh, out=None, *, density_kg_m3, degree, radius_km=None, scale=1.0, body=None, force=False",
    "interior": "field, shape, out=None, *, body=None, shape_turn_deg=0.0, shape_scale=1.0, centre_shape=False, "
    "force=False, **options",
    "import_frames": "source, out, *, kernels=(), body=None, camera=None, row_order='auto', filter_number=None, "
    f"times=None, images=None, model_meridian_deg=None, pixel_origin='auto', attitude_sigma_urad=None, "
    f"position_sigma_km=1.0, {JOB}",
    "export_colmap": "solution, out, *, dataset=None, text=False, force=False",
    "export_spc": f"solution, out, *, dataset=None, {JOB}",
    "trajectory": "file, out=None, *, body='', spacecraft='', step_s=None, force=False",
    "preset_names": "",
    "load_scenario": f"scenario, {SCENARIO}",
    "read_dataset": "folder",
    "read_solution": "folder",
    "read_covariance": "path, degree=None",
    "write_solution": "folder, solution",
    "read_maplets": "folder",
    "read_gravity": "path, degree=None",
    "write_icgem": "path, field",
    "state_frame": "field, body, *, prime_meridian_deg=None",
    "compare_fields": "field, other, *, epoch_tdb_s=None",
    "read_mesh": "path",
    "degree_strength": "source, out=None, *, body=None, kaula_constant=None, degree=None, force=False",
}
CONSTRUCTORS_AND_METHODS = {
    "Solution": "gravity=None, covariance=None, poses=None, *, landmarks_body_km=None, summary=SOME",
    "Covariance": "names, values, covariance",
    "Frames": "time_tdb_s, row, *, image=None, arc=None, icrf_from_camera=None, sun_km=None, position_km=None",
    "GravityField": "gm_km3_s2, radius_km, coefficients, sigmas=None, gm_sigma_km3_s2=None, rotation=None, name=''",
    "GravityField.c": "self, n, m",
    "GravityField.s": "self, n, m",
    "GravityField.to_degree": "self, degree",
    "GravityField.at_radius": "self, radius_km",
    "GravityField.with_longitudes_added": "self, angle_deg",
    "GravityField.in_frame_of": "self, rotation, epoch_tdb_s=0.0",
    "GravityField.potential_km2_s2": "self, position_body_km",
    "GravityField.acceleration_km_s2": "self, position_body_km",
    "GravityField.coefficient_partials_km_s2": "self, position_body_km",
    "Rotation": "pole_ra_deg, pole_dec_deg, prime_meridian_deg, spin_deg_per_day",
    "Rotation.body_from_icrf": "self, time_tdb_s",
    "Polyhedron": "corners_km, density_kg_m3",
    "Polyhedron.potential_km2_s2": "self, position_body_km",
    "Polyhedron.acceleration_km_s2": "self, position_body_km",
    "Polyhedron.field": "self, degree, radius_km",
    "EllipsoidalField.from_potential": "potential_km2_s2, radii_km, degree",
    "EllipsoidalField.from_spherical": "field, radii_km",
    "EllipsoidalField.potential_km2_s2": "self, position_body_km",
    "EllipsoidalField.acceleration_km_s2": "self, position_body_km",
    "Maplet.points_km": "self",
    "Regression.write_json": "self, path",
    "Regression.write_junit": "self, path",
    "Scenario.to_toml": "self",
}
# A dot leads into an attribute's type, or into that of its items.
ATTRIBUTES = {
    "Run": "solution score comparison",
    "Simulated": "dataset_folder truth_folder frame_count",
    "Comparison": "estimated true errors score",
    "Plan": "summary scenario covariance rows best failure degree_strength",
    "DegreeStrength": "degrees latitudes_deg longitudes_deg least most cap capped_share kaula_constant summary",
    "Study": "summary all_failed outcomes",
    "Replay": "folder traceback outcome.trial outcome.seed outcome.method outcome.failure outcome.seconds outcome.true "
    "outcome.errors outcome.sigmas outcome.nees outcome.gm_error_km3_s2 outcome.gm_sigma_km3_s2 "
    "outcome.trajectory_rms_km",
    "Regression": "passed updated failures checks.case checks.name checks.baseline checks.value checks.low "
    "checks.high checks.note checks.enforced checks.passed",
    "Shape": "summary model.mesh model.seen bigmaps.heights_km bigmaps.albedo bigmaps.seen",
    "Interior": "summary crust_km crust_sigma_km gravity_maps.free_air_mgal gravity_maps.bouguer_mgal "
    "gravity_maps.sigma_mgal",
    "Imported": "dataset skipped layout_confirmed",
    "Exported": "frame_count landmark_count",
    "FieldPair": "field other turn_deg difference_by_degree",
    "PositionTable": "time_tdb_s position_km velocity_km_s arc sigma_km center",
    "Scenario": "to_toml",
    "Dataset": "folder frames image_paths counts observations.frame observations.landmark observations.pixel_px "
    "observations.sigma_px description.body.rotation",
    "Maplet": "centre_km axes scale_km heights_px albedo frames pixels_px",
    "Solution": "gravity covariance poses landmarks_body_km landmark_sigmas_km summary converged warnings",
    "GravityField": "gm_km3_s2 radius_km coefficients sigmas gm_sigma_km3_s2 rotation name degree j2",
    "Covariance": "names values covariance",
    "Frames": "time_tdb_s row image arc icrf_from_camera sun_km position_km position_sigma_km",
    "Rotation": "pole_ra_deg pole_dec_deg prime_meridian_deg spin_deg_per_day pole_icrf",
    "Polyhedron": "corners_km density_kg_m3 volume_km3",
    "EllipsoidalField": "degree",
}
ERRORS = {"InputError": ValueError, "SolutionError": RuntimeError}


def breaks(promised, function):
    """The arguments for which a call that the promised signature allows would now fail, or mean something else."""
    before = inspect.signature(eval(f"lambda {promised}: None")).parameters
    now, found = inspect.signature(function).parameters, []
    for place, (name, old) in enumerate(before.items()):
        new = now.get(name)
        if new is None:
            kept = False
        elif old.kind is old.KEYWORD_ONLY:
            kept = new.kind in (old.KEYWORD_ONLY, old.POSITIONAL_OR_KEYWORD)
        else:
            kept = new.kind is old.kind and (old.kind is old.VAR_KEYWORD or list(now).index(name) == place)
        if kept and old.default is not old.empty:
            kept = new.default is not new.empty if old.default is SOME else new.default == old.default
        found += [] if kept else [name]
    needed = [new for new in now.values() if new.default is new.empty and new.kind is not new.VAR_KEYWORD]
    return found + [new.name for new in needed if new.name not in before]


def classes_in(annotation):
    inner = [each for argument in get_args(annotation) for each in classes_in(argument)]
    return [annotation] if isinstance(annotation, type) and not get_args(annotation) else inner


def has(kind, path):
    name, _, rest = path.partition(".")
    annotations = kind.__annotations__ if hasattr(kind, "model_fields") else get_type_hints(kind)
    if rest:
        return name in annotations and has(classes_in(annotations[name])[0], rest)
    return name in annotations or hasattr(kind, name)


def test_the_exports_are_those_promised():
    assert sorted(gravicam.__all__) == sorted([*FUNCTIONS, *ATTRIBUTES, *ERRORS])
    assert sorted(name for names in gravicam._HOMES.values() for name in names) == sorted(gravicam.__all__)
    assert all(issubclass(getattr(gravicam, name), base) for name, base in ERRORS.items())


@pytest.mark.parametrize(("name", "promised"), (FUNCTIONS | CONSTRUCTORS_AND_METHODS).items())
def test_every_promised_call_still_works(name, promised):
    assert breaks(promised, reduce(getattr, name.split("."), gravicam)) == []


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, *, c=2, added=3: None, []),
        (lambda a, added=3, b=1, *, c=2: None, ["b"]),
        (lambda a, b=1, *, c=2, added: None, ["added"]),
        (lambda a, *, b=1, c=2: None, ["b"]),
        (lambda a, b=1, *, c=5: None, ["c"]),
        (lambda renamed, b=1, *, c=2: None, ["a", "renamed"]),
    ],
)
def test_only_an_optional_addition_is_no_break(function, broken):
    assert breaks("a, b=1, *, c=2", function) == broken


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_every_promised_attribute_is_there(name):
    assert [path for path in ATTRIBUTES[name].split() if not has(getattr(gravicam, name), path)] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_a_function_returns_is_exported(name):
    returned = classes_in(get_type_hints(getattr(gravicam, name))["return"])
    ours = [kind for kind in returned if dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")]
    assert [kind for kind in ours if getattr(gravicam, kind.__name__, None) is not kind] == []


def test_no_submodule_can_hide_an_export():
    assert not {module.name for module in pkgutil.iter_modules(gravicam.__path__)} & set(gravicam.__all__)


def test_each_command_has_its_function():
    otherwise = {"import": "import_frames", "scenarios": "load_scenario", "field": "read_gravity"}
    commands = [name for name in app if not name.startswith("-")]
    assert len(commands) > 10
    assert {otherwise.get(name, name.replace("-", "_")) for name in commands} <= FUNCTIONS.keys()


def test_the_page_names_every_export_and_what_is_kept_of_it():
    assert [name for name in gravicam.__all__ if not re.search(rf"`{name}[`(]", PAGE)] == []
    methods = [name.split(".") for name in CONSTRUCTORS_AND_METHODS if "." in name]
    attributes = [(name, path.partition(".")[0]) for name, paths in ATTRIBUTES.items() for path in paths.split()]
    for name, member in methods + attributes:
        assert re.search(rf"^\| `{name}[`(].*\b{member}\b", PAGE, re.MULTILINE), f"{name}.{member}"


def test_the_imports_of_the_rendering_page_are_kept():
    kept = {
        "sim.imaging.detector.Detector": "psf_sigma_px gain_e_per_dn read_noise_e bias_dn bits",
        "sim.imaging.detector.expose": "reflectance detector electrons_per_unit_reflectance rng hot_pixel_seed",
        "sim.imaging.render.Renderer": "surface camera photometry backend",
        "sim.surface.shape.load_shape": "source scale",
        "sim.surface.terrain.Relief": "seed crater_density roughness albedo_contrast",
        "sim.surface.terrain.Surface": "mesh relief",
    }
    for name, first in kept.items():
        assert " ".join(inspect.signature(pkgutil.resolve_name(name)).parameters).startswith(first)
    assert pkgutil.resolve_name("sim.imaging.photometry.PHOTOMETRY").keys() >= {"vesta", "ceres"}
    assert pkgutil.resolve_name("smallbody.camera.DAWN_FC2").width_px == 1024
