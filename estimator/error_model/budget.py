"""The error budget: how much of each variance comes from each source of error.

The error of a least-squares solution is P Σ Aₖᵀ eₖ, where P is its covariance, and Aₖ and eₖ are the whitened partials
and errors of source k. A prior counts as a measurement. The sources are independent, so a quantity q owes |Aₖ P q|² of
its variance to source k, and these parts add up to the whole.

If one source's sigma is halved and the weights stay, the variance loses three quarters of that part. The solution then
trusts that source more, and gains more still. So the budget also solves for that case exactly, for the largest source.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from estimator.engine.kinds import Linearization
from estimator.engine.parameters import Parameters
from estimator.engine.solver import Fit
from estimator.engine.srif import Rows, assemble
from estimator.error_model.design_effect import pictures_normals
from estimator.measurements.landmarks.nuisance import NuisancePrior
from estimator.measurements.landmarks.residuals import LandmarkResiduals
from estimator.measurements.landmarks.shared_errors import GROUP_TERMS
from estimator.measurements.radio import RadioResiduals
from smallbody.gravity import harmonics
from smallbody.numerics.arrays import Array

SOURCES = (
    "tie_noise", "shared_tie_error", "attitudes", "doppler", "range", "positions", "solar_pressure", "burns",
    "gm_prior", "omitted_degrees", "kaula_prior", "arc_states", "other_priors",
)  # fmt: skip
_SOURCE_OF_PRIOR = {
    "slide": "shared_tie_error",
    "alignment": "attitudes",
    "range_bias": "range",
    "pressure": "solar_pressure",
    "burns": "burns",
    "gm": "gm_prior",
    "state": "arc_states",
    "coefficients": "kaula_prior",
}
_MOST_COLUMNS = 3000  # beyond it, halving a source would cost as much as the plan


@dataclass(frozen=True, eq=False)
class Budget:
    """Variances of some quantities by source. A degree's is the mean over its coefficients, and the pole's the sum."""

    variances: dict[str, dict[str, float]]  # by quantity, and then by source
    largest: str | None  # of J2's sources
    halved: dict[str, float] | None  # each quantity's variance if that source's sigma were halved


def informed_with_budget(fit: Fit, degree: int, design_effect: float = 1.0) -> Budget:
    """Form the information of a linearised fit, and return the budget of J2, GM, the pole and degrees 2 to `degree`.

    The part that comes from the ties' noise is multiplied by `design_effect`.
    """
    parameters, rows = fit.model.parameters, dict[str, list[Array]]()
    fit.information = assemble(parameters, (each for kind in fit.linearized for each in _noted(kind, parameters, rows)))
    weights, solved = _quantities(fit, degree), parameters.solved_count
    chosen = np.flatnonzero(sum(weights.values(), np.zeros(len(parameters.labels))))
    root = fit.information.inverse_root[:, :solved]
    is_plain = solved == len(root)
    pulls = fit.information.covariance[:, chosen] if is_plain else root @ root[chosen].T
    parts = {source: np.zeros(len(chosen)) for source in SOURCES}
    for source, matrices in rows.items():
        parts[source] += sum(np.sum((matrix @ pulls) ** 2, axis=0) for matrix in matrices)
    pictures = next((kind for kind in fit.linearized if isinstance(kind, LandmarkResiduals)), None)
    for source, part in _nuisance_parts(pictures, pulls) if pictures else ():
        parts[source], parts["tie_noise"] = parts[source] + part, parts["tie_noise"] - part
    # A considered parameter's error comes in whole, through its column of the covariance.
    pulls[solved:] = fit.information.covariance[solved:, chosen]
    prior_sources = _prior_sources(parameters, degree)
    for source in np.unique(prior_sources).tolist():
        own = prior_sources == source
        parts[source] += np.sum((pulls[own] / parameters.gathered("sigma")[own, None]) ** 2, axis=0)
    if any(isinstance(kind, RadioResiduals) for kind in fit.linearized):  # its rows are too many to keep
        parts["doppler"] = np.diag(fit.information.covariance)[chosen] - sum(parts.values())
    parts["tie_noise"] *= design_effect
    variances = {
        name: {source: max(float(part @ weight[chosen]), 0.0) for source, part in parts.items()}
        for name, weight in weights.items()
    }
    largest = max(SOURCES, key=variances["j2"].__getitem__) if "j2" in variances else None
    if not (largest and is_plain and solved <= _MOST_COLUMNS):
        return Budget(variances, largest, None)
    normal = np.eye(solved) + _gain_if_halved(
        largest, root, rows, parameters.prior_weights * (prior_sources == largest), fit
    )
    by_ties = np.zeros_like(normal)
    if pictures and (design_effect > 1.0 or largest in ("tie_noise", "shared_tie_error", "attitudes")):
        kept, prior = pictures.to_filter(pictures.basis) @ root, _halved(pictures.sightings.prior, largest)
        normals = pictures_normals(pictures, prior, 4.0 if largest == "tie_noise" else 1.0)
        after, by_ties = (kept.T @ each @ kept for each in normals)
        normal += after - _information(rows["tie_noise"], root)
    pulls = linalg.cho_solve(linalg.cho_factor(normal), root[chosen].T)
    halved = np.sum(pulls * (root[chosen].T + (design_effect - 1.0) * by_ties @ pulls), axis=0)
    return Budget(variances, largest, {name: float(halved @ weight[chosen]) for name, weight in weights.items()})


def _noted(kind: Linearization, parameters: Parameters, noted: dict[str, list[Array]]) -> Iterator[Rows]:
    """Yield a kind's rows, and note by source all that are not Doppler, on all the filter's columns."""
    width = len(parameters.labels)
    for number, rows in enumerate(kind.rows()):
        source, kept = (
            "tie_noise" if isinstance(kind, LandmarkResiduals) else "positions",
            np.arange(len(rows.residual)),
        )
        if isinstance(kind, RadioResiduals):
            source, kept = "range", kept[kind.radio.is_range[kind.radio.arc == np.unique(kind.radio.arc)[number]]]
        matrix = np.zeros((len(kept), width))
        for key in rows.partials.keys() & parameters.columns.keys():
            matrix[:, parameters.columns[key][: rows.partials[key].shape[1]]] = rows.partials[key][kept]
        noted.setdefault(source, []).append(matrix)
        yield rows


def _quantities(fit: Fit, degree: int) -> dict[str, Array]:
    """Return, for each quantity that is not fixed, its weight on the variance of each of the filter's columns."""
    labels = np.array(fit.model.parameters.labels)
    cos_dec = np.cos(np.radians(fit.model.rotation.pole_dec_deg))
    weights = {
        "j2": 1.0 * (labels == "C2_0"),
        "gm_km3_s2": 1.0 * (labels == "gm_km3_s2"),
        "pole_deg": cos_dec**2 * (labels == "pole_ra_deg") + (labels == "pole_dec_deg"),
    }
    names = harmonics.names(degree)
    weights |= {
        f"degree_{n}": np.isin(labels, names[n * n : harmonics.size(n)]) / (2 * n + 1) for n in range(2, degree + 1)
    }
    return {name: weight for name, weight in weights.items() if weight.any()}


def _prior_sources(parameters: Parameters, degree: int) -> Array:
    """Return the source to which the prior of each of the filter's columns belongs."""
    sources = np.empty(len(parameters.labels), object)
    for (kind, _), columns in parameters.columns.items():
        sources[columns] = _SOURCE_OF_PRIOR.get(kind, "other_priors")
        if kind == "coefficients":
            sources[columns[harmonics.size(degree) - 4 :]] = "omitted_degrees"
    return sources.astype(str)


def _nuisance_parts(pictures: LandmarkResiduals, pulls: Array) -> Iterator[tuple[str, Array]]:
    """Yield the parts of the pictures' variance that come from the priors on the attitudes and on the shared errors."""
    prior, kept = pictures.sightings.prior, pictures.to_filter(pictures.basis)
    direct = pictures.prior_rows(prior)[:, :-1]
    rows = prior.whitening @ pictures.nuisance_by_kept
    rows[:, rows.shape[1] - direct.shape[1] :] += direct
    shared = np.zeros(len(rows), bool)
    shared[prior.attitude_whitening.shape[0] :][: GROUP_TERMS * prior.group_count] = True
    moved = kept @ pulls
    for source, own in (("attitudes", rows[~shared]), ("shared_tie_error", rows[shared])):
        yield source, np.sum(moved * (own.T @ own @ moved), axis=0)


def _information(matrices: list[Array], root: Array) -> Array:
    whitened = np.concatenate([matrix @ root for matrix in matrices])
    return np.asarray(whitened.T @ whitened)


def _gain_if_halved(source: str, root: Array, rows: dict[str, list[Array]], prior_weights: Array, fit: Fit) -> Array:
    """Return the information that halving a source adds outside the pictures, where the fit's own is the identity."""
    if source == "doppler":
        others = [np.diag(fit.model.parameters.prior_weights), *(each for listed in rows.values() for each in listed)]
        return 3.0 * (np.eye(len(root)) - _information(others, root))
    return 3.0 * _information([np.diag(prior_weights), *(rows.get(source, []) if source != "tie_noise" else [])], root)


def _halved(prior: NuisancePrior, source: str) -> NuisancePrior:
    if source == "attitudes" and prior.attitudes.is_measured:
        noise = prior.attitudes.noise
        noise = replace(noise, across_rad=0.5 * noise.across_rad, roll_rad=0.5 * noise.roll_rad)
        return replace(prior, attitudes=replace(prior.attitudes, noise=noise))
    if source == "shared_tie_error" and (shared := prior.shared):
        return replace(prior, shared=shared.sized(0.5 * shared.within_px, 0.5 * shared.revisit_px))
    return prior
