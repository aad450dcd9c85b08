"""Full runs with Doppler and range."""

from dataclasses import replace

import numpy as np

import gravicam
from sim.simulation import simulate_measurements
from validation.page import markdown, percent, table
from validation.runs import RUNS


@table
def radio_run() -> str:
    result = gravicam.run("vesta-lamo-2011", RUNS / "vesta-lamo-2011", force=True)
    if not result.solution.converged:
        raise gravicam.SolutionError(" ".join(result.solution.warnings))
    degrees, score = (2, 4, 6, 8, 10, 12, 14, 16), result.score
    rows = [
        ("Error ÷ signal", *(percent(score["error_over_signal_by_degree"][n]) for n in degrees)),
        ("Error ÷ sigma", *(f"{score['z_rms_by_degree'][n]:.1f}" for n in degrees)),
    ]
    return markdown(("Degree", *map(str, degrees)), rows)


@table
def offset_and_spin() -> str:
    planted = (("Catalogue offset along the pole, m", "680"), ("Spin correction, 10⁻⁶ ° a day", "350"))
    found = zip(*(_offset_and_spin(seed) for seed in (1, 2, 3)), strict=True)
    rows = [(*row, *figures) for row, figures in zip(planted, found, strict=True)]
    return markdown(("", "Planted", "Seed 1", "Seed 2", "Seed 3"), rows)


def _offset_and_spin(seed: int) -> tuple[str, str]:
    """Dawn's two surprises, planted: a HAMO phase, then LAMO ten weeks later, with Doppler in both."""
    radio = {"hours_per_day": 8, "doppler_sigma_mm_s": 0.1}
    lamo = {"orbit": {"radius_km": 460, "beta_deg": 45, "start_utc": "2011-12-19", "days": 2}, "tracking": radio}
    changes = {
        "orbit.days": 4,
        "tracking": radio,
        "phases": [lamo | {"imaging": {"frames_per_pass": 10}}],
        "imaging.frames_per_pass": 15,
        "landmarks": {"level": "measurements", "per_frame": 30, "sigma_px": 0.3, "catalogue_sigma_km": 0.04},
        "landmarks.catalogue_offset_km": [0.0, 0.0, 0.68],
    }
    simulation = simulate_measurements(gravicam.load_scenario("vesta-hamo", seed, changes))
    true, description = simulation.truth.rotation, simulation.dataset.description
    wrong = true.adjusted(np.array([0.0, 0.0, 0.0, -0.00035]), simulation.truth.flights[0].trajectory.start_tdb_s)
    body = description.body.model_copy(update=vars(wrong) | {"spin_sigma_deg_per_day": 0.001})
    solution = gravicam.estimate(
        replace(simulation.dataset, description=description.model_copy(update={"body": body})), degree=12
    )
    if not solution.converged or solution.covariance is None:
        raise gravicam.SolutionError(" ".join(solution.warnings))
    names, values, covariance = solution.covariance
    z, spin = names.index("catalogue_offset_z_km"), names.index("spin_deg_per_day")
    return (
        f"{1e3 * values[z]:.1f} ± {1e3 * covariance[z, z] ** 0.5:.1f}",
        f"{1e6 * (values[spin] - wrong.spin_deg_per_day):.0f} ± {1e6 * covariance[spin, spin] ** 0.5:.0f}",
    )
