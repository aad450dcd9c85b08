"""Results in a world as unkind as flight, and whether plans and quick studies foretell the runs from pixels."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gravicam
from estimator.vision.features import detect_features
from estimator.vision.matching import match_pairs
from gravicam import Comparison, Dataset
from gravicam.planning.forecast import forecast
from sim.truth import make_truth
from smallbody.gravity.field import rms_by_degree
from smallbody.numerics.arrays import Array, rms
from validation.flights import observed
from validation.page import markdown, percent, table
from validation.runs import AKIMOV, fresh_folder, low_degree_z, real_file, solved

_STUDY_TRIALS = 20
_ELLIPSE = {
    "orbit.periapsis_km": 900.0,
    "orbit.apoapsis_km": 2000.0,
    "orbit.periapsis_latitude_deg": 20.0,
    "orbit.orbits": 2,
}
RUN_HEADINGS = ("J2 error", "J2 sigma", "Degree 3 error", "Degree 3 sigma", "Error ÷ sigma, degrees 2 to 4")


def run_figures(result: Comparison) -> tuple[str, ...]:
    true, sigmas = result.true, np.asarray(result.estimated.sigmas)
    shares = [abs(series[4] / true.j2) for series in (result.errors, sigmas)]
    shares += [rms_by_degree(series)[3] / rms_by_degree(true.coefficients)[3] for series in (result.errors, sigmas)]
    return *map(percent, shares), f"{low_degree_z([result]):.2f}"


@table
def other_runs() -> str:
    rows = [
        ("Two orbits of 900 by 2,000 km at Ceres", *run_figures(solved("ceres-lamo", changes=_ELLIPSE))),
        ("`bennu`, with its Doppler", *run_figures(solved("bennu", changes={"landmarks.level": "pixels"}))),
    ]
    return markdown(("From pixels", *RUN_HEADINGS), rows)


@table
def flight_run() -> str:
    return markdown(("Seed 1", *RUN_HEADINGS), [("`vesta-hamo-flight`", *run_figures(solved("vesta-hamo-flight")))])


@table
def plan_against_pixels() -> str:
    def figures(sigmas: Array | None) -> Array:
        return np.append(np.asarray(sigmas)[4], rms_by_degree(np.asarray(sigmas))[2:4])

    rows = []
    for name, changes, seeds in (
        ("demo", AKIMOV, 5),
        ("vesta-hamo", AKIMOV, 5),
        ("ceres-lamo", None, 1),
        ("eros", None, 5),
    ):
        scenarios = [gravicam.load_scenario(name, seed, changes) for seed in range(1, seeds + 1)]
        planned = np.array([figures(forecast(scenario).field.sigmas) for scenario in scenarios])
        runs = np.array([figures(solved(name, each.seed, changes=changes).estimated.sigmas) for each in scenarios])
        cells = [
            f"{rms(plan) / rms(own):.2f}" + f" ({min(plan / own):.2f} to {max(plan / own):.2f})" * (seeds > 1)
            for plan, own in zip(planned.T, runs.T, strict=True)
        ]
        rows.append((f"`{name}`", seeds, *cells))
    return markdown(("`plan`'s sigma ÷ that from pixels", "Seeds", "J2", "Degree 2", "Degree 3"), rows)


@table
def flight_study() -> str:
    def interval(figure: dict[str, Any], form: str) -> str:
        return f"{figure['value']:{form}} ({figure['low']:{form}} to {figure['high']:{form}})"

    rows = []
    for level in ("pixels", "measurements"):
        folder = fresh_folder(f"flight-{level}")
        (result,) = gravicam.montecarlo("demo-flight", folder, trials=_STUDY_TRIALS, level=level).summary["results"]
        errors = [
            result["j2_relative_error_rms"],
            *(each["error_rms"] for each in list(result["by_degree"].values())[:3]),
        ]
        cells = (interval(errors[0], ".2%"), *(interval(each, ".2e") for each in errors[1:]))
        rows.append((level, f"{result['failed']} of {_STUDY_TRIALS}", interval(result["z_rms"], ".2f"), *cells))
    return markdown(("Level", "Failed", "Error ÷ sigma", "J2 error", "Degree 2", "Degree 3", "Degree 4"), rows)


@table
def tracker_on_both() -> str:
    """The simulated frames are taken from where the real ones were, under the same Sun and through the same lens."""
    real = gravicam.read_dataset(real_file("dawn-vesta-frames"))
    lens = {f"camera.{key}": getattr(real.camera, key) for key in ("fx_px", "fy_px", "distortion")}
    rows = [("Real", *_tracked(real))]
    for label, name in (("Flight-like", "demo-flight"), ("Kind", "demo")):
        changes = lens | {"detector.lost_frame_share": 0.0, "detector.exposure_s": 0.0, "camera.clock_offset_s": 0.0}
        truth = make_truth(gravicam.load_scenario(name, overrides=changes))
        frames = replace(real.frames, image=None, sun_km=truth.scenario.body.model.orbit.sun_km(real.frames.time_tdb_s))
        with tempfile.TemporaryDirectory() as folder:
            rows.append((label, *_tracked(observed(replace(truth, frames=frames), Path(folder)).dataset)))
    return markdown(("Four frames", "Features a frame", "Matched in the next", "Landmarks", "Residual"), rows)


def _tracked(dataset: Dataset) -> tuple[str, ...]:
    features = detect_features(dataset.image_paths, dataset.camera)[0]
    edges = match_pairs(features, [(k, k + 1) for k in range(len(features) - 1)], dataset.camera)
    count = np.mean([len(np.unique(each.site)) for each in features if each])
    summary = gravicam.reconstruct(dataset).summary
    share = percent(float(np.mean([len(edge.matches) for edge in edges]) / count))
    return f"{count:,.0f}", share, f"{summary['landmarks']:,}", f"{summary['reprojection_rms_px']:.3f} px"
