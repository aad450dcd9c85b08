"""The first hits of a grid of rays on many small triangles.

With triangles as small as the grid's cells it is quickest to take each in turn and try the few rays that pass
near it. The camera's rays and the Sun's are both cast this way.
"""

import numpy as np

from smallbody.arrays import Array
from smallbody.compiled import compiled

_EDGE = -1e-5  # rays along a shared edge hit both triangles, never neither


@compiled
def cast(x: Array, y: Array, nearness: Array, values: Array, triangles: Array, hits: Array) -> None:
    """Update `hits[row, column]`, pairs of nearness and value, where a triangle is nearer than what they hold.

    Vertices are at column `x` and row `y`. Triangles that run from +x towards +y, or hold a NaN, are passed over.
    """
    last_row, last_column = hits.shape[0] - 1.0, hits.shape[1] - 1.0
    for n in range(len(triangles)):
        a, b, c = triangles[n, 0], triangles[n, 1], triangles[n, 2]
        ax, ay, bx, by, cx, cy = float(x[a]), float(y[a]), float(x[b]), float(y[b]), float(x[c]), float(y[c])
        area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)
        if not area < 0.0:
            continue
        left, right = max(np.ceil(min(ax, bx, cx)), 0.0), min(np.floor(max(ax, bx, cx)), last_column)
        top, bottom = max(np.ceil(min(ay, by, cy)), 0.0), min(np.floor(max(ay, by, cy)), last_row)
        if (left > right) | (top > bottom):
            continue
        scale = 1.0 / area
        u_by_x, u_by_y = (cy - ay) * scale, (ax - cx) * scale
        v_by_x, v_by_y = (ay - by) * scale, (bx - ax) * scale
        for row in range(int(top), int(bottom) + 1):
            for column in range(int(left), int(right) + 1):
                u = (column - ax) * u_by_x + (row - ay) * u_by_y
                v = (column - ax) * v_by_x + (row - ay) * v_by_y
                if min(u, v, 1.0 - u - v) >= _EDGE:
                    near = nearness[a] + u * (nearness[b] - nearness[a]) + v * (nearness[c] - nearness[a])
                    i, j = np.uint64(row), np.uint64(column)
                    if near > hits[i, j, 0]:
                        hits[i, j, 0] = near
                        hits[i, j, 1] = values[a] + u * (values[b] - values[a]) + v * (values[c] - values[a])


def no_hits(rows: int, columns: int) -> Array:
    """A grid for `cast`: infinitely far, with value zero."""
    return np.full((rows, columns, 1), complex(-np.inf, 0.0), np.complex64).view(np.float32)
