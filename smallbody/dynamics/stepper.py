"""The compiled loop that steps an orbit from one event to the next. Steps end on the edges of eclipses."""

import math

import numpy as np

from smallbody.dynamics.collocation import (
    NODE_COUNT,
    NODES,
    POSITION_AT_END,
    POSITION_AT_NODES,
    TO_LEGENDRE,
    TWICE,
    VELOCITY_AT_END,
)
from smallbody.dynamics.forces import Packed, add_gravity, add_tides, clearances, fill_pressure
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import whole_vectors

REACHED_END, OUT_OF_ROOM, HIT_BODY = 0, 1, 2

_TOLERANCE = 3e-8  # the last Legendre terms of the acceleration, relative to it
_SETTLED = 1e-12  # change of the acceleration, relative to it, at which the iteration stops
_MOST_TURN_RAD = 0.6  # of the orbit in one step: the iteration converges quickly below this
_MOST_PHASE_RAD = 8.0  # of the highest harmonic in one step, so that its partials are resolved too
_SHORTEST_STEP_S = 1e-3


@compiled
def fly(
    forces: Packed,
    at_earth: bool,
    end_s: float,
    times_s: Array,
    states: Array,
    accelerations: Array,
    pressures: Array,
) -> tuple[int, int]:
    """Integrate from `times_s[0]` and `states[0]` to `end_s`, and return the steps taken and why it stopped.

    The arrays are filled step by step. Times are seconds from the start of the packed forces; states are in km and
    km/s, ICRF. `at_earth` says that the spacecraft points at the Earth.

    A step is repeated, shorter, if the last Legendre terms of its acceleration exceed the tolerance. The outcome is
    `REACHED_END`, `OUT_OF_ROOM` when the arrays are full, or `HIT_BODY`, which is also given if the step shrinks to a
    millisecond.
    """
    positions, scratch = np.empty((NODE_COUNT, 3)), np.ones((8, whole_vectors(NODE_COUNT)))
    has_pressure = len(forces.push_km3_s2) > 0
    lit = has_pressure and clearances(forces, times_s[0], states[0])[1] > 0.0
    step, wanted_s, edge_s = 0, np.inf, np.inf
    while times_s[step] < end_s:
        if step == len(accelerations):
            return step, OUT_OF_ROOM
        now_s, state, acceleration = times_s[step], states[step], accelerations[step]
        if not clearances(forces, now_s, state)[0] > 0.0 or not wanted_s > _SHORTEST_STEP_S:
            return step, HIT_BODY
        next_s = min(now_s + min(wanted_s, _longest_step_s(forces, state)), end_s, edge_s)
        length_s = next_s - now_s
        _settle(forces, now_s, length_s, state, lit, at_earth, positions, acceleration, pressures[step], scratch)
        error = _last_terms(acceleration) / _TOLERANCE
        if not error <= 1.0:
            wanted_s = length_s * max(0.2, 0.85 * error ** (-1.0 / (NODE_COUNT - 2)))
            continue
        if has_pressure and edge_s == np.inf:
            edge_s = now_s + _shadow_edge_s(forces, now_s, length_s, state, lit, positions, acceleration)
            if edge_s < next_s:
                continue
        if next_s < min(end_s, edge_s):
            wanted_s = length_s * min(2.0, 0.85 * error ** (-1.0 / (NODE_COUNT - 2)))
        if next_s == edge_s:
            lit, edge_s = not lit, np.inf
        step += 1
        times_s[step] = next_s
        for axis in range(3):
            rise = gain = 0.0
            for j in range(NODE_COUNT):
                rise += POSITION_AT_END[j] * acceleration[j, axis]
                gain += VELOCITY_AT_END[j] * acceleration[j, axis]
            states[step, axis] = state[axis] + length_s * (state[3 + axis] + length_s * rise)
            states[step, 3 + axis] = state[3 + axis] + length_s * gain
    return step, REACHED_END


@compiled
def _longest_step_s(forces: Packed, state: Array) -> float:
    """Return the longest step that resolves both the orbit's turning and the highest harmonic felt at this distance."""
    distance_km = math.sqrt(state[0] ** 2 + state[1] ** 2 + state[2] ** 2)
    speed_km_s = math.sqrt(state[3] ** 2 + state[4] ** 2 + state[5] ** 2)
    rate = max(speed_km_s / distance_km, math.sqrt(forces.gm_km3_s2 / distance_km**3))
    # Degrees that distance has damped a billionfold need no resolving.
    sensitive_degree = min(forces.degree - 1.0, 21.0 / max(math.log(distance_km / forces.radius_km), 1e-3))
    return min(_MOST_TURN_RAD / rate, _MOST_PHASE_RAD / (sensitive_degree * (rate + abs(forces.spin_rad_s))))


@compiled
def _settle(
    forces: Packed,
    now_s: float,
    length_s: float,
    state: Array,
    lit: bool,
    at_earth: bool,
    positions: Array,
    acceleration: Array,
    pressure: Array,
    scratch: Array,
) -> None:
    """Iterate positions and accelerations at the nodes until they agree.

    The cheap central term is iterated three times for each sum of the harmonics.
    """
    times_s = now_s + length_s * NODES
    rest, small = np.zeros((NODE_COUNT, 3)), np.zeros((NODE_COUNT, 3))
    acceleration[:], pressure[:] = 0.0, 0.0
    for iteration in range(30):
        change = 0.0
        for _ in range(3):
            change = max(change, _sweep(forces.gm_km3_s2, length_s, state, rest, positions, acceleration))
        if iteration > 2 and change < _SETTLED:
            return
        if iteration < 3:  # these forces hardly depend on position
            small[:] = 0.0
            add_tides(forces, times_s, positions, small)
            if lit:
                fill_pressure(forces, times_s, positions, at_earth, pressure)
                for j, axis, scale in np.ndindex(NODE_COUNT, 3, 3):
                    small[j, axis] += pressure[j, axis, scale] * forces.pressure_scales[scale]
        for j, axis in np.ndindex(NODE_COUNT, 3):
            rest[j, axis] = small[j, axis]
        add_gravity(forces, times_s, positions, scratch, rest)


@compiled
def _sweep(gm: float, length_s: float, state: Array, rest: Array, positions: Array, acceleration: Array) -> float:
    """One Gauss–Seidel pass over the nodes. Returns the largest relative change of acceleration."""
    change = 0.0
    for i in range(NODE_COUNT):
        x = y = z = 0.0
        for j in range(NODE_COUNT):
            weight = POSITION_AT_NODES[i, j]
            x, y, z = (
                x + weight * acceleration[j, 0],
                y + weight * acceleration[j, 1],
                z + weight * acceleration[j, 2],
            )
        for axis, rise in enumerate((x, y, z)):
            positions[i, axis] = state[axis] + length_s * (NODES[i] * state[3 + axis] + length_s * rise)
        squared = positions[i, 0] ** 2 + positions[i, 1] ** 2 + positions[i, 2] ** 2
        pull = -gm / (squared * math.sqrt(squared))
        for axis in range(3):
            value = pull * positions[i, axis] + rest[i, axis]
            change = max(change, abs(value - acceleration[i, axis]) * squared / gm)
            acceleration[i, axis] = value
    return change


@compiled
def _last_terms(acceleration: Array) -> float:
    """Return the error estimate of a step: its acceleration's last two Legendre terms, relative to the acceleration."""
    terms = 0.0
    for order, axis in np.ndindex(2, 3):
        term = 0.0
        for j in range(NODE_COUNT):
            term += TO_LEGENDRE[NODE_COUNT - 1 - order, j] * acceleration[j, axis]
        terms += term * term
    return math.sqrt(terms / (acceleration[0, 0] ** 2 + acceleration[0, 1] ** 2 + acceleration[0, 2] ** 2))


@compiled
def _shadow_edge_s(
    forces: Packed,
    now_s: float,
    length_s: float,
    state: Array,
    lit: bool,
    positions: Array,
    acceleration: Array,
) -> float:
    """Return the time after `now_s` of the first eclipse entry or exit in this step, by bisection; else infinity."""
    before = 0.0
    for i in range(NODE_COUNT + 1):
        after = NODES[i] if i < NODE_COUNT else 1.0
        position = positions[i] if i < NODE_COUNT else _position_at(1.0, length_s, state, acceleration)
        if (clearances(forces, now_s + after * length_s, position)[1] > 0.0) != lit:
            while (after - before) * length_s > _SHORTEST_STEP_S:
                middle = 0.5 * (before + after)
                position = _position_at(middle, length_s, state, acceleration)
                same = (clearances(forces, now_s + middle * length_s, position)[1] > 0.0) == lit
                before, after = (middle, after) if same else (before, middle)
            return after * length_s
        before = after
    return math.inf


@compiled
def _position_at(fraction: float, length_s: float, state: Array, acceleration: Array) -> Array:
    position = np.empty(3)
    for axis in range(3):
        position[axis] = state[axis] + fraction * length_s * state[3 + axis]
    x, lower, legendre = 2.0 * fraction - 1.0, 0.0, 1.0
    for n in range(len(TWICE)):
        for j, axis in np.ndindex(NODE_COUNT, 3):
            position[axis] += length_s**2 * legendre * TWICE[n, j] * acceleration[j, axis]
        lower, legendre = legendre, ((2 * n + 1) * x * legendre - n * lower) / (n + 1)
    return position
