"""The IAU model of a body's rotation, and attitudes as matrices, rotation vectors and quaternions."""

from dataclasses import dataclass

import numpy as np
import scipy

from smallbody.numerics.arrays import Array, apply, transposed, unit

DAY_S = 86400.0


@dataclass(frozen=True)
class Rotation:
    """A body's orientation in the IAU form: uniform spin about a pole that is fixed in the ICRF.

    body_from_icrf = R3(W) R1(90° − dec) R3(90° + ra),   W = prime meridian + spin × days past J2000 TDB
    """

    pole_ra_deg: float
    pole_dec_deg: float
    prime_meridian_deg: float
    spin_deg_per_day: float

    @property
    def spin_rad_s(self) -> float:
        return float(np.radians(self.spin_deg_per_day)) / DAY_S

    @property
    def equator_from_icrf(self) -> Array:
        """The matrix from the ICRF to the body's non-rotating equatorial frame.

        Z is the pole, and X is the ascending node of the body's equator on the ICRF's.
        """
        ra, dec = np.radians([self.pole_ra_deg, self.pole_dec_deg])
        pole = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
        node = np.array([-np.sin(ra), np.cos(ra), 0.0])
        return np.array([node, np.cross(pole, node), pole])

    @property
    def pole_icrf(self) -> Array:
        """The unit vector of the pole."""
        return np.asarray(self.equator_from_icrf[2])

    def meridian_rad(self, time_tdb_s: Array | float) -> Array:
        """Return W, the angle eastward from the node to the prime meridian, from 0 to 2π."""
        # Millions of degrees have passed since J2000: drop whole turns before adding the small part.
        days, seconds = np.divmod(time_tdb_s, DAY_S)
        whole_days_deg = (self.spin_deg_per_day % 360.0 * days) % 360.0
        angle_deg = self.prime_meridian_deg + whole_days_deg + self.spin_deg_per_day * seconds / DAY_S
        return np.asarray(np.radians(angle_deg % 360.0))

    def body_from_icrf(self, time_tdb_s: Array | float) -> Array:
        """Return the matrices (..., 3, 3) that take ICRF vectors to the body frame at these times."""
        return np.asarray(turn_about_z(-self.meridian_rad(time_tdb_s)) @ self.equator_from_icrf)

    def pole_gap_deg(self, other: "Rotation") -> float:
        """Return the angle between this model's pole and another's."""
        chord = float(np.linalg.norm(self.pole_icrf - other.pole_icrf))
        return float(np.degrees(2.0 * np.arcsin(min(1.0, 0.5 * chord))))

    def adjusted(self, change: Array, anchor_tdb_s: float) -> "Rotation":
        """Return the model with `change` added: ra, dec and meridian in degrees, and spin in degrees a day.

        W0 is corrected so that the change of spin leaves W as it was at `anchor_tdb_s`.
        """
        meridian_deg = self.prime_meridian_deg + change[2] - change[3] * anchor_tdb_s / DAY_S
        return Rotation(
            float(self.pole_ra_deg + change[0]),
            float(self.pole_dec_deg + change[1]),
            float(meridian_deg % 360.0),
            float(self.spin_deg_per_day + change[3]),
        )

    def rotation_partials(self, group: str, since_anchor_s: Array) -> Array:
        """Return the partials (n, 3, size) of the body's orientation, as ICRF rotation vectors in radians.

        They are per degree of `pole` (ra, dec) or `meridian`, or per degree a day of `spin`.
        """
        node, _, pole = self.equator_from_icrf
        axes = np.column_stack([(0.0, 0.0, 1.0), -node]) if group == "pole" else pole[:, None]
        lever = since_anchor_s / DAY_S if group == "spin" else np.ones(len(since_anchor_s))
        return np.asarray(np.radians(lever)[:, None, None] * axes)

    def turn_about_pole(self, angle_rad: float) -> Array:
        """Return the matrix that rotates ICRF vectors eastward about the pole."""
        return np.asarray(self.equator_from_icrf.T @ turn_about_z(angle_rad) @ self.equator_from_icrf)

    def angle_about_pole_rad(self, vectors_icrf: Array, targets_icrf: Array) -> float:
        """Return the eastward rotation about the pole that takes vectors (n, 3) to their targets, by least squares."""
        start, end = (v @ self.equator_from_icrf[:2].T @ (1.0, 1.0j) for v in (vectors_icrf, targets_icrf))
        return float(np.angle(np.sum(end * np.conj(start))))

    def to_body(self, time_tdb_s: Array | float, vectors_icrf: Array) -> Array:
        """Return ICRF vectors (..., 3) in the body frame. It only rotates them: a velocity gets no ω × r."""
        return apply(self.body_from_icrf(time_tdb_s), vectors_icrf)

    def to_icrf(self, time_tdb_s: Array | float, vectors_body: Array) -> Array:
        """Return body-frame vectors (..., 3) in the ICRF. It only rotates them: a velocity gets no ω × r."""
        return apply(transposed(self.body_from_icrf(time_tdb_s)), vectors_body)


def turn_about_x(angle_rad: float) -> Array:
    """Return the matrix that turns vectors anticlockwise about X."""
    return np.roll(turn_about_z(angle_rad), 1, axis=(0, 1))


def turn_about_z(angle_rad: Array | float) -> Array:
    """Return the matrices (..., 3, 3) that rotate vectors anticlockwise about +Z: the frame rotation R3(−angle)."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    matrices = np.zeros((*np.shape(angle_rad), 3, 3))
    matrices[..., 0, 0] = matrices[..., 1, 1] = cos
    matrices[..., 1, 0], matrices[..., 0, 1], matrices[..., 2, 2] = sin, -sin, 1.0
    return matrices


def attitudes_looking_along(z_axis: Array, square_to_y: Array) -> Array:
    """Return attitude matrices (..., 3, 3) whose columns are the X, Y and Z axes of a pointed frame.

    Z is the unit vector `z_axis`, and Y lies along `z_axis` × `square_to_y`, so X leans towards `square_to_y`.
    """
    y_axis = unit(np.cross(z_axis, square_to_y))
    return np.stack([np.cross(y_axis, z_axis), y_axis, z_axis], axis=-1)


def matrices_from_quaternions(quaternions_wxyz: Array) -> Array:
    """Return the matrices that rotate vectors as these Hamilton quaternions, scalar first, do."""
    return np.asarray(scipy.spatial.transform.Rotation.from_quat(quaternions_wxyz, scalar_first=True).as_matrix())


def quaternions_from_matrices(matrices: Array) -> Array:
    """Return the Hamilton quaternions of rotation matrices, with the scalar first and not negative."""
    return np.asarray(scipy.spatial.transform.Rotation.from_matrix(matrices).as_quat(canonical=True, scalar_first=True))


def matrices_from_rotation_vectors(turns_rad: Array) -> Array:
    """Return the matrices that rotate vectors by these rotation vectors (axis × angle): the exponential map."""
    return np.asarray(scipy.spatial.transform.Rotation.from_rotvec(turns_rad).as_matrix())


def rotation_vectors_from_matrices(matrices: Array) -> Array:
    """Return the rotation vectors (axis × angle, in radians) of rotation matrices: the logarithmic map."""
    return np.asarray(scipy.spatial.transform.Rotation.from_matrix(matrices).as_rotvec())
