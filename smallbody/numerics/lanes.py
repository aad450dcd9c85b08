"""Eight numbers as one value, for compiled loops that the compiler cannot vectorise by itself.

Lanes of float32, float64 or int32 take Python's arithmetic, bitwise and comparison operators, with one another or with
a number; `>>` shifts in zeros. A comparison gives a mask. They are LLVM's vector types, so they compile for any
processor. The primitives here are only names, which `lanes_llvm` defines for numba. Python cannot call them. Arrays
must be contiguous, an index counts as if they were flat, and none is checked.
"""

from typing import Any

from smallbody.numerics.compiled import compiled

WIDTH = 8


def _primitive(meaning: str) -> Any:
    def function(*values: Any) -> Any:
        raise TypeError("Lanes exist only in compiled code.")

    function.__doc__ = meaning
    return function


load = _primitive("(array, index): eight elements in a row.")
store = _primitive("(array, index, lanes): write eight elements in a row.")
gather = _primitive("(array, indices): the 32-bit elements at eight indices, and those one, two and three after them.")
keep_greatest = _primitive("(array, indices, high, low): raise int64 elements to the numbers with these halves.")
select = _primitive("(mask, a, b): a where the mask is true, and b elsewhere. One of them may be a number.")
least = _primitive("(a, b): the lesser in each lane; b if either is NaN.")
most = _primitive("(a, b): the greater in each lane; b if either is NaN.")
floats = _primitive("(value): integer lanes as float32, or one number in every lane.")
doubles = _primitive("(value): one number in every lane, as float64.")
ints = _primitive("(value): float32 lanes, which must fit, cut towards zero; or one number in every lane.")
same_bits = _primitive("(lanes): float32 as the integers with the same bits.")
lane_numbers = _primitive("(): 0 to 7.")
mask_bits = _primitive("(mask): a number with a bit for each true lane, so zero if none is.")
lowest_bit = _primitive("(bits): the first true lane, given mask bits that are not zero.")
in_lane = _primitive("(lanes, lane): one of eight float32, as float64.")
total = _primitive("(lanes): the sum of eight float32.")
floor, ceil, sqrt, fabs = (_primitive("(lanes): as in `math`.") for _ in range(4))


@compiled
def whole_vectors(count: int) -> int:
    """Return a count rounded up to the width of the lanes: spare points cost less than a loop over the rest."""
    return (count + WIDTH - 1) & -WIDTH
