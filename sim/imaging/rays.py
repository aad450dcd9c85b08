"""The first hits of a grid of rays on many small triangles.

With triangles as small as the grid's cells it is quickest to take eight at a time, and try the few rays that pass near
each. The camera's rays and the Sun's are both cast this way. A ray's hit is one 64-bit number, with its nearness in the
high half and its value in the low, so keeping the greatest number keeps the nearest hit.
"""

from typing import Any

import numpy as np

from sim.surface.batch import CAPACITY, row_start
from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled
from smallbody.numerics.lanes import (
    WIDTH,
    ceil,
    floats,
    floor,
    ints,
    keep_greatest,
    lane_numbers,
    least,
    load,
    mask_bits,
    most,
    same_bits,
    select,
)

COLUMN, ROW, NEARNESS, VALUE, CORNERS_SIZE = range(0, 5 * CAPACITY, CAPACITY)  # the blocks of a tile's vertices
BLOCK = 3  # rays along the side of the square that is tried at once. A grid has as many spare rows and columns
NO_HIT = -(2**63)
_NO_NEARNESS = -(2**31)
_EDGE = 1e-6  # rays along a shared edge hit both triangles, never neither


@compiled
def ordered(nearness: Any) -> Any:
    """Return floats as integers that sort in the same order."""
    bits = same_bits(nearness)
    return select(bits < 0, bits ^ 0x7FFFFFFF, bits)


@compiled
def cast_tile(corners: Array, steps: int, hits: Array) -> bool:
    """Rasterise a tile's triangles into `hits`, with the values interpolated, and return whether any was in the grid.

    `corners` has the blocks of column, row, nearness and value, in the order of a batch's lattice. Triangles that turn
    from +x towards +y, or hold a NaN, are passed over.
    """
    last_row, last_column, any_in = hits.shape[0] - BLOCK - 1, hits.shape[1] - BLOCK - 1, False
    for strip in range(2 * steps - 1):
        first, width, upper = row_start(steps, strip >> 1), steps - (strip >> 1), strip & 1
        for start in range(0, width - upper, WIDTH):
            a, c = first + start + upper, first + start + width + 1
            b = c + 1 if upper else a + 1
            ax, bx, cx = load(corners, COLUMN + a), load(corners, COLUMN + b), load(corners, COLUMN + c)
            ay, by, cy = load(corners, ROW + a), load(corners, ROW + b), load(corners, ROW + c)
            low_x, high_x = least(least(ax, bx), cx), most(most(ax, bx), cx)
            low_y, high_y = least(least(ay, by), cy), most(most(ay, by), cy)
            size = most(high_x - low_x, high_y - low_y)
            u_by_x, u_by_y, v_by_x, v_by_y = ay - cy, cx - ax, by - ay, ax - bx
            area, slack = u_by_y * v_by_x - u_by_x * v_by_y, _EDGE * size * (size + 4.0)
            wanted = (area > slack + slack) & (lane_numbers() < width - upper - start)
            if not mask_bits(wanted):
                continue
            left, right = most(ceil(low_x), 0.0), least(floor(high_x), last_column)
            top, bottom = most(ceil(low_y), 0.0), least(floor(high_y), last_row)
            near, value, scale = load(corners, NEARNESS + a), load(corners, VALUE + a), 1.0 / area
            near_by_u, value_by_u = (load(corners, NEARNESS + b) - near) * scale, load(corners, VALUE + b) - value
            near_by_v, value_by_v = (load(corners, NEARNESS + c) - near) * scale, load(corners, VALUE + c) - value
            x, y = left, top
            while True:
                live = wanted & (left <= right) & (y <= bottom)
                if not mask_bits(live):
                    break
                u, v = (x - ax) * u_by_x + (y - ay) * u_by_y, (x - ax) * v_by_x + (y - ay) * v_by_y
                inside = _inside((u + slack, u_by_x, u_by_y), (v + slack, v_by_x, v_by_y), area + 3.0 * slack)
                inside, any_in = select(live, inside, 0), True
                place = ints(select(live, y, 0.0)) * hits.shape[1] + ints(select(live, x, floats(lane_numbers() & 3)))
                while mask_bits(inside > 0):
                    hit, lowest = inside > 0, inside & (0 - inside)
                    bit, inside = most((same_bits(floats(lowest)) >> 23) - 127, 0), inside ^ lowest
                    across, down = floats(bit & 3), floats(bit >> 2)
                    at_u, at_v = u + across * u_by_x + down * u_by_y, v + across * v_by_x + down * v_by_y
                    keep_greatest(
                        hits,
                        place + (bit >> 2) * hits.shape[1] + (bit & 3),
                        select(hit, ordered(near + at_u * near_by_u + at_v * near_by_v), _NO_NEARNESS),
                        same_bits(select(hit, value + (at_u * value_by_u + at_v * value_by_v) * scale, 0.0)),
                    )
                at_end = x + BLOCK > right
                x, y = select(at_end, left, x + BLOCK), select(at_end, y + BLOCK, y)
    return any_in


@compiled
def _inside(u: tuple[Any, Any, Any], v: tuple[Any, Any, Any], limit: Any) -> Any:
    """Return the bit 4 × row + column for each ray of a block at which u ≥ 0, v ≥ 0 and u + v ≤ `limit`.

    Both u and v are given at the first ray, with their changes by column and by row.
    """
    bits = ints(0)
    for down in range(BLOCK):
        for across in range(BLOCK):
            at_u, at_v = u[0] + down * u[2] + across * u[1], v[0] + down * v[2] + across * v[1]
            signs = same_bits(at_u) | same_bits(at_v) | same_bits(limit - at_u - at_v)
            bits |= select(signs >= 0, ints(1 << (4 * down + across)), 0)
    return bits


@compiled
def average_and_clear(hits: Array, across: int, image: Array) -> None:
    """Add to each pixel of `image` the mean value of its `across` × `across` rays, and leave `hits` empty again."""
    sums = np.empty(hits.shape[1], np.float32)
    for row in range(image.shape[0]):
        for k in range(len(sums)):
            sums[k] = 0.0
        for line in range(row * across, (row + 1) * across):
            for k in range(len(sums)):
                sums[k] += np.uint32(hits[line, k] & 0xFFFFFFFF).view(np.float32)
                hits[line, k] = NO_HIT
        for k in range(across):
            for column in range(image.shape[1]):
                image[row, column] += sums[np.uint64(column * across + k)] * np.float32(1.0 / across**2)
    for line in range(image.shape[0] * across, len(hits)):
        for k in range(len(sums)):
            hits[line, k] = NO_HIT


class Grids:
    """Empty grids of hits that share one buffer, since fresh memory for each frame would cost more than filling it."""

    def __init__(self) -> None:
        self._cells, self._used = np.zeros(0, np.int64), 0

    def empty(self, rows: int, columns: int) -> Array:
        """Return a grid with no hits, and with its spare rows and columns. The last one is no longer valid."""
        if (size := (rows + BLOCK) * (columns + BLOCK)) > len(self._cells):
            self._cells = np.empty(size + size // 8, np.int64)
            self._used = len(self._cells)
        self._cells[: self._used], self._used = NO_HIT, size
        return self._cells[:size].reshape(rows + BLOCK, -1)

    def note_cleared(self) -> None:
        """Take the last grid to be empty again."""
        self._used = 0
