"""Integrals over the unit sphere."""

import numpy as np

from smallbody.arrays import Array


def gauss_grid(degree: int) -> tuple[Array, Array]:
    """Unit vectors, and weights that sum to 1, which average the product of two series of this degree exactly."""
    heights, weights = np.polynomial.legendre.leggauss(degree + 1)
    height, longitude = (
        axis.ravel() for axis in np.meshgrid(heights, np.pi * np.arange(2 * degree + 2) / (degree + 1))
    )
    across = np.sqrt(1.0 - height**2)
    directions = np.column_stack([across * np.cos(longitude), across * np.sin(longitude), height])
    return directions, np.tile(weights, 2 * degree + 2) / (4 * degree + 4)
