"""What a set of parameter values means: a field, a rotation, a camera and a trajectory for each arc."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from estimator.engine.parameters import Block, Key, Parameters
from smallbody.astronomy.ephemeris import HeliocentricOrbit
from smallbody.astronomy.rotation import DAY_S, Rotation
from smallbody.camera import Camera
from smallbody.dataset.description import Description
from smallbody.dynamics.forces import Forces, Wobble
from smallbody.dynamics.trajectory import Burn, Trajectory, propagate
from smallbody.dynamics.variational import Variations
from smallbody.gravity.field import GravityField
from smallbody.numerics.arrays import Array

ROTATION_BLOCKS = ("pole", "meridian", "spin")
_GLOBAL_FORCE_BLOCKS = ("gm", "coefficients", *ROTATION_BLOCKS, "wobble")
_LOCAL_FORCE_BLOCKS = ("state", "pressure", "burns")
_UNFELT = (1e7, 1e5)  # see `Model.felt_degree`
_DEGREE_STEP = 4  # so that the arcs of one phase end at the same degree


@dataclass(frozen=True, eq=False)
class Arc:
    """A stretch of orbit integrated from one state."""

    start_tdb_s: float
    end_tdb_s: float
    state: Array  # a first guess, and the centre of its prior
    state_sigma: tuple[float, float] | None = None  # km and km/s; without it, the prior is very weak
    burns: tuple[Burn, ...] = ()  # as planned
    burn_sigmas_km_s: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays the same through a fit: the dataset's description, the arcs and the priors.

    `sun_km` gives the Sun's position from the body, in the ICRF, at TDB seconds. The arcs are in order of time.
    """

    description: Description
    sun_km: Callable[[Array], Array] | None
    anchor_tdb_s: float  # inside the data: where a change of spin rate leaves the meridian alone
    arcs: tuple[Arc, ...] = ()
    extra_blocks: tuple[Block, ...] = ()  # that a kind of measurement brings
    field_prior: tuple[Array, Array] | None = None  # centres and sigmas of the low degrees, in place of Kaula's rule
    learned_sigmas: Mapping[str, float] = field(default_factory=dict)  # by block, where the data belie the dataset's
    longitude_sigma_rad: float = 0.0  # where only the Sun or a named landmark says how the whole scene is turned

    def covers(self, time_tdb_s: Array) -> Array:
        """Return a mask of the times that lie within an arc, ends included."""
        spans = np.array([(arc.start_tdb_s, arc.end_tdb_s) for arc in self.arcs])[self.arc_of(time_tdb_s)]
        return np.asarray((time_tdb_s >= spans[:, 0]) & (time_tdb_s <= spans[:, 1]))

    def arc_of(self, time_tdb_s: Array) -> Array:
        """Return the number of the last arc to start at or before each time, or 0 for a time before them all."""
        starts = np.array([arc.start_tdb_s for arc in self.arcs])
        return np.maximum(np.searchsorted(starts, time_tdb_s, "right") - 1, 0)


@dataclass(frozen=True, eq=False)
class Model:
    """A problem with values for its parameters, from which measurements are computed. Orbits are flown on demand."""

    problem: Problem
    parameters: Parameters

    @cached_property
    def rotation(self) -> Rotation:
        """The body's rotation, with the present corrections to its pole, prime meridian and spin rate."""
        blocks = [self.parameters.blocks[kind, None] for kind in ROTATION_BLOCKS]
        change = np.concatenate([block.value - block.prior for block in blocks])
        known = self.problem.description.body.rotation
        return known.adjusted(change, self.problem.anchor_tdb_s) if change.any() else known

    @cached_property
    def field(self) -> GravityField:
        """The gravity field, fully normalised. Degree 1 is zero, since the origin is the centre of mass."""
        body, gm_km3_s2 = self.problem.description.body, float(self.parameters.value("gm")[0])
        series = np.concatenate([[1.0, 0.0, 0.0, 0.0], self.parameters.value("coefficients")])
        return GravityField(
            gm_km3_s2,
            body.reference_radius_km,
            series,
            rotation=self.rotation,
            name=body.name,
            brillouin_radius_km=max(body.radii_km),
        )

    @cached_property
    def camera(self) -> Camera:
        """The dataset's camera, with the present focal length and radial distortion k1."""
        assert self.problem.description.camera is not None
        focal_scale, k1 = (float(self.parameters.value(kind)[0]) for kind in ("focal", "distortion"))
        return self.problem.description.camera.model.calibrated(focal_scale, k1)

    @cached_property
    def ephemeris(self) -> HeliocentricOrbit:
        """The body's orbit about the Sun, with the present correction to its state."""
        assert self.problem.description.ephemeris is not None
        known = self.problem.description.ephemeris.orbit
        return replace(known, state=known.state + self.parameters.value("ephemeris", size=6))

    def initialized_from(self, other: "Model") -> "Model":
        """Return this model with its solved parameters started at their values in `other`.

        Those are the global ones, and those of arcs that start at the same time in both.
        """
        numbers = {arc.start_tdb_s: number for number, arc in enumerate(self.problem.arcs)}
        same = {number: numbers.get(arc.start_tdb_s, -1) for number, arc in enumerate(other.problem.arcs)}
        blocks = (b if b.arc is None else replace(b, arc=same[b.arc]) for b in other.parameters.blocks.values())
        return Model(self.problem, self.parameters.initialized_from(Parameters(blocks)))

    @property
    def trajectories(self) -> list[Trajectory]:
        return [self.trajectory(arc) for arc in range(len(self.problem.arcs))]

    def trajectory(self, arc: int) -> Trajectory:
        """Return one arc's orbit, integrated from its state at the first call and then kept."""
        if arc not in self._flown:
            self._flown[arc] = self._propagate(arc, self.problem.arcs[arc])
        return self._flown[arc]

    @cached_property
    def _flown(self) -> dict[int, Trajectory]:
        return {}

    @cached_property
    def _variations(self) -> dict[int, Variations]:
        return {}

    def states(self, time_tdb_s: Array) -> Array:
        """Return the spacecraft's states (n, 6) from the centre of mass, in km and km/s on the ICRF axes."""
        states, arcs = np.empty((len(time_tdb_s), 6)), self.problem.arc_of(time_tdb_s)
        for arc in np.unique(arcs):
            states[arcs == arc] = self.trajectory(arc).states(time_tdb_s[arcs == arc])
        return states

    def felt_degree(self, arc: int) -> int:
        """Return the last degree that an arc says anything about, beside the lowest arc of the model.

        At a distance r, degree n is attenuated by (R / r)ⁿ. A degree is left out once that is under 10⁻⁷, and 10⁵ times
        less than on the lowest arc. So the lowest arc always has all the degrees.
        """
        lowest_km, own_km = min(self._lowest_km), self._lowest_km[arc]
        falls = np.log(np.maximum([own_km / self.field.radius_km, own_km / lowest_km], 1.0 + 1e-9))
        felt = np.max(np.log(_UNFELT) / falls)
        return int(min(self.field.degree, _DEGREE_STEP * np.ceil(felt / _DEGREE_STEP)))

    @cached_property
    def _lowest_km(self) -> list[float]:
        return [float(np.linalg.norm(path.step_states[:, :3], axis=1).min()) for path in self.trajectories]

    def state_partials(self, arc: int, time_tdb_s: Array, rows: Array, degree: int | None = None) -> dict[Key, Array]:
        """Return the partials (n, k, size) of some measurements by each block that moves the orbit and is not fixed.

        `rows` (n, k, 6) are their partials H by the ICRF state x, at n times within one arc. The chain rule gives H
        ∂x/∂p for a block p, with ∂x/∂p from the variational equations. With `degree`, the coefficients end there.
        """
        keys: list[Key] = [(kind, None) for kind in _GLOBAL_FORCE_BLOCKS]
        keys += [(kind, arc) for kind in _LOCAL_FORCE_BLOCKS]
        keys = [key for key in keys if key in self.parameters.columns]
        if arc not in self._variations:
            self._variations[arc] = Variations(self.trajectory(arc), self.problem.anchor_tdb_s)
        partials = self._variations[arc].partials(time_tdb_s, rows, [kind for kind, _ in keys], degree)
        unflown = 3 * len(self.problem.arcs[arc].burns) - partials["burns"].shape[-1]  # of an arc cut short
        partials["burns"] = np.pad(partials["burns"], ((0, 0), (0, 0), (0, unflown)))
        return {key: partials[key[0]] for key in keys}

    def _propagate(self, number: int, arc: Arc) -> Trajectory:
        description, value = self.problem.description, self.parameters.value
        along, east, north = value("pressure", number, 3)
        craft, period_days = description.spacecraft, description.body.wobble_period_days
        forces = Forces(
            self.field,
            self.rotation,
            description.body.ellipsoid_km,
            self.problem.sun_km,
            craft.model if craft else None,
            (along, east, north),
            bool(description.ephemeris and description.ephemeris.planets),
            Wobble(period_days * DAY_S, 0.0, tuple(value("wobble"))) if period_days else None,
            np.array(craft.earth_pointed_tdb_s) if craft and craft.earth_pointed_tdb_s else None,
        )
        delta_v_km_s = value("burns", number).reshape(-1, 3)
        burns = [Burn(burn.time_tdb_s, delta_v) for burn, delta_v in zip(arc.burns, delta_v_km_s, strict=True)]
        return propagate(forces, arc.start_tdb_s, value("state", number), arc.end_tdb_s, burns)
