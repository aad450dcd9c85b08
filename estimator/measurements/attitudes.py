"""What is known of the camera's attitude before the pictures are used."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smallbody.arrays import Array
from smallbody.dataset.description import CameraPrior

_LEAST_SIGMA_RAD = 1e-9  # stands for "exact"
_FREE_SIGMA_RAD = 1.0
_GAUGE_SIGMA_RAD = 1e-5


@dataclass(frozen=True, eq=False)
class AttitudePrior:
    """Attitudes for every frame of the dataset, and the errors that they may have about the camera's axes."""

    icrf_from_camera: Array
    sigma_rad: float
    correlation_s: float | None = None
    pole_icrf: Array | None = None  # given where the attitudes are only a start, not a measurement
    longitude_sigma_rad: float = 0.0

    @staticmethod
    def unmeasured(start: Array, pole_icrf: Array, longitude_sigma_rad: float) -> "AttitudePrior":
        """Free attitudes. Tracks cannot tell longitude, so one frame's turn about the pole is held to its start."""
        return AttitudePrior(start, _FREE_SIGMA_RAD, None, pole_icrf, max(longitude_sigma_rad, _GAUGE_SIGMA_RAD))

    @staticmethod
    def measured(icrf_from_camera: Array, camera: CameraPrior) -> "AttitudePrior":
        sigma_rad = max(1e-6 * (camera.attitude_sigma_urad or 0.0), _LEAST_SIGMA_RAD)
        return AttitudePrior(icrf_from_camera, sigma_rad, camera.attitude_correlation_s)

    def whitening(self, frames: Array, time_tdb_s: Array) -> sparse.csr_array:
        """The matrix that turns these frames' errors, three each, into independent ones of unit size."""
        memory = np.exp(-np.diff(time_tdb_s) / self.correlation_s) if self.correlation_s else 0.0 * frames[1:]
        fresh = self.sigma_rad * np.sqrt(1.0 - np.concatenate([[0.0], memory]) ** 2)
        chain = sparse.diags_array([1.0 / fresh, -memory / fresh[1:]], offsets=[0, -1], shape=(len(frames),) * 2)
        whitening = sparse.csr_array(sparse.kron(chain, sparse.eye_array(3)))
        if self.pole_icrf is None:
            return whitening
        place = len(frames) // 2
        about_pole = self.pole_icrf @ self.icrf_from_camera[frames[place]] / self.longitude_sigma_rad
        gauge = sparse.csr_array((about_pole, ([0, 0, 0], 3 * place + np.arange(3))), (1, 3 * len(frames)))
        return sparse.csr_array(sparse.vstack([whitening, gauge]))
