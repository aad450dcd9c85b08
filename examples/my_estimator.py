"""A small estimator to copy: GM and degree 2, from one orbit fitted to the dataset's prior positions.

    --method examples/my_estimator.py:estimate
    --method "python examples/my_estimator.py {dataset} {out}"

It ignores the pictures, higher degrees, sunlight and burns. Its sigmas hold only where those do not matter.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import gravicam

# The unknowns are position (km), velocity (km/s), GM (km³/s²), and C20, C21, C22, S21, S22.
NUDGES = np.array([1e-4] * 3 + [1e-8] * 3 + [1e-6] * 6)


def estimate(dataset_folder: Path, out: Path) -> gravicam.GravityField:
    dataset = gravicam.read_dataset(dataset_folder)
    frames, body, prior = dataset.frames, dataset.description.body, dataset.description.trajectory
    if frames.position_km is None or prior is None:
        raise gravicam.InputError("This estimator needs prior positions: set priors.position_sigma_km.")
    times_s, positions_km, rotation = frames.time_tdb_s - frames.time_tdb_s[0], frames.position_km, body.rotation
    unit_field = gravicam.GravityField(1.0, body.reference_radius_km, np.eye(9)[0])

    def residuals(guesses: np.ndarray) -> np.ndarray:
        """One row for each row of unknowns. They are flown together, which makes finite differences cheap."""

        def rates(time_s: float, flat: np.ndarray) -> np.ndarray:
            states, body_from_icrf = flat.reshape(-1, 6), rotation.body_from_icrf(frames.time_tdb_s[0] + time_s)
            terms = unit_field.coefficient_partials_km_s2(states[:, :3] @ body_from_icrf.T)
            pull_body_km_s2 = guesses[:, 6:7] * (terms[..., 0] + np.sum(terms[..., 4:] * guesses[:, None, 7:], axis=2))
            return np.hstack([states[:, 3:], pull_body_km_s2 @ body_from_icrf]).ravel()

        orbits = solve_ivp(rates, (0.0, times_s[-1]), guesses[:, :6].ravel(), "DOP853", times_s, rtol=1e-8, atol=1e-9)
        misses_km = orbits.y.reshape(len(guesses), 6, -1)[:, :3] - positions_km.T
        return misses_km.reshape(len(guesses), -1) / prior.position_sigma_km

    velocity_km_s = np.polyfit(times_s[:8], positions_km[:8], 4)[-2]
    unknowns = np.r_[positions_km[0], velocity_km_s, body.gm_km3_s2, np.zeros(5)]
    for _ in range(20):  # Gauss–Newton
        here, *nudged = residuals(np.vstack([unknowns, unknowns + np.diag(NUDGES)]))
        gain = NUDGES[:, None] * np.linalg.pinv((np.array(nudged) - here).T)
        step, sigmas = -gain @ here, np.linalg.norm(gain, axis=1)
        unknowns = unknowns + step
        if np.all(np.abs(step) < 0.1 * sigmas):
            coefficients, their_sigmas = np.r_[1.0, np.zeros(3), unknowns[7:]], np.r_[np.zeros(4), sigmas[7:]]
            radius_km = body.reference_radius_km
            return gravicam.GravityField(unknowns[6], radius_km, coefficients, their_sigmas, sigmas[6], rotation)
    raise gravicam.SolutionError("The orbit fit did not converge.")


if __name__ == "__main__":
    dataset_folder, out = map(Path, sys.argv[1:])
    gravicam.write_icgem(out / "gravity.gfc", estimate(dataset_folder, out))
