"""An initial orbit for each arc, from rough positions alone."""

from dataclasses import replace

import numpy as np

from estimator.engine.model import Arc, Model, Problem
from estimator.engine.priors import build_model
from estimator.engine.solver import Fit, solve
from estimator.measurements.positions import Positions
from smallbody.errors import SolutionError
from smallbody.numerics.arrays import dot, unit
from smallbody.options import EstimatorOptions

ROUGH_DEGREE = 4
# Rough positions say nothing of these.
ROUGH_OPTIONS = EstimatorOptions(fix=("gm", "pole", "spin", "focal", "distortion", "alignment", "pressure"))
_WORST_MISFIT = 25.0  # reduced chi-square
_FIRST_TURN_RAD = 0.3


def fit_arcs(problem: Problem, positions: Positions, groups: list[slice]) -> Model:
    """Return a model with one arc through each group of positions, and a common field of degree 4.

    Each group is a slice of `positions`. Where no one orbit fits a group, the longest arc that does is taken, and
    another starts after it. GM, the rotation, the camera and solar pressure are held. Raises SolutionError if nothing
    fits.
    """
    fits: list[Fit] = []
    for group in groups:
        left = positions.select(group)
        while len(left) >= 2:
            fit, count = _longest_arc(problem, left, max(fits, key=_span_s).model if fits else None)
            fits += [fit] if fit else []
            left = left.select(slice(count, None))
    if not fits:
        raise SolutionError("No orbit fits the positions. Check their units, their frame and the body's GM.")
    arcs = tuple(replace(fit.model.problem.arcs[0], state=fit.model.parameters.value("state", 0)) for fit in fits)
    model = build_model(replace(problem, arcs=arcs), ROUGH_OPTIONS, ROUGH_DEGREE)
    # Each state suits its own arc's field, so the common one must start near those that feel it most: the lowest.
    fields = [fit.model.parameters.value("coefficients") for fit in fits]
    variances = [np.diag(fit.covariance)[fit.model.parameters.columns["coefficients", None]] for fit in fits]
    field = np.average(fields, axis=0, weights=np.reciprocal(variances))
    model = replace(model, parameters=model.parameters.with_value(("coefficients", None), field))
    return solve(model, [positions.select(model.problem.covers(positions.time_tdb_s))], tolerance=1.0).model


def _span_s(fit: Fit) -> float:
    return fit.model.problem.arcs[0].end_tdb_s - fit.model.problem.arcs[0].start_tdb_s


def _longest_arc(problem: Problem, positions: Positions, earlier: Model | None) -> tuple[Fit | None, int]:
    """Return the longest orbit that fits from the first position on, or None, and how many positions it covers.

    A poor start is soon half a revolution out, so the span begins at under half a period. It is tripled after each fit
    that succeeds, and bisected after each that fails.
    """
    time_tdb_s, up = positions.time_tdb_s, unit(positions.position_km)
    turned_rad = np.arccos(np.clip(dot(up, up[0]), -1.0, 1.0))
    radius_km = np.linalg.norm(positions.position_km[0])
    period_s = 2.0 * np.pi * np.sqrt(radius_km**3 / problem.description.body.gm_km3_s2)
    soon = np.searchsorted(time_tdb_s, time_tdb_s[0] + 0.45 * period_s)
    if soon < 2:
        return None, 1
    last = 1 + int(np.argmin(np.abs(turned_rad[1:soon] - _FIRST_TURN_RAD)))
    climb_km = np.linalg.norm(positions.position_km[last]) - radius_km
    ahead = unit(np.cross(np.cross(up[0], up[last]), up[0]) + 1e-300)
    velocity_km_s = (climb_km * up[0] + radius_km * turned_rad[last] * ahead) / (time_tdb_s[last] - time_tdb_s[0])
    arc = Arc(time_tdb_s[0], time_tdb_s[last], np.concatenate([positions.position_km[0], velocity_km_s]))
    best, count, wanted = None, 1, max(last + 1, soon)
    while count < len(positions):
        fit = _fit(
            problem,
            replace(arc, end_tdb_s=time_tdb_s[wanted - 1]),
            positions.select(slice(wanted)),
            best.model if best else earlier,
        )
        if fit is not None:
            best, count = fit, wanted
            reach_s = time_tdb_s[0] + 3.0 * (time_tdb_s[count - 1] - time_tdb_s[0])
            after_gap_s = time_tdb_s[min(count, len(positions) - 1)] + 0.25 * period_s
            wanted = int(np.searchsorted(time_tdb_s, max(reach_s, after_gap_s), "right"))
        elif wanted > count + 1:
            wanted = (count + wanted) // 2
        else:
            break
    return best, count


def _fit(problem: Problem, arc: Arc, positions: Positions, start: Model | None) -> Fit | None:
    model = build_model(replace(problem, arcs=(arc,)), ROUGH_OPTIONS, ROUGH_DEGREE)
    model = model.initialized_from(start) if start else model
    try:
        fit = solve(model, [positions], tolerance=3.0, most_steps=12)
    except SolutionError:
        return None
    return fit if fit.reduced_chi_square < _WORST_MISFIT else None
