"""`field`: gravity files given a frame and a radius, and set against each other."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from gravicam.bodies import describe_body
from smallbody.arrays import Array
from smallbody.errors import InputError
from smallbody.field import GravityField, rms_by_degree
from smallbody.formats.gravity import read_gravity
from smallbody.matching import frame_doubt, refuse_another_body
from smallbody.rotation import Rotation


@dataclass(frozen=True, eq=False)
class FieldPair:
    """Two fields at one degree and radius, in the frame of the first."""

    field: GravityField
    other: GravityField
    turn_deg: float  # what was added to the other's longitudes

    @property
    def difference_by_degree(self) -> Array:
        """RMS, from degree 0."""
        return rms_by_degree(self.field.coefficients - self.other.coefficients)


def framed_fields(
    files: list[Path],
    degree: int | None = None,
    body: str | None = None,
    prime_meridian_deg: float | None = None,
    radius_km: float | None = None,
) -> list[GravityField]:
    """`body` gives its frame to each file that states none; `prime_meridian_deg` is W0 of the first such file."""
    if radius_km is not None and not 0.0 < radius_km < np.inf:
        raise InputError(f"--radius-km is {radius_km}. It must be above zero.")
    fields = [read_gravity(file, degree) for file in files]
    rotation = None
    if body:
        known = describe_body(body).body
        rotation = Rotation(known.pole_ra_deg, known.pole_dec_deg, known.prime_meridian_deg, known.spin_deg_per_day)
        for file, field in zip(files, fields, strict=True):
            refuse_another_body(str(file), field, known.name, known.gm_km3_s2, known.reference_radius_km, rotation)
    if prime_meridian_deg is not None:
        unstated = [place for place, field in enumerate(fields) if field.rotation is None]
        spin = rotation or next((field.rotation for field in fields if field.rotation), None)
        if not unstated:
            raise InputError(f"{files[0]} states its own frame. Leave out --prime-meridian-deg.")
        if spin is None or not np.isfinite(prime_meridian_deg):
            raise InputError("--prime-meridian-deg needs a finite angle, and --body for the pole and the spin.")
        stated = replace(spin, prime_meridian_deg=prime_meridian_deg)
        fields[unstated[0]] = replace(fields[unstated[0]], rotation=stated)
    if rotation:
        fields = [
            field if field.rotation else field.in_frame_of(rotation, what=str(file))
            for file, field in zip(files, fields, strict=True)
        ]
    if radius_km is None:
        return fields
    with np.errstate(all="ignore"):
        fields = [field.at_radius(radius_km) for field in fields]
    if not all(np.isfinite(field.coefficients).all() for field in fields):
        raise InputError(f"At --radius-km {radius_km:g} the coefficients overflow. Give a radius near the body's.")
    return fields


def compare_fields(field: GravityField, other: GravityField, epoch_tdb_s: float = 0.0) -> FieldPair:
    """Bring `other` to the radius of `field`, and to its frame as they stand at the epoch."""
    first, second = f"the first field ({field.name or 'unnamed'})", f"the second field ({other.name or 'unnamed'})"
    refuse_another_body(second, other, first, field.gm_km3_s2, field.radius_km, field.rotation)
    degree = min(field.degree, other.degree)
    turn_deg = other.longitude_shift_deg(field.rotation, epoch_tdb_s)
    other = other.to_degree(degree).at_radius(field.radius_km).in_frame_of(field.rotation, epoch_tdb_s, second)
    if doubt := frame_doubt(field, first, other, second):
        warnings.warn(doubt, stacklevel=2)
    return FieldPair(field.to_degree(degree), other, turn_deg)
