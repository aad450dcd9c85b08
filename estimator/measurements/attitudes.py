"""What is known of the camera's attitude before the pictures are used."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smallbody.arrays import Array
from smallbody.dataset.description import CameraPrior

_LEAST_SIGMA_RAD = 1e-9  # stands for "exact"


@dataclass(frozen=True, eq=False)
class AttitudePrior:
    """Attitudes for every frame of the dataset, and the errors that they may have about the camera's axes."""

    icrf_from_camera: Array
    sigma_rad: float
    correlation_s: float | None = None

    @staticmethod
    def measured(icrf_from_camera: Array, camera: CameraPrior) -> "AttitudePrior":
        sigma_rad = max(1e-6 * (camera.attitude_sigma_urad or 0.0), _LEAST_SIGMA_RAD)
        return AttitudePrior(icrf_from_camera, sigma_rad, camera.attitude_correlation_s)

    def whitening(self, frames: Array, time_tdb_s: Array) -> sparse.csr_array:
        """The matrix that turns these frames' errors, three each, into independent ones of unit size."""
        memory = np.exp(-np.diff(time_tdb_s) / self.correlation_s) if self.correlation_s else 0.0 * frames[1:]
        fresh = self.sigma_rad * np.sqrt(1.0 - np.concatenate([[0.0], memory]) ** 2)
        chain = sparse.diags_array(
            [1.0 / fresh, -memory / fresh[1:]], offsets=[0, -1], shape=(len(frames),) * 2
        )
        return sparse.csr_array(sparse.kron(chain, sparse.eye_array(3)))
