"""The variational equations: how a trajectory depends on its start, its burns and its force model.

Only the 6×6 transition matrix Φ is integrated. Every other partial follows by variation of constants,
Φ(t) ∫ Φ⁻¹ B dt with B = d(acceleration) / d(parameter), as a quadrature on the integrator's own nodes. A
thousand coefficients then cost little more than evaluating their B. The forces derive from a potential, so Φ
is symplectic and its inverse needs no solving. Solar pressure's slight dependence on position is left out.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smallbody.astronomy.ephemeris import SUN_GM_KM3_S2
from smallbody.dynamics import collocation
from smallbody.dynamics.collocation import (
    NODE_COUNT,
    NODES,
    POSITION_AT_END,
    POSITION_AT_NODES,
    VELOCITY_AT_END,
)
from smallbody.dynamics.forces import WOBBLE_TERMS
from smallbody.dynamics.trajectory import Trajectory
from smallbody.gravity import harmonics
from smallbody.gravity.field import GravityField
from smallbody.numerics.arrays import Array, apply, cross_matrix, transposed, unit
from smallbody.numerics.compiled import compiled

_CHUNK_VALUES = 2_000_000  # of B at once, to stay near the cache


@dataclass(frozen=True, eq=False)
class Variations:
    """The state transition matrix and parameter sensitivities of one trajectory.

    `anchor_tdb_s` is the epoch at which a change of spin rate leaves the prime meridian where it is.
    """

    trajectory: Trajectory
    anchor_tdb_s: float = 0.0

    def partials(
        self, time_tdb_s: Array, rows: Array, groups: Iterable[str], degree: int | None = None
    ) -> dict[str, Array]:
        """Return `rows @ d(state) / d(parameters)` for rows (n, k, 6) at times (n,), as (n, k, size) by group.

        `rows` are the partials of k measurements by the ICRF state (km, km/s) at each time, so this is the chain rule
        that maps them to the initial state, the burns and the force model.

        The groups are `state` and `burns`, which always come back, and any of `gm`, `coefficients` (from
        degree 2), `pole` (ra, dec) and `meridian` in degrees, `spin` in degrees a day, `wobble` and `pressure`.
        With `degree`, the coefficients end there.
        """
        starts, accelerations = self._transition
        along = rows @ self.trajectory.interpolate(time_tdb_s, starts, accelerations)
        result = {"state": along, "burns": self._burn_partials(time_tdb_s, along)}
        step, fraction = self.trajectory.locate(time_tdb_s)
        weights = collocation.velocity_weights(fraction)
        order = np.argsort(step, kind="stable")
        for group in groups:
            if group not in result:
                result[group] = self._integrate(self._forcing(group, degree), order, step, weights, along)
        return result

    def _integrate(
        self, forcing: Callable[[slice], Array], order: Array, step: Array, weights: Array, along: Array
    ) -> Array:
        """Return `along` @ ∫ Φ⁻¹ B dt from the start to each time, where `along` is rows @ Φ(t)."""
        size = forcing(slice(0, 1)).shape[-1]
        out, integral = np.empty((*along.shape[:2], size)), np.zeros((6, size))
        firsts = np.searchsorted(step[order], np.arange(step.max(initial=0) + 2))
        chunk = max(1, _CHUNK_VALUES // (3 * NODE_COUNT * size))
        for first in range(0, len(firsts) - 1, chunk):
            last = min(first + chunk, len(firsts) - 1)
            values = np.ascontiguousarray(forcing(slice(first * NODE_COUNT, last * NODE_COUNT)))
            values = values.reshape(last - first, 3 * NODE_COUNT, size)
            kicks = self._kicks[first:last]
            _accumulate(values, kicks, firsts[first : last + 1], order, weights, along, integral, out)
        return out

    def _burn_partials(self, time_tdb_s: Array, along: Array) -> Array:
        """Return rows @ Φ(t) Φ⁻¹(burn) by each burn's Δv, three columns a burn; zero before that burn."""
        burn_tdb_s = np.array([burn.time_tdb_s for burn in self.trajectory.burns])
        kicks = _inverse_by_velocity(self._transition[0][self.trajectory.locate(burn_tdb_s)[0], :3])
        after = np.repeat(time_tdb_s[:, None] >= burn_tdb_s, 3, axis=1)
        return np.asarray(along @ np.moveaxis(kicks, 0, 1).reshape(6, -1) * after[:, None, :])

    def _forcing(self, group: str, degree: int | None) -> Callable[[slice], Array]:
        """The function that gives B (nodes, 3, size) for a run of nodes."""
        forces, field = self.trajectory.forces, self.trajectory.forces.field
        if group == "coefficients":
            turns, field = transposed(self._body_from_icrf), field.to_degree(degree or field.degree)
            return lambda nodes: field.coefficient_partials_km_s2(self._body_km[nodes], turns[nodes])[..., 4:]
        if group == "gm":
            values = self._gravity_km_s2[..., None] / field.gm_km3_s2
        elif group == "pressure":
            values = self.trajectory.node_pressures.reshape(-1, 3, 3)
        elif group == "wobble":
            assert forces.wobble is not None
            terms = harmonics.evaluate(forces.wobble_series().reshape(12, -1), self._body_km / field.radius_km)
            phase = forces.wobble.phase_rad(self._time_tdb_s)[:, None, None]
            swings = np.cos(phase - np.array([0.0, 0.5, 0.0, 0.5]) * np.pi)
            values = transposed(terms.reshape(-1, 4, 3) @ self._body_from_icrf) * swings
        else:
            # Turning the body by a small θ turns its pull, and moves the spacecraft the other way within it.
            by_turn = self._field_gradient @ cross_matrix(self._position_km) - cross_matrix(self._gravity_km_s2)
            values = by_turn @ forces.rotation.rotation_partials(group, self._time_tdb_s - self.anchor_tdb_s)
        return lambda nodes: values[nodes]

    @cached_property
    def _lengths_s(self) -> Array:
        return np.diff(self.trajectory.edges_s)

    @cached_property
    def _time_tdb_s(self) -> Array:
        elapsed_s = self.trajectory.edges_s[:-1, None] + self._lengths_s[:, None] * NODES
        return np.asarray(self.trajectory.start_tdb_s + elapsed_s.ravel())

    def _at_nodes(self, starts: Array, accelerations: Array) -> Array:
        """Positions (steps, nodes, 3, k) of k solutions."""
        length_s = self._lengths_s[:, None, None, None]
        rise = (POSITION_AT_NODES @ accelerations.reshape(len(starts), NODE_COUNT, -1)).reshape(accelerations.shape)
        glide = NODES[:, None, None] * starts[:, None, 3:]
        return np.asarray(starts[:, None, :3] + length_s * (glide + length_s * rise))

    @cached_property
    def _position_km(self) -> Array:
        path = self.trajectory
        return self._at_nodes(path.step_states[..., None], path.node_accelerations[..., None]).reshape(-1, 3)

    @cached_property
    def _body_from_icrf(self) -> Array:
        return self.trajectory.forces.rotation.body_from_icrf(self._time_tdb_s)

    @cached_property
    def _body_km(self) -> Array:
        return apply(self._body_from_icrf, self._position_km)

    def _of_field(self, quantity: Callable[[GravityField, Array], Array]) -> Array:
        """Some quantity of the field at each node, in the body frame, with the wobble's share."""
        forces = self.trajectory.forces
        total = quantity(forces.field, self._body_km)
        if forces.wobble:
            phase_rad = forces.wobble.phase_rad(self._time_tdb_s).reshape(-1, *[1] * (total.ndim - 1))
            for part, swing in enumerate((np.cos(phase_rad), np.sin(phase_rad))):
                series = np.zeros(harmonics.size(2))
                series[WOBBLE_TERMS] = forces.wobble.amplitudes[part::2]
                total = total + swing * quantity(replace(forces.field, coefficients=series), self._body_km)
        return total

    @cached_property
    def _gravity_km_s2(self) -> Array:
        return apply(transposed(self._body_from_icrf), self._of_field(GravityField.acceleration_km_s2))

    @cached_property
    def _field_gradient(self) -> Array:
        gradient = self._of_field(GravityField.gradient_per_s2)
        return np.asarray(transposed(self._body_from_icrf) @ gradient @ self._body_from_icrf)

    @cached_property
    def _transition(self) -> tuple[Array, Array]:
        """Φ at the start of each step, and the second derivative of its upper half at the nodes."""
        gradient, sun_km = self._field_gradient, self.trajectory.forces.sun_km
        if sun_km:
            far_km = np.repeat(sun_km(self._time_tdb_s[NODE_COUNT // 2 :: NODE_COUNT]), NODE_COUNT, axis=0)
            tide = 3.0 * unit(far_km)[:, :, None] * unit(far_km)[:, None, :] - np.eye(3)
            gradient = gradient + tide * SUN_GM_KM3_S2 / np.linalg.norm(far_km, axis=1)[:, None, None] ** 3
        count = len(self._lengths_s)
        starts, accelerations = np.tile(np.eye(6).reshape(2, 18), (count + 1, 1, 1)), np.zeros((count, NODE_COUNT, 18))
        _step_transitions(self._lengths_s, gradient.reshape(-1, NODE_COUNT, 3, 3), starts, accelerations, np.empty(18))
        return starts.reshape(-1, 6, 6)[:-1], accelerations.reshape(-1, NODE_COUNT, 3, 6)

    @cached_property
    def _kicks(self) -> Array:
        """The velocity columns of Φ⁻¹ at each node, times the step's length: (steps, 6, nodes, 3).

        They map an acceleration at the node, held for the whole step, to an equivalent change of the initial state.
        """
        kicks = _inverse_by_velocity(self._at_nodes(*self._transition)) * self._lengths_s[:, None, None, None]
        return np.ascontiguousarray(np.moveaxis(kicks, 2, 1))


def _inverse_by_velocity(position_rows: Array) -> Array:
    """The last three columns of Φ⁻¹, from the first three rows of the symplectic Φ."""
    return np.concatenate([-transposed(position_rows[..., 3:]), transposed(position_rows[..., :3])], axis=-2)


@compiled
def _step_transitions(lengths_s: Array, gradients: Array, starts: Array, accelerations: Array, position: Array) -> None:
    """Integrate Φ by collocation: the second derivative of its position rows is the gravity gradient times them.

    It fills in Φ (steps + 1, 2, 18) after the first, and that derivative (steps, nodes, 18), which must start at zero.
    """
    for step in range(len(lengths_s)):
        length_s, start, acceleration = lengths_s[step], starts[step], accelerations[step]
        for _ in range(7):  # each sweep gains two or more digits at the longest step
            for i in range(NODE_COUNT):
                for k in range(18):
                    position[k] = start[0, k] + length_s * NODES[i] * start[1, k]
                for j in range(NODE_COUNT):
                    weight = length_s * length_s * POSITION_AT_NODES[i, j]
                    for k in range(18):
                        position[k] += weight * acceleration[j, k]
                for axis in range(3):
                    x, y, z = (
                        gradients[step, i, axis, 0],
                        gradients[step, i, axis, 1],
                        gradients[step, i, axis, 2],
                    )
                    for k in range(6):
                        acceleration[i, 6 * axis + k] = x * position[k] + y * position[6 + k] + z * position[12 + k]
        for k in range(18):
            rise = gain = 0.0
            for j in range(NODE_COUNT):
                rise += POSITION_AT_END[j] * acceleration[j, k]
                gain += VELOCITY_AT_END[j] * acceleration[j, k]
            starts[step + 1, 0, k] = start[0, k] + length_s * (start[1, k] + length_s * rise)
            starts[step + 1, 1, k] = start[1, k] + length_s * gain


@compiled
def _accumulate(
    forcing: Array,
    kicks: Array,
    firsts: Array,
    order: Array,
    weights: Array,
    along: Array,
    integral: Array,
    out: Array,
) -> None:
    """Carry ∫ Φ⁻¹ B through some steps, writing the rows asked for inside each."""
    per_time = along.shape[1]
    for step in range(len(forcing)):
        count = (firsts[step + 1] - firsts[step]) * per_time
        # One product serves the rows wanted and, in its last six, the whole step.
        mix, lead = np.zeros((count + 6, NODE_COUNT, 3)), np.zeros((count + 6, 6))
        for row in range(count):
            time, which = order[firsts[step] + row // per_time], row % per_time
            for k in range(6):
                lead[row, k] = along[time, which, k]
                for j, axis in np.ndindex(NODE_COUNT, 3):
                    mix[row, j, axis] += lead[row, k] * weights[time, j] * kicks[step, k, j, axis]
        for k, j, axis in np.ndindex(6, NODE_COUNT, 3):
            lead[count + k, k] = 1.0
            mix[count + k, j, axis] = VELOCITY_AT_END[j] * kicks[step, k, j, axis]
        within, before = np.dot(mix.reshape(count + 6, -1), forcing[step]), np.dot(lead, integral)
        for row in range(count):
            time, which = order[firsts[step] + row // per_time], row % per_time
            for column in range(out.shape[2]):
                out[time, which, column] = before[row, column] + within[row, column]
        for k in range(6):
            for column in range(out.shape[2]):
                integral[k, column] += within[count + k, column]
