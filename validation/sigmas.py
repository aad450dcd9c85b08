"""Whether the sigmas from pictures hold: on our own renders, with flaws left undeclared, and on others' tracks."""

from dataclasses import replace
from typing import Any

import numpy as np

import gravicam
from gravicam import Comparison, Dataset, GravityField, Solution
from sim.simulation import simulate_measurements
from smallbody.dataset.description import TrajectoryPrior
from smallbody.dataset.frames import read_frames
from smallbody.gravity import harmonics
from smallbody.gravity.field import rms_by_degree
from smallbody.numerics.arrays import rms
from validation.page import markdown, percent, table
from validation.runs import AKIMOV, converged, low_degree_z, real_file, run_folder, solved

_SEEDS = range(1, 6)
_ROUGH = AKIMOV | {"shape.roughness": 3.0, "orbit.beta_deg": 60.0}
_FLAWS = {"attitude.correlation_s": 3000.0, "attitude.bias_sigma_urad": 300.0, "priors.focal_sigma": 2e-3}
_UNDECLARED = dict.fromkeys(("attitude_correlation_s", "alignment_sigma_urad", "focal_sigma"))


def _changed(dataset: Dataset, section: str, keys: dict[str, Any]) -> Dataset:
    update = {section: getattr(dataset.description, section).model_copy(update=keys)}
    return replace(dataset, description=dataset.description.model_copy(update=update))


def _with_undeclared_flaws(seed: int) -> Comparison:
    """The flaws change only what the dataset says, so the frames are those of the run without them."""
    folder = run_folder("demo", seed, AKIMOV)
    gravicam.simulate("demo", folder, seed=seed, overrides=AKIMOV, force=True)
    dataset = simulate_measurements(gravicam.load_scenario("demo", seed, AKIMOV | _FLAWS)).dataset
    dataset = _changed(replace(dataset, folder=folder / "dataset"), "camera", _UNDECLARED)
    return gravicam.score(converged(gravicam.estimate(dataset, folder / "flawed", force=True)), folder / "truth")


def _row(name: str, results: list[Comparison]) -> tuple[str, ...]:
    """Every figure is the RMS over the seeds."""
    shares = [
        (series[4] / result.true.j2, rms_by_degree(series)[3] / rms_by_degree(result.true.coefficients)[3])
        for result in results
        for series in (result.errors, np.asarray(result.estimated.sigmas))
    ]
    by_seed = np.reshape(shares, (len(results), 2, 2))
    figures = (percent(rms(by_seed[:, kind, term])) for term in (0, 1) for kind in (0, 1))
    return name, *figures, f"{low_degree_z(results):.2f}"


@table
def pixel_sigmas() -> str:
    rows = [
        _row("`demo`", [solved("demo", seed, changes=AKIMOV) for seed in _SEEDS]),
        _row("`vesta-hamo`", [solved("vesta-hamo", seed, changes=AKIMOV) for seed in _SEEDS]),
        _row("`eros`", [solved("eros", seed) for seed in _SEEDS]),
        _row("`demo`, rough ground and a low Sun", [solved("demo", seed, changes=_ROUGH) for seed in _SEEDS[:3]]),
        _row("`demo`, with undeclared flaws", [_with_undeclared_flaws(seed) for seed in _SEEDS]),
    ]
    return markdown(("Scene", "J2 error", "J2 sigma", "Degree 3 error", "Degree 3 sigma", "Error ÷ sigma"), rows)


@table
def foreign_tracks() -> str:
    folder = real_file("rubble-tracks")
    solution = converged(gravicam.estimate(folder))
    found, series = solution.gravity, np.zeros(harmonics.size(20))
    assert found is not None
    for n, m, c, s in np.loadtxt(folder / "true_coefficients.csv", delimiter=",", skiprows=1):
        series[harmonics.cosine_index(int(n), int(m))] = c
        if m:
            series[harmonics.sine_index(int(n), int(m))] = s
    true = GravityField(found.gm_km3_s2, found.radius_km, series).to_degree(found.degree)
    sigmas = solution.summary["sigmas"]["J2"]
    row = (
        percent(abs(found.j2 / true.j2 - 1.0)),
        *(percent(sigmas[column] / true.j2) for column in sigmas),
        f"{low_degree_z([Comparison(found, true, {})]):.2f}",
    )
    headings = ("Sigma as declared", "Formal", "Jackknife by time", "By region", "Delivered")
    return markdown(("J2 error", *headings, "Error ÷ sigma, degrees 2 to 4"), [row])


@table
def real_tracks() -> str:
    folder = real_file("dawn-vesta-tracks")
    dataset, jpl_km = gravicam.read_dataset(folder), np.asarray(read_frames(folder / "jpl_positions.csv").position_km)
    jpl = dataset.description.body.rotation
    astray = _changed(dataset, "body", {"pole_dec_deg": jpl.pole_dec_deg + 2.0, "pole_sigma_deg": 3.0})
    placed = replace(
        astray,
        description=astray.description.model_copy(update={"trajectory": TrajectoryPrior(position_sigma_km=0.1)}),
        frames=replace(dataset.frames, position_km=jpl_km),
    )

    def row(name: str, solution: Solution) -> tuple[str, ...]:
        assert solution.gravity and solution.gravity.rotation and solution.poses
        pole, summary, poses = solution.gravity.rotation, solution.summary, solution.poses
        errors_km, sigmas_km = poses.position_km - jpl_km[poses.row], np.asarray(poses.position_sigma_km)
        return (
            name,
            f"{pole.pole_ra_deg - jpl.pole_ra_deg:+.3f} ± {summary['pole_ra_sigma_deg']:.3f}°",
            f"{pole.pole_dec_deg - jpl.pole_dec_deg:+.3f} ± {summary['pole_dec_sigma_deg']:.3f}°",
            f"{rms(errors_km):.3g} km",
            f"{rms(sigmas_km):.3g} km",
            f"{rms(errors_km / sigmas_km):.1f}",
        )

    rows = [
        row(name, converged(gravicam.estimate(data)))
        for name, data in (("Tracks and attitudes", astray), ("And JPL's positions, to 0.1 km", placed))
    ]
    return markdown(("Given", "Pole, RA", "Pole, declination", "Position error", "Its sigma", "Error ÷ sigma"), rows)
