"""Steps of a model whose longitude is uncertain, which turn the orbits and the field together about the pole."""

import numpy as np

from estimator.engine.model import Model
from estimator.engine.parameters import Key, Role
from smallbody.astronomy.rotation import matrices_from_rotation_vectors
from smallbody.numerics.arrays import Array

LONGITUDE: Key = ("longitude", None)
_FIELD: Key = ("coefficients", None)
_NUDGE_RAD = 1e-5


def stepped(model: Model, step: Array) -> Model:
    """Return the model after a step of its solved columns.

    No track changes if everything turns about the pole, so a step may hold a turn of degrees. Along its tangent, such a
    turn would lift the orbit by kilometres. So it is taken out of the step, and then made exactly.
    """
    parameters = model.parameters
    if LONGITUDE not in parameters.columns:
        return Model(model.problem, parameters.stepped(step))
    turn_rad = float(step[parameters.columns[LONGITUDE][0]])
    return turned(Model(model.problem, parameters.stepped(step - turn_rad * _tangent(model)[: len(step)])), turn_rad)


def priors_by_longitude(model: Model) -> list[tuple[int, Array]]:
    """Return the column of longitude, if there is one, and the partials by it of the priors on the coefficients.

    Kaula's rule does not change when the field is turned. Along the tangent of a turn it would seem to, and so it would
    seem to measure longitude. These partials cancel that.
    """
    parameters = model.parameters
    if LONGITUDE not in parameters.columns or _FIELD not in parameters.columns:
        return []
    field, columns = parameters.blocks[_FIELD], parameters.columns[_FIELD]
    off_centre = Model(model.problem, parameters.with_value(_FIELD, field.value - field.prior))
    partials = np.zeros(len(parameters.labels))
    partials[columns] = -_tangent(off_centre)[columns]
    return [(int(parameters.columns[LONGITUDE][0]), partials)]


def turned(model: Model, turn_rad: float) -> Model:
    """Return the model with its solved states, coefficients and longitude turned east about the pole."""
    parameters, matrix = model.parameters, matrices_from_rotation_vectors(turn_rad * model.rotation.pole_icrf)
    for key, block in model.parameters.blocks.items():
        if block.role is not Role.SOLVED:
            continue
        if block.kind == "state":
            parameters = parameters.with_value(key, np.ravel(block.value.reshape(2, 3) @ matrix.T))
        elif key == _FIELD:
            field = model.field.with_longitudes_added(np.degrees(turn_rad))
            parameters = parameters.with_value(key, field.coefficients[4:])
        elif key == LONGITUDE:
            parameters = parameters.with_value(key, block.value + turn_rad)
    return Model(model.problem, parameters)


def _tangent(model: Model) -> Array:
    """Return d(each of the filter's columns) / d(a turn in radians)."""
    ahead, behind = (turned(model, sign * _NUDGE_RAD).parameters.gathered("value") for sign in (1.0, -1.0))
    return np.asarray((ahead - behind) / (2.0 * _NUDGE_RAD))
