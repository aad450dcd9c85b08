"""What a navigator knows of the built-in bodies before measuring their gravity. No coefficients are here."""

from dataclasses import dataclass

from smallbody.ephemeris import HeliocentricOrbit
from smallbody.rotation import Rotation


@dataclass(frozen=True)
class Body:
    name: str
    gm_km3_s2: float
    reference_radius_km: float
    radii_km: tuple[float, float, float]
    kaula_constant: float
    rotation: Rotation
    elements: tuple[float, ...]  # ecliptic J2000: a (au), e, and i, Ω, ω, M in degrees
    elements_julian_date: float = 2455400.5

    @property
    def orbit(self) -> HeliocentricOrbit:
        return HeliocentricOrbit.from_elements(self.elements_julian_date, self.elements)


# GM, radius and rotation are those of JPL's VESTA20H, CERES18D and NEAR15A fields.
BODIES = {
    "vesta": Body(
        "Vesta",
        17.2882449693,
        265.0,
        (289.0, 280.0, 229.0),
        0.011,
        Rotation(309.031, 42.235, 285.39, 1617.3329428),
        (2.36191233, 0.08862254, 7.134065, 103.909747, 149.837283, 307.801078),
    ),
    "ceres": Body(
        "Ceres",
        62.6290536121,
        470.0,
        (482.0, 482.0, 446.0),
        0.0013,
        Rotation(291.42763, 66.76033, 170.309, 952.1532635),
        (2.76534852, 0.07913832, 10.586819, 80.393196, 72.589793, 113.410437),
    ),
    "eros": Body(
        "Eros",
        4.46275472e-4,
        16.0,
        (17.0, 5.9, 5.6),
        0.1,
        Rotation(11.363, 17.232, 326.08, 1639.389232),
        (1.458, 0.223, 10.83, 304.37, 178.76, 55.6),  # roughly
    ),
}
