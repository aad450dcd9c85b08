"""Boulders: steep domes that cast shadows. Their number goes as the inverse square of their size, as craters' does."""

import numpy as np

from smallbody.numerics.arrays import Array

_OCTAVES = 8
# The share of the ground that an octave covers, with one centre a cell. For its largest radius a, a cell is 2 a
# wide and the mean square radius is a² ln(4) / 3.
_COVER_OF_ONE = np.pi / 4.0 * np.log(4.0) / 3.0


def boulder_table(largest_km: float, cover: float, rng: np.random.Generator) -> Array:
    """Return rows like those of `craters.lattice_table`, but ending in 1, for boulders up to this diameter.

    Each octave of sizes covers the share `cover` of the ground. A crater reaches out to twice the radius in its row, so
    the row holds half of a boulder's.
    """
    sizes_km, keys = 0.25 * largest_km / 2.0 ** np.arange(_OCTAVES), rng.integers(2**52, size=_OCTAVES)
    table = np.column_stack([sizes_km, np.full(_OCTAVES, cover / _COVER_OF_ONE), keys, np.ones(_OCTAVES)])
    return table if cover else table[:0]
