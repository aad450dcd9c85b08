"""Outlier editing: dropping the measurements that a fit cannot explain, and solving again."""

from estimator.engine.kinds import Measurements
from estimator.engine.solver import Fit, solve, solve_roughly

_ROUNDS = 20  # features take three; maplets, whose errors have long tails, a dozen


def edit_outliers(fit: Fit) -> Fit:
    """Return the fit solved again without its outliers.

    Each kind of measurement drops its own. Editing and a rough solution alternate until no kind wants to drop more, or
    for 20 rounds at most, and the last solution is a full one.
    """
    for _ in range(_ROUNDS):
        model, (kinds, settled) = fit.model, _without_outliers(fit)
        for kind in fit.linearized:  # their equations may take gigabytes, and the caller holds the first fit
            kind.release()
        del fit, kind
        if settled:
            return solve(model, kinds)
        fit = solve_roughly(model, kinds)
    return solve(fit.model, fit.measurements)


def _without_outliers(fit: Fit) -> tuple[list[Measurements], bool]:
    edits = [kind.without_outliers() or (kind.updated(fit.model, 0.0), True) for kind in fit.linearized]
    return [measurements for measurements, _ in edits], all(settled for _, settled in edits)
