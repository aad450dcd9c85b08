"""Learning the pictures' error model from one linearisation of a converged fit.

Every candidate component starts at what the dataset declares, or at a size too small to matter. The one that the
residuals contradict most is freed, all the free ones take a step, and so on until none is contradicted. Taking them one
at a time keeps one flaw from being blamed on all the others.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from estimator.engine.model import Model
from estimator.engine.parameters import Block, Parameters, Role
from estimator.engine.solver import Fit, analyze_covariance
from estimator.error_model.components import DOUBTED_BLOCKS, EVIDENCE, ErrorModel
from estimator.error_model.linear import LinearProblem
from estimator.error_model.scoring import Component, Operator, Scores
from estimator.error_model.slide import learn_slide, with_slide_considered
from estimator.measurements.landmarks.attitudes import Markov
from estimator.measurements.landmarks.nuisance import NuisancePrior
from estimator.measurements.landmarks.residuals import Landmarks, landmarks_in, with_landmarks
from estimator.measurements.landmarks.shared_errors import GROUP_TERMS
from smallbody.numerics.arrays import Array, rms
from smallbody.numerics.workers import serial_blas

_TIE_ALLOWANCE = 2.0  # ties that share errors feign others, so a declared value then needs this much more evidence
_SETTLED = 0.5
_MOST_ROUNDS = 30
_NEGLIGIBLE = 0.02  # of the size at which the data would just notice a component
_FIRST_DRIFT_FRAMES = 10.0
_MOST_FRAMES, _SAMPLE_FRAMES = 1200, 300  # a larger dataset lends runs of frames, since the cost grows as the cube
_NOISE, _DRIFT, _DRIFT_TIME = ("noise_across", "noise_roll"), ("drift_across", "drift_roll"), "drift_time"
_SHARED = ("within", "revisit")
# Freeing one of these frees its fellows.
_FREED_WITH = dict.fromkeys(_NOISE, _NOISE) | dict.fromkeys(_DRIFT, (*_NOISE, *_DRIFT, _DRIFT_TIME))


@dataclass
class _Candidate:
    size: float  # a sigma, or the drift's correlation time
    least: float
    most: float = np.inf
    is_free: bool = False

    @property
    def is_found(self) -> bool:
        return self.is_free and self.size > 1.5 * self.least


def learn_error_model(
    fit: Fit, declared: Model, noise: Markov, passes: list[Array], trusted: Collection[str] = ()
) -> ErrorModel:
    """Return the error model that best explains a fit's residuals, by restricted maximum likelihood (REML).

    `declared` and `noise` hold the dataset's own priors. The `trusted` blocks keep theirs whatever the residuals say.
    """
    with serial_blas(unless=len(landmarks_in(fit).sightings.frames) > _SAMPLE_FRAMES):
        return _Search(fit, declared, noise, passes).settled(barred=trusted)


class _Search:
    """The forward selection of variance components, on one linearisation that has every candidate in it."""

    def __init__(self, fit: Fit, declared: Model, noise: Markov, passes: list[Array]) -> None:
        landmarks, self._noise = sample_of(landmarks_in(fit).landmarks), noise
        seen = landmarks.sightings
        least_px = 0.1 * _NEGLIGIBLE * rms(seen.tracks.sigma_px)  # a hundred ties notice a tenth of their noise
        self._candidates = {name: _Candidate(least_px, least_px) for name in _SHARED}
        if seen.attitude_prior.is_measured:
            self._candidates |= _attitude_candidates(noise, seen.time_tdb_s)
        model = _with_doubts_considered(fit.model, declared)
        prior = seen.attitude_prior
        plain = ErrorModel(prior.noise, prior.drift).on_landmarks(landmarks, passes)
        self._slide, self._slide_px = learn_slide(model, with_landmarks(fit, plain), landmarks_in(fit).lighting)
        model = with_slide_considered(model, self._slide_px)
        kinds = with_landmarks(fit, replace(self._trial(), slide=self._slide).on_landmarks(landmarks, passes))
        self._problem = LinearProblem(analyze_covariance(model, kinds))
        self._considered = [block for block in model.parameters.active if block.role is Role.CONSIDERED]
        self._columns = {block.kind: model.parameters.columns[block.key] for block in self._considered}
        normal, solved = self._problem.nominal.normal, self._problem.solved_count
        information = np.diag(normal) - np.sum(normal[:solved] ** 2, axis=0)
        for block in (block for block in self._considered if block.kind in DOUBTED_BLOCKS):
            noticed = max(information[self._columns[block.kind]].max(), DOUBTED_BLOCKS[block.kind] ** -2.0) ** -0.5
            given = declared.parameters.blocks[block.key].sigma[0]
            least = given if np.isfinite(given) else _NEGLIGIBLE * noticed
            self._candidates[block.kind] = _Candidate(least, least)

    def settled(self, barred: Collection[str]) -> ErrorModel:
        """Return the error model once freeing and stepping candidates gains no more. None of the `barred` is freed."""
        for _ in range(_MOST_ROUNDS):
            names, scores = self._score()
            freed = self._free_the_most_contradicted(names, scores, barred)
            steps, gain = scores.step(*np.transpose([self._bounds(name) for name in names]))
            if gain < _SETTLED and not freed:
                break
            for name, step in zip(names, steps, strict=True):
                self._candidates[name].size *= np.exp(step) if name == _DRIFT_TIME else np.sqrt(1.0 + step)
        trial, found = self._trial(), {name: each.size for name, each in self._candidates.items() if each.is_found}
        noise = np.isin(names, _NOISE)
        sigmas = {kind: float(found[kind]) for kind in DOUBTED_BLOCKS if kind in found}
        return ErrorModel(
            trial.noise,
            trial.drift if found.keys() & _DRIFT else None,
            float(found.get("within", 0.0)),
            float(found.get("revisit", 0.0)),
            sigmas | ({"slide": self._slide_px} if self._slide else {}),
            self._slide,
            float(np.sqrt(scores.observed[noise].sum() / max(scores.expected[noise].sum(), 1e-300))),
        )

    def _score(self) -> tuple[list[str], Scores]:
        seen, trial = self._problem.landmarks.sightings, self._trial()
        shared = replace(seen.shared, within_px=trial.within_px, revisit_px=trial.revisit_px) if seen.shared else None
        attitudes = replace(seen.attitude_prior, noise=trial.noise, drift=trial.drift)
        prior = replace(seen.prior, attitudes=attitudes, shared=shared)
        components = self._components(prior)
        return list(components), Scores.of(list(components.values()), *self._residuals(prior))

    def _free_the_most_contradicted(self, names: list[str], scores: Scores, barred: Collection[str]) -> bool:
        """Free the candidate with the most evidence against its size, and return whether any had enough.

        Only the attitudes' noise has a declared size that the data may also lower.
        """
        in_doubt = [not (self._candidates[name].is_free or name in barred or name == _DRIFT_TIME) for name in names]
        evidence = scores.evidence * in_doubt * ((scores.ratios > 1.0) | np.isin(names, _NOISE))
        if self._slide or any(self._candidates[name].is_free for name in _SHARED):
            evidence = evidence / np.where(np.isin(names, _SHARED), 1.0, _TIE_ALLOWANCE)
        if evidence.max() < EVIDENCE:
            return False
        worst = names[int(np.argmax(evidence))]
        for name in _FREED_WITH.get(worst, (worst,)):
            self._candidates[name].is_free = True
        return True

    def _trial(self) -> ErrorModel:
        size = {name: float(each.size) for name, each in self._candidates.items()}
        if _DRIFT_TIME not in size:
            return ErrorModel(self._noise, None, size["within"], size["revisit"])
        noise = Markov(size["noise_across"], size["noise_roll"], self._noise.correlation_s)
        drift = Markov(size["drift_across"], size["drift_roll"], size[_DRIFT_TIME])
        return ErrorModel(noise, drift, size["within"], size["revisit"])

    def _bounds(self, name: str) -> tuple[float, float]:
        """Return the least and most step: a share of the variance, or a change of the correlation time's logarithm."""
        candidate = self._candidates[name]
        if not candidate.is_free:
            return 0.0, 0.0
        if name != _DRIFT_TIME:
            return max(0.05, (candidate.least / candidate.size) ** 2) - 1.0, np.inf
        if not any(self._candidates[drift].is_found for drift in _DRIFT):
            return 0.0, 0.0
        return max(-0.7, np.log(candidate.least / candidate.size)), min(0.7, np.log(candidate.most / candidate.size))

    def _components(self, prior: NuisancePrior) -> dict[str, Component]:
        """Return each candidate's component. The rows are the nuisance prior's, then one for each considered column."""
        count, rows, components = len(prior.frames), prior.whitening.shape[0], dict[str, Component]()
        if drift := prior.attitudes.drift:
            for (across, roll), first in ((_NOISE, 0), (_DRIFT, rows - 3 * count)):
                axes = first + np.arange(3 * count).reshape(-1, 3)
                components |= {across: Component(axes[:, :2].ravel()), roll: Component(axes[:, 2])}
            components[_DRIFT_TIME] = Component(axes.ravel(), _by_log_correlation(drift, prior.time_tdb_s))
        if prior.shared:
            is_revisit = np.repeat(prior.shared.is_revisit, GROUP_TERMS)
            for name, chosen in zip(_SHARED, (~is_revisit, is_revisit), strict=True):
                components[name] = Component(prior.attitude_whitening.shape[0] + np.flatnonzero(chosen))
        for kind in DOUBTED_BLOCKS:
            if kind in self._candidates:
                components[kind] = Component(rows + self._columns[kind] - self._problem.solved_count)
        return {name: component for name, component in components.items() if len(component.rows)}

    def _residuals(self, prior: NuisancePrior) -> tuple[Array, Operator]:
        """Return the whitened post-fit residuals ρ of the priors' rows, and the operator S of `scoring`."""
        problem, count = self._problem, prior.whitening.shape[0]
        reduction, rows = problem.reduced(problem.with_prior(prior)), problem.landmarks.prior_rows(prior)
        held = np.zeros((len(reduction.normal) - 1 - problem.solved_count, len(reduction.normal)))
        for block in self._considered:
            columns, sigma = self._columns[block.kind], self._sigma(block)
            held[columns - problem.solved_count, columns] = 1.0 / sigma
            held[columns - problem.solved_count, -1] = (block.prior - block.value) / sigma
        normal, absorbed = reduction.normal + held.T @ held, reduction.absorbed[:, :-1]
        direct = problem.to_coordinates[-rows.shape[1] :]
        solve = partial(linalg.cho_solve, linalg.cho_factor(normal[:-1, :-1]))

        def explained(halved: Array, pull: Array) -> Array:
            step = solve(pull)
            nuisance = reduction.factor.back_solve(halved - absorbed @ step)
            return np.vstack([prior.whitening @ nuisance + rows @ (direct[:, :-1] @ step), held[:, :-1] @ step])

        def spared(vectors: Array) -> Array:
            halved = reduction.factor.half_solve(prior.whitening.T @ vectors[:count])
            pull = direct[:, :-1].T @ (rows.T @ vectors[:count]) + held[:, :-1].T @ vectors[count:]
            return np.asarray(vectors - explained(halved, pull - absorbed.T @ halved))

        fitted = explained(reduction.absorbed[:, -1:], normal[:-1, -1:])[:, 0]
        return np.append(rows[:, -1], held[:, -1]) - fitted, spared

    def _sigma(self, block: Block) -> Array | float:
        return self._candidates[block.kind].size if block.kind in self._candidates else block.sigma


def _attitude_candidates(noise: Markov, time_tdb_s: Array) -> dict[str, _Candidate]:
    sigma_rad, cadence_s = noise.across_rad, float(np.median(np.diff(time_tdb_s))) if len(time_tdb_s) > 1 else 1.0
    least_rad, span_s = _NEGLIGIBLE * sigma_rad, max(float(np.ptp(time_tdb_s)), _FIRST_DRIFT_FRAMES * cadence_s)
    return {
        **{name: _Candidate(sigma_rad, least_rad) for name in _NOISE},
        **{name: _Candidate(0.1 * least_rad, 0.1 * least_rad) for name in _DRIFT},
        _DRIFT_TIME: _Candidate(_FIRST_DRIFT_FRAMES * cadence_s, 0.5 * cadence_s, span_s),
    }


def _by_log_correlation(drift: Markov, time_tdb_s: Array) -> Operator:
    """Return the operator M of `scoring` for ln τ, the logarithm of the drift's correlation time.

    With W the whitening, W′ its derivative by ln τ and X = W′ W⁻¹, it is −(X + Xᵀ).
    """
    assert drift.correlation_s is not None
    longer, shorter = (replace(drift, correlation_s=drift.correlation_s * np.exp(h)) for h in (1e-4, -1e-4))
    slope = (longer.chain(time_tdb_s) - shorter.chain(time_tdb_s)) / 2e-4
    inverse = splu(sparse.csc_array(drift.chain(time_tdb_s)))

    def times(vectors: Array) -> Array:
        by_frame = vectors.reshape(len(time_tdb_s), -1)
        return -np.reshape(slope @ inverse.solve(by_frame) + inverse.solve(slope.T @ by_frame, "T"), vectors.shape)

    return times


def _with_doubts_considered(model: Model, declared: Model) -> Model:
    """Return the model with its doubted blocks considered, but for any that is solved with no prior.

    A considered block has partials and no prior in the filter, so any prior can be tried on it.
    """

    def considered(block: Block) -> Block:
        given = declared.parameters.blocks[block.key]
        if block.kind not in DOUBTED_BLOCKS or (given.role is Role.SOLVED and not np.isfinite(given.sigma).all()):
            return block
        return replace(block, role=Role.CONSIDERED, sigma=np.ones(len(block.names)))

    return Model(model.problem, Parameters(map(considered, model.parameters.blocks.values())))


def sample_of(landmarks: Landmarks) -> Landmarks:
    """Return the landmarks of evenly spread runs of 300 frames, or all of them if there are at most 1,200 frames."""
    seen = landmarks.sightings
    every = -(-len(seen.frames) // _MOST_FRAMES)
    if every == 1:
        return landmarks
    return landmarks.with_tracks(seen.tracks.select(seen.views.place // _SAMPLE_FRAMES % every == 0).linked())
