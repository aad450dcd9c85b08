"""Measured positions of the spacecraft."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimator.engine.model import Model
from estimator.engine.srif import Rows
from smallbody.arrays import Array, apply, unit


@dataclass(frozen=True, eq=False)
class Positions:
    time_tdb_s: Array
    position_km: Array  # ICRF
    sigma_km: Array  # (n, 3): radial, along-track, cross-track

    @staticmethod
    def isotropic(time_tdb_s: Array, position_km: Array, sigma_km: Array | float) -> "Positions":
        return Positions(time_tdb_s, position_km, np.ones_like(position_km) * np.reshape(sigma_km, (-1, 1)))

    def __len__(self) -> int:
        return len(self.time_tdb_s)

    def select(self, which: Array | slice) -> "Positions":
        return Positions(self.time_tdb_s[which], self.position_km[which], self.sigma_km[which])

    def scaled(self, factors: Array | float) -> "Positions":
        return replace(self, sigma_km=self.sigma_km * factors)

    def linearize(self, model: Model) -> "PositionResiduals":
        states = model.states(self.time_tdb_s)
        axes = orbit_axes(states)
        return PositionResiduals(self, model, axes, apply(axes, self.position_km - states[:, :3]))


@dataclass(frozen=True, eq=False)
class PositionResiduals:
    positions: Positions
    model: Model
    axes: Array
    residual_km: Array  # radial, along-track, cross-track
    own_gain: float = 0.0
    name: str = "position"

    @property
    def whitened(self) -> Array:
        return np.asarray(self.residual_km / self.positions.sigma_km)

    @property
    def cost(self) -> float:
        return float(np.sum(self.whitened**2))

    @property
    def freedom(self) -> float:
        return self.residual_km.size

    def rows(self) -> Iterator[Rows]:
        """One batch for each arc, three rows a position."""
        time_tdb_s, whitened = self.positions.time_tdb_s, self.whitened
        arcs = self.model.setting.arc_of(time_tdb_s)
        rows = np.concatenate([self.axes / self.positions.sigma_km[..., None], 0.0 * self.axes], axis=2)
        for arc in np.unique(arcs):
            inside = arcs == arc
            partials = self.model.state_partials(int(arc), time_tdb_s[inside], rows[inside])
            yield Rows(
                {key: v.reshape(-1, v.shape[-1]) for key, v in partials.items()}, whitened[inside].ravel()
            )

    def advanced(self, model: Model, fraction: float) -> Positions:
        return self.positions


def orbit_axes(states: Array) -> Array:
    """Matrices whose rows are the radial, along-track and cross-track directions."""
    radial, cross = unit(states[:, :3]), unit(np.cross(states[:, :3], states[:, 3:]))
    return np.stack([radial, np.cross(cross, radial), cross], axis=1)
