"""Whether two fields are of one body and in one frame, judged by their numbers."""

import numpy as np

from smallbody import harmonics
from smallbody.errors import InputError
from smallbody.field import GravityField
from smallbody.rotation import Rotation

# Wide enough for a guessed density, and for a reference radius that is the mean or the largest.
_GM_FACTOR = 1.5
_RADIUS_FACTOR = 3.0
_POLE_DEG = 5.0
_WELL_KNOWN_DEGREE = 6


def refuse_another_body(
    what: str, field: GravityField, whose: str, gm_km3_s2: float, radius_km: float, rotation: Rotation | None
) -> None:
    for name, found, expected, unit, factor in (
        ("GM", field.gm_km3_s2, gm_km3_s2, "km³/s²", _GM_FACTOR),
        ("reference radius", field.radius_km, radius_km, "km", _RADIUS_FACTOR),
    ):
        if not 1.0 / factor < found / expected < factor:
            raise InputError(
                f"{what} seems to be another body's: its {name} is {found:.6g} {unit}, and that of {whose} is "
                f"{expected:.6g}. Check the file, its units and the body."
            )
    if rotation and field.rotation and (gap_deg := field.rotation.pole_gap_deg(rotation)) > _POLE_DEG:
        raise InputError(
            f"{what} has a pole {gap_deg:.3g}° from that of {whose}, so no turn about the pole joins their frames. "
            "Correct the pole, or delete the file's rotation model to use its coefficients as they stand."
        )


def better_turn_deg(fixed: GravityField, turned: GravityField) -> int | None:
    """What to add to the longitudes of `turned` if its tesserals then match far better. Both have one radius."""
    degree = min(fixed.degree, turned.degree)
    if degree < 3:  # degree 2 alone matches any other at some turn
        return None
    fixed, turned, n = fixed.to_degree(degree), turned.to_degree(degree), harmonics.degrees(degree)
    weight = n**2.0 * (harmonics.orders(degree) > 0) * (n > 1)  # undoes Kaula's rule
    sizes = np.linalg.norm(weight * fixed.coefficients) * np.linalg.norm(weight * turned.coefficients) + 1e-300
    matches = [
        (weight**2 * fixed.coefficients) @ turned.with_longitudes_added(turn).coefficients / sizes
        for turn in range(360)
    ]
    return int(np.argmax(matches)) if max(matches) >= 0.7 and max(matches) - matches[0] >= 0.1 else None


def frame_doubt(fixed: GravityField, fixed_name: str, turned: GravityField, turned_name: str) -> str | None:
    """A notice, if two fields that should share a frame do not seem to."""
    low = turned.to_degree(min(turned.degree, _WELL_KNOWN_DEGREE)).at_radius(fixed.radius_km)
    turn_deg = better_turn_deg(fixed, low)
    if turn_deg is None:
        return None
    return (
        f"The frames seem to differ: {turned_name} matches {fixed_name} far better with {turn_deg}° added to its "
        f"longitudes, as if its prime meridian W0 were {turn_deg}° more than was taken. "
        "`gravicam field FILE --body NAME --prime-meridian-deg W0 --out FILE.gfc` states the frame of a file."
    )
