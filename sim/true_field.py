"""The true gravity field of a scenario."""

import warnings
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from scenarios.schema import Scenario
from sim.seeds import stream
from sim.true_shape import true_interior
from smallbody import ellipsoid, harmonics
from smallbody.bodies import BODIES
from smallbody.field import GravityField, kaula_rms
from smallbody.figure.layered import LayeredBody
from smallbody.formats.gravity import read_gravity
from smallbody.limits import MAX_SHAPE_DEGREE, check_limit
from smallbody.matching import frame_doubt, refuse_another_body

_DEFAULT_DEGREE = 20

# Degrees 2 to 4 of JPL's VESTA20H and CERES18D (NASA Planetary Data System), as Cn0 … Cnn, then Sn1 … Snn.
# fmt: off
_PUBLISHED = {
    "vesta": (
        -3.17793970e-2, -4.93913972e-10, 4.18496237e-3,
        1.59604884e-9, 1.24537862e-3,
        3.31055298e-3, -2.61267105e-3, -7.28890747e-4, -1.54662478e-4,
        -4.33891470e-4, -1.17304393e-3, 2.38493586e-3,
        3.26559990e-3, 4.92039687e-4, -6.30098799e-4, -1.04752751e-4, 8.66352846e-5,
        1.43488832e-4, 2.63033087e-4, -6.69982144e-4, -2.97036890e-4,
    ),
    "ceres": (
        -1.18510425e-2, -7.98875904e-10, 2.47008363e-4,
        -2.21381011e-8, -2.74399643e-4,
        4.15498102e-5, 2.34007934e-5, -1.91963562e-5, -4.87932545e-5,
        6.21501843e-5, 7.07534956e-5, -9.00313492e-5,
        5.72972006e-4, -2.27367702e-5, 1.23757067e-5, -2.34292447e-5, 2.66166215e-5,
        -2.33592651e-6, -1.72197393e-5, -3.34149003e-6, 2.75429258e-5,
    ),
}
# fmt: on


def true_field(scenario: Scenario) -> GravityField:
    body, section = scenario.body.model, scenario.gravity
    extent_km = max(body.radii_km)
    if section.file:
        read = _from_file(section.file, scenario)
        return replace(read, sigmas=None, gm_sigma_km3_s2=None, brillouin_radius_km=extent_km)
    degree = _DEFAULT_DEGREE if section.degree is None else section.degree
    if interior := true_interior(scenario):
        check_limit("gravity.degree, with an interior,", degree, MAX_SHAPE_DEGREE)
        return replace(_field_of(interior, degree, body.reference_radius_km), rotation=body.rotation, name=body.name)
    series = stream(scenario.seed, "field").normal(size=harmonics.size(max(degree, 4)))
    series *= kaula_rms(body.kaula_constant, harmonics.degrees(max(degree, 4)))
    known = harmonics.size(section.published_degree)
    if published := _PUBLISHED.get(body.name.lower()):
        scale = (BODIES[body.name.lower()].reference_radius_km / body.reference_radius_km) ** harmonics.degrees(4)
        series[:known] = (np.pad(published, (4, 0)) * scale)[:known]
    else:
        series[:known] += ellipsoid.uniform_coefficients(np.array(body.radii_km), body.reference_radius_km, 4)[:known]
    series[:4] = 1.0, 0.0, 0.0, 0.0
    field = GravityField(body.gm_km3_s2, body.reference_radius_km, series, rotation=body.rotation, name=body.name)
    return replace(field.to_degree(degree), brillouin_radius_km=extent_km)


def _from_file(path: Path, scenario: Scenario) -> GravityField:
    """At the body's radius and in its frame, as the two frames stand when the orbit starts."""
    body, what, epoch_tdb_s = scenario.body.model, f"gravity.file {path}", scenario.all_phases[0].orbit.start_tdb_s
    read = read_gravity(path, scenario.gravity.degree)
    refuse_another_body(what, read, f"[body] {body.name}", body.gm_km3_s2, body.reference_radius_km, body.rotation)
    field = read.at_radius(body.reference_radius_km).in_frame_of(body.rotation, epoch_tdb_s, what)
    if abs(turn_deg := read.longitude_shift_deg(body.rotation, epoch_tdb_s)) > 0.01:
        warnings.warn(f"{what} is in another frame, so {turn_deg % 360:.2f}° is added to its longitudes.", stacklevel=2)
    known, published = BODIES.get(body.name.lower()), _PUBLISHED.get(body.name.lower())
    if read.rotation is None and known and published:
        jpl = GravityField(
            known.gm_km3_s2, known.reference_radius_km, np.pad(published, (4, 0)), rotation=known.rotation
        )
        jpl = jpl.with_longitudes_added(jpl.longitude_shift_deg(body.rotation, epoch_tdb_s))
        if doubt := frame_doubt(jpl, f"the published field of {body.name}", field, what):
            warnings.warn(doubt, stacklevel=2)
    return field


@lru_cache(maxsize=4)
def _field_of(interior: LayeredBody, degree: int, radius_km: float) -> GravityField:
    return interior.field(degree, radius_km)
