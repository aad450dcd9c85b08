"""The shapes of craters and boulders, and adding one to the points of a batch that it reaches.

A crater's rim and ejecta hold the volume of its bowl, so leaving one out keeps the mean surface.
"""

from typing import Any

import numpy as np

from sim.surface.batch import CAPACITY, NX, Outline, X, add_sums, row_start
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import WIDTH, fabs, least, most, sqrt
from smallbody.numerics.vectors import Vector, add_scaled, dot3, load3

LISTED, HASHED, BOULDER = map(np.int64, range(3))
_RIM = 0.3125  # rim height over depth that balances the bowl
_TALLEST = 0.75  # a boulder's height over its radius, at which the flank is as steep as the 50° that rays assume


@compiled
def stamp(
    batch: Array,
    outline: Outline,
    margin_km: float,
    kind: Any,
    centre_km: Vector,
    draws: tuple[float, float, float, float],
    contrast: float,
    resolution_km: float,
) -> None:
    """Add one crater or boulder, which reaches out to twice the radius in `draws`.

    The other draws are its slab, and two uniform numbers for its age or bulk, and its tint. Unless it is `LISTED`, its
    centre is dropped onto the base from within the slab, and it is shallower the farther it falls.
    """
    radius_km, slab_km, age, tint = draws
    steps, line = outline.steps, dot3(add_scaled(centre_km, -1.0, outline.corner_km), outline.rows_per_km)
    reach, per_radius = (2.0 * radius_km + margin_km) * outline.rows_across_km, 1.0 / radius_km
    first, last = max(int(np.ceil(line - reach)), 0), max(min(int(np.floor(line + reach)), steps), -1)
    fade = min(radius_km / resolution_km - 1.0, 1.0)
    crater, tall = _crater_constants(fade, age, resolution_km * per_radius), fade * _TALLEST * (0.6 + 0.4 * age)
    # Most craters are worn; the few fresh ones are bright or (less often) dark.
    fresh = (1.0 - age) * (1.0 - age) * (1.0 - age)
    tone = fade * contrast * (0.5 * tint - 0.2 if kind == BOULDER else fresh * fresh * fresh * (0.65 * tint - 0.25))
    drop, per_slab = (0.0, 0.0) if kind == LISTED else (1.0, 1.0 / slab_km)
    # Whole rows are swept: a point out of reach gets zero, which costs less than finding each row's ends.
    for n in range(row_start(steps, min(first, steps + 1)) & -WIDTH, row_start(steps, last + 1), WIDTH):
        away, up = add_scaled(load3(batch, X + n, CAPACITY), -1.0, centre_km), load3(batch, NX + n, CAPACITY)
        off = drop * dot3(away, up)
        away, level = add_scaled(away, 0.0 - off, up), off * per_slab * off * per_slab
        weight = most(1.0 - level * level, 0.0)
        r2, weight = least(dot3(away, away) * (per_radius * per_radius), 4.0), weight * weight
        inside = 1.0 - 0.25 * r2
        if kind == BOULDER:  # the dome h = H (1 − r²)², with r in units of its own radius
            height, rise, shade = 2.0 * tall * inside * inside, -2.0 * tall * inside, inside
        else:
            (height, rise), shade = _crater(r2, inside, crater), inside * inside
        rise = rise * weight * per_radius
        sums = weight * radius_km * height, rise * away[0], rise * away[1], rise * away[2], weight * tone * shade
        add_sums(batch, n, sums)


@compiled
def _crater_constants(fade: float, age: float, resolution_radii: float) -> tuple[float, ...]:
    fresh = (1.0 - age) * (1.0 - age) * (1.0 - age)
    depth, sharpness = fade * (0.10 + 0.27 * fresh), min(0.25 + 1.2 * fresh, 0.95)
    # Age rounds the crest, and a low swell puts back the volume that this takes.
    crest = 0.06 + 0.5 * age
    # The slope turns over across a pixel at least, or the crest would alias.
    crispness = 0.5 / max(crest, 2.2 * resolution_radii)
    return depth * sharpness, depth * (1.0 - sharpness), crest, 0.25 / crest, 0.141 * crest * crest, crispness


@compiled
def _crater(r2: Any, u: Any, constants: tuple[float, ...]) -> tuple[Any, Any]:
    """Return the height in radii, and its slope over r, at r radii from the centre. u is 1 − r² / 4.

    A fresh crater is a parabolic bowl, with ejecta out to two radii. A worn one is one smooth polynomial.
    """
    sharp, worn, crest, per_crest, refill, crispness = constants
    r = sqrt(r2)
    apron, cube = 2.0 - r, u * u * u
    bowl, ejecta = r2 - (1.0 - _RIM), _RIM * apron * apron * apron
    cut = most(crest - fabs(bowl - ejecta), 0.0)
    fresh_height = least(bowl, ejecta) - cut * cut * per_crest + refill * cube * u
    outside = least(most(0.5 + (bowl - ejecta) * crispness, 0.0), 1.0)
    fresh_rise = 2.0 * (1.0 - outside - refill * cube) - outside * (3.0 * _RIM) * apron * apron / most(r, 0.5)
    height = sharp * fresh_height + worn * cube * u * (1.5 * r2 - 1.0)
    return height, sharp * fresh_rise + worn * cube * (5.0 - 3.75 * r2)
