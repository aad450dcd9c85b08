"""Elementary functions of lanes, by series that are good to about one part in a million."""

from typing import Any

import numpy as np

from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import fabs, least, select, sqrt

# arccos(x) / √(1 − x) from 0 to 1, highest power first, good to 2e-8 (Abramowitz and Stegun 1964, 4.4.46).
# fmt: off
_ARCCOS = (-0.0012624911, 0.0066700901, -0.0170881256, 0.0308918810,
           -0.0501743046, 0.0889789874, -0.2145988016, 1.5707963050)
# fmt: on


@compiled
def arccos(cosine: Any) -> Any:
    """Return the angle in radians. A cosine beyond ±1 counts as ±1."""
    x = least(fabs(cosine), 1.0)
    series = _ARCCOS[0] * x + _ARCCOS[1]
    for k in range(2, len(_ARCCOS)):
        series = series * x + _ARCCOS[k]
    return select(cosine < 0.0, np.pi - sqrt(1.0 - x) * series, sqrt(1.0 - x) * series)


@compiled
def exp(x: Any, halvings: int) -> Any:
    """Return exp(x), as a power of exp(x / 2^halvings). Keep that within ±0.1, unless the result is negligible."""
    x = x * (1.0 / (1 << halvings))
    power = 1.0 + x * (1.0 + x * (0.5 + x * (1.0 / 6.0 + x * (1.0 / 24.0))))
    for _ in range(halvings):
        power *= power
    return power


@compiled
def log(x: Any) -> Any:
    """Return ln x for x from 10⁻⁴ to 10⁴, as 16 artanh((y − 1) / (y + 1)), where y is the eighth root of x."""
    y = sqrt(sqrt(sqrt(x)))
    t = (y - 1.0) / (y + 1.0)
    series = t * t * (1.0 / 15.0) + 1.0 / 13.0
    for odd in range(11, 0, -2):
        series = series * t * t + 1.0 / odd
    return 16.0 * t * series
