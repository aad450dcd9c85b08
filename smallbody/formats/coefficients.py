"""What all gravity formats share: rows of coefficients, checked and gathered into a field."""

import math
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy

from smallbody.astronomy.rotation import Rotation
from smallbody.errors import InputError
from smallbody.formats.numerals import fortran_float, whole_number
from smallbody.formats.text import at_line
from smallbody.gravity import harmonics
from smallbody.gravity.field import GravityField
from smallbody.limits import MAX_DEGREE, check_limit
from smallbody.numerics.arrays import Array

# The number of a line, and its words: degree, order, C, S, and perhaps the two sigmas.
Row = tuple[int, Sequence[str]]


@dataclass(frozen=True)
class Header:
    """What a file says about its coefficients."""

    gm_km3_s2: float
    radius_km: float
    degree: int | None = None
    order: int | None = None
    normalized: bool = True
    gm_sigma_km3_s2: float | None = None
    rotation: Rotation | None = None
    name: str = ""


def field_from_rows(path: Path, header: Header, rows: Iterable[Row], degree: int | None) -> GravityField:
    """Return the normalised field of a file's header and rows, to `degree` or to the file's own.

    Missing rows are taken as zero, with a warning, unless they show that the file was cut short.
    """
    for what, value in (("GM", header.gm_km3_s2), ("reference radius", header.radius_km)):
        if not value > 0.0:
            raise InputError(f"{path}: the {what} is {value:g}. It must be positive.")
    terms, top = _read_terms(path, header, rows, degree)
    if degree is not None and degree > top:
        raise InputError(f"{path} ends at degree {top}, below the {degree} asked for. Ask for {top} or less.")
    _check_complete(path, header, terms.keys(), top, top if degree is None else degree)
    series = np.zeros((2, harmonics.size(top if degree is None else degree)))
    series[0, 0] = 1.0
    for (n, m), values in terms.items():
        series[:, harmonics.cosine_index(n, m)] = values[0::2]
        if m:
            series[:, harmonics.sine_index(n, m)] = values[1::2]
    if not header.normalized:
        series = _normalized(path, series)
    field = GravityField(
        header.gm_km3_s2,
        header.radius_km,
        series[0],
        series[1] if series[1].any() else None,
        header.gm_sigma_km3_s2 or None,
        header.rotation,
        header.name,
    )
    return _with_unit_monopole(path, field)


def _read_terms(
    path: Path, header: Header, rows: Iterable[Row], degree: int | None
) -> tuple[dict[tuple[int, int], list[float]], int]:
    """C, S and their sigmas by degree and order, and the highest degree in the file."""
    terms: dict[tuple[int, int], list[float]] = {}
    top, width = -1, 0
    for line, words in rows:
        with at_line(path, line):
            width = width or len(words)
            if len(words) != width or width not in (4, 6):
                expected = {4: "4", 6: "6"}.get(width, "4 or 6")
                raise ValueError(f"{len(words)} values where {expected} belong (degree, order, C, S, sigmas)")
            n, m = whole_number(words[0]), whole_number(words[1])
            if m > n:
                raise ValueError(f"the order {m} is above the degree {n}")
            if header.degree is not None and n > header.degree:
                raise ValueError(f"the degree {n} is above the {header.degree} in the header")
            if (n, m) in terms:
                raise ValueError(f"degree {n}, order {m} appears twice")
            top = max(top, n)
            if degree is None or n <= degree:
                terms[n, m] = [*map(fortran_float, words[2:]), 0.0, 0.0][:4]
                if min(terms[n, m][2:]) < 0.0:
                    raise ValueError("a sigma is negative")
        if degree is None and n > MAX_DEGREE:
            check_limit(f"{path}: the degree", n, MAX_DEGREE)
    if top < 0:
        raise InputError(f"{path} holds no coefficients. Fetch the file again.")
    return terms, top


def _check_complete(path: Path, header: Header, found: Iterable[tuple[int, int]], top: int, used: int) -> None:
    """Files written by hand may leave zeros out, but a full table that stops short is damaged."""
    present = set(found)
    last_order = top if header.order is None else header.order
    missing = [(n, m) for n in range(2, used + 1) for m in range(min(n, last_order) + 1) if (n, m) not in present]
    if missing and top > 2 and missing == [(top, m) for m in range(missing[0][1], min(top, last_order) + 1)]:
        raise InputError(
            f"{path} is cut short: degree {top} stops before order {missing[0][1]}. "
            f"Fetch the file again, or ask for degree {top - 1}."
        )
    if missing:
        n, m = missing[0]
        _notice(f"{path} lacks {len(missing)} rows, first degree {n}, order {m}. They are taken as zero.")
    if header.degree is not None and used == top < header.degree:
        _notice(f"{path} ends at degree {top}, though its header says {header.degree}.")


def normalizing_factors(n: Array, m: Array) -> Array:
    """Return the factors that take unnormalised coefficients to 4π normalised ones; infinite where they overflow.

    C̄nm = Cnm √((n + m)! / ((2 − δm0) (2n + 1) (n − m)!))
    """
    gammaln = scipy.special.gammaln
    log_factor = gammaln(n + m + 1) - gammaln(n - m + 1) - np.log(np.where(m == 0, 1, 2) * (2 * n + 1))
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(0.5 * log_factor))


def _normalized(path: Path, series: Array) -> Array:
    degree = math.isqrt(series.shape[1]) - 1
    factors = normalizing_factors(harmonics.degrees(degree), harmonics.orders(degree))
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.where(series == 0.0, 0.0, series * factors)
    if not np.isfinite(scaled).all():
        raise InputError(f"{path}: unnormalised coefficients of degree {degree} overflow. Ask for 140 or less.")
    return scaled


def _with_unit_monopole(path: Path, field: GravityField) -> GravityField:
    c00 = field.c(0, 0)
    if c00 == 1.0:
        return field
    if c00 == 0.0:
        _notice(f"{path} has C00 = 0, which leaves out the central mass. It is taken as 1.")
        return replace(field, coefficients=np.r_[1.0, field.coefficients[1:]])
    if not 0.5 < c00 < 2.0:
        raise InputError(f"{path} has C00 = {c00:g}, where a gravity field has 1. Is it a shape model?")
    _notice(f"{path} has C00 = {c00!r}. The factor is moved into GM, which leaves the field the same.")
    return replace(
        field,
        gm_km3_s2=field.gm_km3_s2 * c00,
        gm_sigma_km3_s2=field.gm_sigma_km3_s2 and field.gm_sigma_km3_s2 * c00,
        coefficients=field.coefficients / c00,
        sigmas=None if field.sigmas is None else field.sigmas / c00,
    )


def _notice(message: str) -> None:
    warnings.warn(message, stacklevel=2)
