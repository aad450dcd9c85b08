"""The vector primitives and their series, against NumPy."""

import numpy as np
import pytest

from smallbody.numerics import lane_math
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import (
    WIDTH,
    gather,
    in_lane,
    ints,
    keep_greatest,
    lane_numbers,
    least,
    load,
    lowest_bit,
    mask_bits,
    select,
    store,
    total,
)


@compiled
def series(x, out):
    for n in range(0, len(x), WIDTH):
        store(out, n, lane_math.arccos(load(x, n)))
        store(out, len(x) + n, lane_math.exp(1.5 * load(x, n), 4))
        store(out, 2 * len(x) + n, lane_math.log(lane_math.exp(9.0 * load(x, n), 10)))


def test_the_series_are_good_to_a_millionth():
    x, out = np.linspace(-1.0, 1.0, 400), np.empty((3, 400))
    series(x, out)
    assert out[:2] == pytest.approx(np.array([np.arccos(x), np.exp(1.5 * x)]), rel=2e-6, abs=1e-7)
    assert out[2] == pytest.approx(9.0 * x, rel=2e-6, abs=1e-7)


@compiled
def moved_about(values, indices, out, cells):
    runs = gather(values, load(indices, 0))
    for k in range(4):
        store(out, k * WIDTH, runs[k])
    store(out, 4 * WIDTH, select(runs[0] > 0.0, least(runs[1], 0.5), -2.0))
    keep_greatest(cells, lane_numbers() >> 2, load(indices, 0) - 20, ints(7))
    return total(runs[0]), in_lane(runs[3], 5), lowest_bit(mask_bits(runs[0] > 0.0))


def test_lanes_are_gathered_chosen_summed_and_scattered():
    values, indices = np.random.default_rng(1).normal(size=40).astype("f4"), np.array([3, 30, 3, 17, 8, 0, 12, 9], "i4")
    out, cells = np.empty((5, WIDTH), "f4"), np.full(2, -(2**63))
    summed, fifth, first = moved_about(values, indices, out, cells)
    np.testing.assert_array_equal(out[:4], values[indices + np.arange(4)[:, None]])
    np.testing.assert_array_equal(out[4], np.where(out[0] > 0.0, np.minimum(out[1], 0.5), -2.0))
    assert (summed, fifth, first) == pytest.approx((out[0].sum(), out[3, 5], np.argmax(out[0] > 0.0)), rel=1e-5)
    assert cells.tolist() == [(10 << 32) + 7, (-8 << 32) + 7]
