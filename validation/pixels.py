"""Results from rendered pictures."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gravicam
from gravicam import Comparison
from gravicam.folders import fingerprint
from gravicam.planning.forecast import forecast
from smallbody.arrays import rms
from smallbody.field import rms_by_degree
from smallbody.harmonics import names
from validation.page import RUNS, markdown, percent, table

# Table 1 of Melim and Dellaert, from real frames: C20, C21, C22, S21, S22, C30 … C33, S31 … S33.
# fmt: off
_PAPER = np.array([-10.8606e-2, -1.54692e-4, 2.40848e-3, 2.07609e-4, 1.02151e-2,
                   7.94259e-3, 4.97394e-3, 6.51426e-4, 2.38494e-3, 4.05602e-3, 1.21777e-3, 1.07797e-4])
# fmt: on
_TIE_SIGMA_PX = 0.05
_CLAUDIA_DEG = 210.0  # the table's longitudes less those of the archived field


def run_folder(name: str, seed: int, changes: dict[str, Any] | None = None) -> Path:
    return RUNS / "-".join([name, str(seed), *([fingerprint(changes)[:6]] if changes else [])])


def solved(
    name: str, seed: int = 1, blind: bool = False, changes: dict[str, Any] | None = None, **options: Any
) -> Comparison:
    """Frames and tracks that an earlier call made are used again."""
    folder = run_folder(name, seed, changes)
    gravicam.simulate(name, folder, seed=seed, overrides=changes, force=True)
    dataset = gravicam.read_dataset(folder / "dataset")
    if blind:
        dataset = replace(dataset, frames=replace(dataset.frames, icrf_from_camera=None))
    solution = gravicam.estimate(dataset, folder / ("blind" if blind else "solution"), force=True, **options)
    if not solution.converged:
        raise gravicam.SolutionError(f"{name}, seed {seed}, {options}: {' '.join(solution.warnings)}")
    return gravicam.score(solution, folder / "truth")


def low_degree_z(results: list[Comparison]) -> float:
    """Error ÷ sigma over degrees 2 to 4."""
    return rms(np.array([result.errors[4:25] / np.asarray(result.estimated.sigmas)[4:25] for result in results]))


@table
def demo_seeds() -> str:
    results = {str(seed): [solved("demo", seed)] for seed in (1, 2, 3)}
    results["RMS"] = [result for (result,) in results.values()]
    rows = [
        (
            seed,
            percent(rms(np.array([result.score["j2_relative_error"] for result in group]))),
            percent(rms(np.array([result.score["error_over_signal_by_degree"][3] for result in group]))),
            f"{low_degree_z(group):.2f}",
        )
        for seed, group in results.items()
    ]
    return markdown(("Seed", "J2 error", "Degree 3, error ÷ signal", "Error ÷ sigma, degrees 2 to 4"), rows)


@table
def hamo_methods() -> str:
    two_step: dict[str, Any] = {"method": "two-step"}
    results = {
        "Two-step, as published": solved("vesta-hamo", **two_step),
        "Two-step, accurate integrator": solved("vesta-hamo", **two_step, integrator="accurate"),
        "Two-step, accurate, tracklets of 25": solved(
            "vesta-hamo", **two_step, integrator="accurate", tracklet_frames=25
        ),
        "Joint": solved("vesta-hamo"),
        "Joint, no attitudes": solved("vesta-hamo", blind=True),
    }
    true = results["Joint"].true.to_degree(3)
    paper = replace(true, coefficients=np.concatenate([true.coefficients[:4], _PAPER])).with_longitudes_added(
        -_CLAUDIA_DEG
    )
    fields = {"The paper's Table 1": paper} | {name: result.estimated.to_degree(3) for name, result in results.items()}
    signal, rows = rms_by_degree(true.coefficients)[3], []
    for name, field in fields.items():
        errors = field.coefficients - true.coefficients
        sigmas = (
            ["", ""]
            if field.sigmas is None
            else [percent(field.sigmas[4] / true.j2), percent(rms_by_degree(field.sigmas)[3] / signal)]
        )
        frames = "real" if field is paper else "simulated"
        rows.append(
            (
                name,
                frames,
                percent(abs(errors[4]) / true.j2),
                sigmas[0],
                percent(rms_by_degree(errors)[3] / signal),
                sigmas[1],
            )
        )
    # As many ties, as precise, as the pictures gave, but independent and unbiased.
    seen = gravicam.read_solution(RUNS / "vesta-hamo-1" / "solution").summary
    ties = {
        "landmarks.per_frame": round(seen["observations"] / seen["frames_used"]),
        "landmarks.sigma_px": _TIE_SIGMA_PX,
    }
    bound = np.asarray(forecast(gravicam.load_scenario("vesta-hamo", overrides=ties)).field.sigmas)
    rows.append(
        (
            "Cramér–Rao bound",
            "simulated",
            "",
            percent(bound[4] / true.j2),
            "",
            percent(rms_by_degree(bound)[3] / signal),
        )
    )
    summary = markdown(("Method", "Frames", "J2 error", "J2 sigma", "Degree 3 error", "Degree 3 sigma"), rows)
    shown = {
        "VESTA20H": true,
        "Table 1 (real)": paper,
        "Two-step (simulated)": fields["Two-step, as published"],
        "Joint (simulated)": fields["Joint"],
    }
    columns = [field.with_longitudes_added(_CLAUDIA_DEG).coefficients[4:] for field in shown.values()]
    terms = [
        (name, *(f"{1e3 * value:.3f}" for value in values))
        for name, *values in zip(names(3)[4:], *columns, strict=True)
    ]
    return f"{summary}\n\n{markdown(('× 10⁻³, Claudia frame', *shown), terms)}"
