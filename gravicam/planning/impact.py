"""The chance that a phase hits the body, by Monte Carlo flights with no correction on the way.

Each flight draws its first state, GM, the field to degree 12, solar pressure and every burn about the planned ones.
More are flown only while the answer is in doubt. Where none hits, the chance is the tail of Student's t distribution
beyond zero, fitted to the flights' least altitudes.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from gravicam.planning.forecast import forecast
from scenarios.loading import load_scenario
from sim.clearance import least_clearance_km
from sim.orbit import Flight
from sim.published import published_field
from sim.seeds import stream
from sim.truth import Truth
from smallbody.astronomy.rotation import DAY_S
from smallbody.dynamics.trajectory import Burn, ImpactError, propagate
from smallbody.errors import InputError, SolutionError
from smallbody.formats.gravity import read_gravity
from smallbody.gravity import harmonics
from smallbody.gravity.field import kaula_rms
from smallbody.numerics.arrays import Array
from smallbody.numerics.workers import parallel_map

NEGLIGIBLE_CHANCE = 1e-4
_FLIGHTS = (6, 16, 40, 100)
_DEGREE = 12  # higher degrees change a pass, but hardly the orbit
_LEARNING_DAYS = 20.0


@dataclass(frozen=True)
class ImpactRisk:
    """The chance of impact within one phase, and the flights that it rests on."""

    chance: float
    flights: int
    impacts: int
    least_altitude_sigma_km: float  # among the flights
    field_from: str  # "priors", or "the phase before"

    def __str__(self) -> str:
        if self.impacts:
            return f"{self.chance:.0%} ({self.impacts} of {self.flights} flights)"
        return f"under {NEGLIGIBLE_CHANCE:.2%}" if self.chance < NEGLIGIBLE_CHANCE else f"about {self.chance:.2%}"


def impact_risk(truth: Truth, number: int) -> ImpactRisk:
    """Return the risk of the phase with this number, counted from 0 in order of time.

    The field is first taken to be as uncertain as before the mission. If that leaves a risk, it is taken as the phase
    before would measure it in up to 20 days.
    """
    risk = _flown(truth, truth.flights[number], _prior_root(truth), "priors")
    if risk.chance >= NEGLIGIBLE_CHANCE and number:
        with suppress(InputError, SolutionError):  # that phase measures too little by itself
            return _flown(truth, truth.flights[number], _measured_root(truth, number - 1), "the phase before")
    return risk


def _prior_root(truth: Truth) -> Array:
    """Return a square root of the covariance of GM and the coefficients: Kaula's rule wherever none is published."""
    scenario, body = truth.scenario, truth.scenario.body.model
    sigmas = kaula_rms(body.kaula_constant, harmonics.degrees(_DEGREE))
    if scenario.gravity.file:
        if (known := read_gravity(scenario.gravity.file).at_radius(body.reference_radius_km).sigmas) is not None:
            sigmas[: len(known)] = known[: len(sigmas)]
    elif published_field(body.name) and not scenario.interior.density_kg_m3:
        sigmas[: harmonics.size(scenario.gravity.published_degree)] = 0.0
    return np.diag(np.append(scenario.priors.gm_sigma_km3_s2, sigmas[4:]))


def _measured_root(truth: Truth, number: int) -> Array:
    """Return the same square root from a forecast of one phase alone."""
    flight = truth.flights[number]
    days = min((flight.trajectory.end_tdb_s - flight.trajectory.start_tdb_s) / DAY_S, _LEARNING_DAYS)
    changes = flight.phase.model_dump(mode="json", exclude_none=True) | {"orbit.days": days, "phases": []}
    changes |= {"estimator": {"degree": _DEGREE, "guard_degrees": 0}, "landmarks.level": "measurements"}
    names, _, covariance = forecast(load_scenario(truth.scenario, overrides=changes)).covariance
    chosen = np.array(["gm_km3_s2", *harmonics.names(_DEGREE)[4:]])[:, None] == np.array(names)
    return np.asarray(chosen @ np.linalg.cholesky(covariance))


def _flown(truth: Truth, flight: Flight, field_root: Array, field_from: str) -> ImpactRisk:
    altitudes_km: list[float] = []
    for count in _FLIGHTS:
        draws = [stream(truth.scenario.seed, "impact", number) for number in range(len(altitudes_km), count)]
        altitudes_km += parallel_map(lambda rng: _least_altitude_km(truth, flight, field_root, rng), draws)
        impacts, spread_km = sum(km <= 0.0 for km in altitudes_km), float(np.std(altitudes_km, ddof=1))
        tail = special.stdtr(count - 1, -np.mean(altitudes_km) / max(spread_km * np.sqrt(1.0 + 1.0 / count), 1e-300))
        if (chance := impacts / count or min(float(tail), 1.0 / count)) < NEGLIGIBLE_CHANCE:
            break
    return ImpactRisk(chance, count, impacts, spread_km, field_from)


def _least_altitude_km(truth: Truth, flight: Flight, field_root: Array, rng: np.random.Generator) -> float:
    """Return the least altitude of one drawn flight, or zero if it hits. One along a file starts afresh in each arc."""
    priors, planned, least_km = truth.scenario.priors, flight.trajectory.forces, np.inf
    field, errors = planned.field.to_degree(_DEGREE), field_root @ rng.normal(size=field_root.shape[1])
    coefficients = field.coefficients + np.pad(errors[1:], (4, 0))
    forces = replace(
        planned,
        field=replace(field, gm_km3_s2=field.gm_km3_s2 + errors[0], coefficients=coefficients),
        planets=False,
        wobble=None,
        pressure_scales=(rng.normal(1.0, priors.pressure_sigma), 0.0, 0.0),
    )
    for arc in flight.arcs or [flight.trajectory]:
        state = rng.normal(arc.step_states[0], np.repeat([priors.state_sigma_km, 1e-3 * priors.state_sigma_m_s], 3))
        burns = [Burn(time_tdb_s, rng.normal(done, flight.phase.burns.error_km_s)) for time_tdb_s, done in arc.burns]
        try:
            path = propagate(forces, arc.start_tdb_s, state, arc.end_tdb_s, burns)
        except ImpactError:
            return 0.0
        least_km = min(least_km, least_clearance_km(truth.scenario, path))
    return max(least_km, 0.0)
