"""Maplets beside features, on pictures shaded by a law that the estimator does not have."""

import numpy as np

import gravicam
from smallbody.arrays import rms
from validation.page import markdown, percent, table
from validation.runs import low_degree_z, run_folder, solved

_AKIMOV = {"shape.reflectance": "akimov"}
_FIRST = range(1, 2)
_HEADINGS = (
    "Landmarks",
    "Seeds",
    "J2 error",
    "J2 sigma",
    "Degree 3 error",
    "Error ÷ sigma, n = 2 to 4",
    "Residual",
    "Maplet heights, px",
)


def _row(name: str, landmarks: str, seeds: range) -> tuple[str, ...]:
    """Every figure is the RMS over the seeds."""
    results, residuals_px = [], []
    for seed in seeds:
        results.append(solved(name, seed, changes=_AKIMOV, landmarks=landmarks))
        stored = gravicam.read_solution(run_folder(name, seed, _AKIMOV) / "solution")
        residuals_px.append(stored.summary["reprojection_rms_px"])
    scores = [result.score for result in results]
    heights_px = [
        rms(np.array([score.get(f"maplet_{key}_px", np.nan) for score in scores]))
        for key in ("height_rms", "height_robust", "relief_robust")
    ]
    return (
        landmarks,
        f"1 to {seeds[-1]}" if len(seeds) > 1 else "1",
        percent(rms(np.array([score["j2_relative_error"] for score in scores]))),
        percent(rms(np.array([np.asarray(result.estimated.sigmas)[4] / result.true.j2 for result in results]))),
        percent(rms(np.array([score["error_over_signal_by_degree"][3] for score in scores]))),
        f"{low_degree_z(results):.2f}",
        f"{rms(np.array(residuals_px)):.3f} px",
        ", ".join(f"{each:.2g}" for each in heights_px) if landmarks == "maplets" else "",
    )


@table
def maplets_demo() -> str:
    return markdown(
        _HEADINGS,
        [_row("demo", *case) for case in (("features", range(1, 6)), ("features", _FIRST), ("maplets", _FIRST))],
    )


@table
def maplets_hamo() -> str:
    return markdown(_HEADINGS, [_row("vesta-hamo", landmarks, _FIRST) for landmarks in ("features", "maplets")])


@table
def maplets_survey() -> str:
    """Half a Survey pass, and a HAMO pass three weeks later whose pictures are four times sharper."""
    hamo = {"orbit": {"radius_km": 950.0, "start_utc": "2011-09-01", "orbits": 1}, "imaging": {"frames_per_pass": 50}}
    changes = _AKIMOV | {"orbit.orbits": 1, "imaging.frames_per_pass": 60, "imaging.pass_deg": 75, "phases": [hamo]}
    result = solved("vesta-survey", changes=changes, landmarks="maplets")
    folder = run_folder("vesta-survey", 1, changes)
    solution, dataset = gravicam.read_solution(folder / "solution"), gravicam.read_dataset(folder / "dataset")
    assert solution.poses and solution.poses.position_km is not None and solution.gravity and solution.gravity.rotation
    rotation, poses, misses_px, tying = solution.gravity.rotation, solution.poses, [], 0
    for maplet in gravicam.read_maplets(folder / "solution"):
        rows, in_survey = np.searchsorted(poses.row, maplet.frames), maplet.frames < 60
        offsets_km = rotation.to_icrf(poses.time_tdb_s[rows], maplet.centre_km) - np.asarray(poses.position_km)[rows]
        predicted_px = dataset.camera.project(
            np.einsum("nji,nj->ni", np.asarray(poses.icrf_from_camera)[rows], offsets_km)
        )
        misses_px.append((maplet.pixels_px - predicted_px)[in_survey])
        tying += bool(in_survey.any() and not in_survey.all())
    row = (f"{rms(np.concatenate(misses_px)):.3f} px", f"{result.score['maplet_height_rms_px']:.2f} px", tying)
    return markdown(
        ("Residual in Survey frames (Dawn: 0.145 px)", "Maplet heights", "Maplets that tie Survey to HAMO"), [row]
    )
