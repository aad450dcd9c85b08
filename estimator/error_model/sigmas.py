"""The delivered sigmas: of the quantities that a jackknife checks, of positions, and of landmarks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimator.engine.model import Model
from estimator.engine.solver import Fit, analyze_covariance
from estimator.error_model.design_effect import tie_noise_root
from estimator.error_model.jackknife import clear_ratios, excess_root, jackknives, tie_root
from estimator.error_model.learning import sample_of
from estimator.error_model.linear import LinearProblem
from estimator.measurements.landmarks.residuals import landmarks_in, with_landmarks
from estimator.measurements.positions import orbit_axes
from smallbody.gravity import harmonics
from smallbody.numerics.arrays import Array, rms

_SAMPLED_FRAMES = 20
_MOST_OPERATIONS = 3e10
_POOLED_DEGREE = 4  # the field is judged as a whole up to here, and beyond by each degree
_DRAWS, _DRAWS_AT_ONCE = 128, 32  # a landmark's sigma is good to 1 / √(2 × draws), or 6%
_SINGLES = ("gm", "pole", "spin", "focal", "distortion", "alignment")


class Quantities(NamedTuple):
    """The quantities whose sigmas are checked and reported, as linear functions of the filter's columns."""

    partials: Array  # (n, the filter's columns)
    named: dict[str, Array]  # the rows behind each line of the summary
    families: list[Array]  # rows that are judged together

    @staticmethod
    def of(model: Model, degree: int, time_tdb_s: Array) -> "Quantities":
        """Return the quantities of a model: its coefficients to `degree`, some single parameters, and positions.

        The parameters are GM, the pole, the spin and the camera's, where not fixed. The positions are radial,
        along-track and cross-track, in km, at up to 20 of these times.
        """
        parameters = model.parameters
        every, parts = np.eye(len(parameters.labels)), dict[str, Array]()
        if (columns := parameters.columns.get(("coefficients", None))) is not None:
            parts["J2"], n = every[columns[:1]], harmonics.degrees(model.field.degree)[4:]
            parts |= {f"degree_{k}": every[columns[n == k]] for k in range(2, degree + 1)}
        for columns in (parameters.columns.get((kind, None), np.zeros(0, int)) for kind in _SINGLES):
            parts |= {parameters.labels[column]: every[[column]] for column in columns}
        time_tdb_s = time_tdb_s[np.unique(np.linspace(0, len(time_tdb_s) - 1, _SAMPLED_FRAMES).round().astype(int))]
        by_axis = np.concatenate(list(position_partials(model, time_tdb_s)))
        parts["position_km"] = (orbit_axes(model.states(time_tdb_s)) @ by_axis).reshape(-1, len(every))
        ends = np.cumsum(list(map(len, parts.values())))
        named = dict(zip(parts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        degrees = [rows for name, rows in named.items() if name.startswith("degree_")]
        low = [np.concatenate(degrees[: _POOLED_DEGREE - 1])] if degrees else []
        return Quantities(
            np.vstack(list(parts.values())), named, [*low, *degrees[_POOLED_DEGREE - 1 :], named["position_km"]]
        )

    def sigmas(self, root: Array) -> dict[str, float]:
        """Return the RMS sigma of each line of the summary, given a square root (columns, k) of the covariance."""
        return self.by_line(np.sum((self.partials @ root) ** 2, axis=1))

    def by_line(self, variances: Array) -> dict[str, float]:
        """Return the RMS sigma of each line of the summary, given the variance of every quantity."""
        return {name: rms(np.sqrt(variances[rows])) for name, rows in self.named.items()}


@dataclass(frozen=True, eq=False)
class Checked:
    """A fit whose sigmas the jackknives have checked, with its landmarks' sigmas (n, 3) on the body's axes."""

    fit: Fit  # with the delivered covariance
    sigmas: dict[str, dict[str, float]]  # by column of the summary's table, and then by line
    landmark_sigmas_km: Array


def check_sigmas(fit: Fit, degree: int) -> Checked:
    """Return a fit of pictures with its formal sigmas widened wherever a jackknife shows them clearly too small.

    The table of sigmas has the columns `formal` and `delivered`, and one for each jackknife that could be made. That
    one has the variance P + (r − 1) T, where P is the formal variance, T the ties' part of it, and r the jackknife's
    ratio. If the fit `is_too_large`, the ratios are those of a sample of its frames.
    """
    problem, formal_root = LinearProblem(fit), fit.information.inverse_root
    quantities = Quantities.of(fit.model, degree, problem.landmarks.sightings.time_tdb_s)
    to_columns = formal_root[:, : problem.solved_count]
    axes = quantities.partials @ to_columns
    if is_too_large(fit):
        sample = LinearProblem(
            analyze_covariance(fit.model, with_landmarks(fit, sample_of(problem.landmarks.landmarks)))
        )
        scatters = jackknives(sample, quantities.partials @ sample.to_columns[:-1, : sample.solved_count])
        from_ties = tie_noise_root(fit)
    else:
        scatters = jackknives(problem, axes)
        from_ties = tie_root(scatters, problem)
    formal, by_ties = np.sum((quantities.partials @ formal_root) ** 2, axis=1), axes @ from_ties
    tie_variances = np.sum(by_ties**2, axis=1)
    ratios = clear_ratios(scatters, quantities.families, tie_variances / np.maximum(formal, 1e-300))
    fit, sigmas = (
        fit.widened(to_columns @ from_ties @ excess_root(by_ties, ratios)),
        {"formal": quantities.by_line(formal)},
    )
    for name, scatter in scatters.items():
        variances = formal + (scatter.ratios.value - 1.0) * tie_variances
        sigmas[f"{name}_jackknife"] = quantities.by_line(np.maximum(variances, 0.0))
    sigmas["delivered"] = quantities.sigmas(fit.covariance_root)
    return Checked(fit, sigmas, _landmark_sigmas_km(fit, problem))


def is_too_large(fit: Fit) -> bool:
    """Return whether a fit's jackknives must be made on a sample of its frames. Each group costs a factorisation."""
    seen = landmarks_in(fit).landmarks
    return seen.sightings.fronts.operations > _MOST_OPERATIONS and sample_of(seen) is not seen


def position_partials(model: Model, time_tdb_s: Array) -> Iterator[Array]:
    """Yield d(ICRF position in km) / d(the filter's columns) at times in order, as (n, 3, columns) for each arc."""
    arcs, columns = model.problem.arc_of(time_tdb_s), model.parameters.columns
    for arc in np.unique(arcs).tolist():
        own_tdb_s = time_tdb_s[arcs == arc]
        partials = np.zeros((len(own_tdb_s), 3, len(model.parameters.labels)))
        for key, values in model.state_partials(arc, own_tdb_s, np.tile(np.eye(3, 6), (len(own_tdb_s), 1, 1))).items():
            partials[..., columns[key]] = values
        yield partials


def position_sigmas_km(fit: Fit, time_tdb_s: Array) -> Array:
    """Return the delivered sigmas (n, 3) of the spacecraft's position from the centre of mass, on the ICRF axes."""
    parts = position_partials(fit.model, time_tdb_s)
    roots = (part.reshape(3 * len(part), -1) @ fit.covariance_root for part in parts)
    return np.concatenate([np.linalg.norm(root, axis=1) for root in roots]).reshape(-1, 3)


def _landmark_sigmas_km(fit: Fit, problem: LinearProblem) -> Array:
    """Return each landmark's sigmas (n, 3) on the body's axes, about the centre of mass.

    Its variance with all else exact is added to its scatter over seeded Monte Carlo draws of all else, from the
    delivered covariance.
    """
    seen, reduction, rng = problem.landmarks, problem.nominal, np.random.default_rng(0)
    variances_km2, to_moves = seen.landmark_variances_km2, seen.to_filter(seen.basis)
    offset = fit.model.parameters.columns.get(("offset", None))
    for _ in range(_DRAWS // _DRAWS_AT_ONCE):
        steps = fit.covariance_root @ rng.normal(size=(fit.covariance_root.shape[1], _DRAWS_AT_ONCE))
        kept = to_moves @ steps
        noise = rng.normal(size=(len(reduction.border), _DRAWS_AT_ONCE))
        moves_km = seen.landmark_moves_km(kept, reduction.factor.back_solve(noise - reduction.border[:, :-1] @ kept))
        variances_km2 = (
            variances_km2 + np.sum((moves_km + (0.0 if offset is None else steps[offset])) ** 2, axis=2) / _DRAWS
        )
    return np.asarray(np.sqrt(variances_km2))
