"""Solid spherical harmonics in Cartesian form, which has no singularity on the poles.

The basis functions are (1/r)^(n+1) P̄nm(sin lat) {cos, sin}(m lon), with r in reference radii: 4π normalised,
with no Condon–Shortley phase. They obey Cunningham's (1970) recursions. The derivative of such a series along
x, y or z is another series, one degree longer, so acceleration and gravity gradient are both dot products of
the same basis with coefficients prepared once.

Series are flat: degree n occupies n² to (n + 1)² − 1, as Cn0 … Cnn, Sn1 … Snn.
"""

import math
from functools import cache

import numpy as np
import scipy

from smallbody.numerics.arrays import Array
from smallbody.numerics.compiled import compiled, inlined
from smallbody.numerics.lanes import WIDTH, doubles, sqrt
from smallbody.numerics.vectors import Vector, add_scaled, load3, store3


def size(degree: int) -> int:
    """Return the length of a flat series, (degree + 1)²."""
    return (degree + 1) ** 2


def cosine_index(n: int, m: int) -> int:
    """Return the index of Cnm in a flat series."""
    return n * n + m


def sine_index(n: int, m: int) -> int:
    """Return the index of Snm in a flat series, for m ≥ 1."""
    return n * n + n + m


def degrees(degree: int) -> Array:
    """Return the degree n of each term of a flat series."""
    return np.repeat(np.arange(degree + 1), 2 * np.arange(degree + 1) + 1)


def orders(degree: int) -> Array:
    """Return the order m of each term of a flat series."""
    n = degrees(degree)
    place = np.arange(size(degree)) - n * n
    return np.asarray(np.where(place <= n, place, place - n))


def names(degree: int) -> list[str]:
    """Return the name of each term of a flat series: `C0_0`, `C1_0`, `C1_1`, `S1_1`, …"""
    return [
        f"{'C' if index == cosine_index(n, m) else 'S'}{n}_{m}"
        for index, (n, m) in enumerate(zip(degrees(degree), orders(degree), strict=True))
    ]


@cache
def recursion_factors(degree: int) -> Array:
    """Return the factors a and b, as rows (2, size), of the normalised recursions for V = cosine + i sine term.

    V(n, m) = [a z V(n − 1, m) − b V(n − 2, m)] / r²    for m < n
    V(n, n) = a (x + iy) V(n − 1, n − 1) / r²
    """
    n, m = degrees(degree).astype(float), orders(degree).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        first = np.sqrt((2 * n - 1) * (2 * n + 1) / ((n - m) * (n + m)))
        second = np.sqrt((2 * n + 1) * (n + m - 1) * (n - m - 1) / ((2 * n - 3) * (n + m) * (n - m)))
        sectoral = np.sqrt(np.where(n == 1, 3.0, (2 * n + 1) / (2 * n)))
    factors = np.array([np.where(n == m, sectoral, first), np.where(n - m >= 2, second, 0.0)])
    factors[:, 0] = 0.0
    return factors


@inlined
def fill_basis(x: float, y: float, z: float, degree: int, factors: Array, basis: Array) -> None:
    """Write every basis function up to `degree` into `basis`, at one point given in reference radii."""
    shrink = 1.0 / (x * x + y * y + z * z)
    x, y, z = x * shrink, y * shrink, z * shrink
    cosine, sine = math.sqrt(shrink), 0.0
    basis[0] = cosine
    one, two = np.uint64(1), np.uint64(2)  # unsigned indices need no wrap-around check, so loops vectorise
    for signed_n in range(1, degree + 1):
        n = np.uint64(signed_n)
        here, below = n * n, (n - one) * (n - one)
        if signed_n >= 2:
            lower = (n - two) * (n - two)
            for m in range(n - one):
                basis[here + m] = (
                    factors[0, here + m] * z * basis[below + m] - factors[1, here + m] * shrink * basis[lower + m]
                )
            for m in range(one, n - one):
                basis[here + n + m] = (
                    factors[0, here + m] * z * basis[below + n - one + m]
                    - factors[1, here + m] * shrink * basis[lower + n - two + m]
                )
            basis[here + n + n - one] = factors[0, here + n - one] * z * sine
        basis[here + n - one] = factors[0, here + n - one] * z * cosine
        step = factors[0, here + n]
        cosine, sine = step * (x * cosine - y * sine), step * (x * sine + y * cosine)
        basis[here + n], basis[here + n + n] = cosine, sine


@compiled
def sum_three_series(series: Array, row: int, at: Vector, degree: int, factors: Array) -> Vector:
    """Return three consecutive rows of `series`, from `row`, summed to `degree` at eight points in reference radii.

    The points and the sums are lanes. The recursions of `fill_basis` run down each order, and store nothing.
    """
    shrink, zero = 1.0 / (at[0] * at[0] + at[1] * at[1] + at[2] * at[2]), doubles(0.0)
    x, y, z = at[0] * shrink, at[1] * shrink, at[2] * shrink
    cosine, sine, sums = sqrt(shrink), zero, (zero, zero, zero)
    width, last = series.shape[1], factors.shape[1] - 1
    flat, steps = series.ravel(), factors.ravel()
    for m in range(degree + 1):
        if m:
            step = steps[m * m + m]
            cosine, sine = step * (x * cosine - y * sine), step * (x * sine + y * cosine)
        c, s, c_before, s_before = cosine, sine, zero, zero
        for n in range(m, degree + 1):
            here, after = row * width + n * n + m, min((n + 1) * (n + 1) + m, last)
            sums = add_scaled(add_scaled(sums, c, _column(flat, here, width)), s, _column(flat, here + n, width))
            a, b = steps[np.uint64(after)] * z, steps[np.uint64(after + last + 1)] * shrink
            c, s, c_before, s_before = a * c - b * c_before, a * s - b * s_before, c, s
    return sums


@compiled
def _column(flat: Array, index: int, width: int) -> Vector:
    return flat[np.uint64(index)], flat[np.uint64(index + width)], flat[np.uint64(index + 2 * width)]


@cache
def derivatives(degree: int) -> "tuple[scipy.sparse.csr_array, ...]":
    """Return the three matrices that take a flat series to its derivatives along x, y and z.

    Each derivative is per reference radius, and is a series one degree longer.
    """
    entries: list[list[tuple[float, int, int]]] = [[], [], []]
    for n in range(degree + 1):
        ratio = (2 * n + 1) / (2 * n + 3)
        for m in range(n + 1):
            up = 0.5 * math.sqrt(ratio * (n + m + 1) * (n + m + 2) * (2 if m == 0 else 1))
            down = 0.5 * math.sqrt(ratio * (n - m + 1) * (n - m + 2) * (2 if m == 1 else 1))
            same = math.sqrt(ratio * (n + m + 1) * (n - m + 1))
            # Axis, new order and weight, acting on the complex harmonic V + iW.
            terms = [(0, m + 1, -up + 0j), (1, m + 1, 1j * up), (2, m, -same + 0j)]
            if m > 0:
                terms += [(0, m - 1, down + 0j), (1, m - 1, 1j * down)]
            sources = [(cosine_index(n, m), 1 + 0j)] + ([(sine_index(n, m), -1j)] if m else [])
            for axis, order, weight in terms:
                for column, phase in sources:
                    entries[axis].append(((weight * phase).real, cosine_index(n + 1, order), column))
                    if order:
                        entries[axis].append((-(weight * phase).imag, sine_index(n + 1, order), column))
    matrices = []
    for axis_entries in entries:
        values, rows, columns = zip(*(entry for entry in axis_entries if entry[0]), strict=True)
        matrices.append(scipy.sparse.csr_array((values, (rows, columns)), shape=(size(degree + 1), size(degree))))
    return tuple(matrices)


def differentiate(series: Array) -> Array:
    """Return the gradients of series (..., size), per reference radius, as series (..., 3, longer size)."""
    flat = series.reshape(-1, series.shape[-1])
    gradient = np.stack([(matrix @ flat.T).T for matrix in derivatives(_degree_of(series))], axis=1)
    return np.ascontiguousarray(gradient.reshape(*series.shape[:-1], 3, -1))


def evaluate(series: Array, points: Array) -> Array:
    """Return the values (points, rows) of several series (rows, size) at points (n, 3) in reference radii."""
    degree = _degree_of(series)
    in_threes = np.concatenate([series, np.zeros((-len(series) % 3, series.shape[1]))])
    points = _packed(points)
    count = len(points) + -len(points) % WIDTH
    by_axis, values = np.ones((3, count)), np.empty((len(in_threes), count))
    by_axis[:, : len(points)] = points.T
    _evaluate(in_threes, by_axis, degree, recursion_factors(degree), values)
    return np.ascontiguousarray(values[: len(series), : len(points)].T)


def basis_at(points: Array, degree: int) -> Array:
    """Return every basis function (points, size) at points in reference radii."""
    return _basis_at(_packed(points), degree, recursion_factors(degree))


def basis_gradients(points: Array, degree: int, turns: Array) -> Array:
    """Return the gradient (points, 3, size) of every basis function, times that point's matrix in `turns`."""
    places, weights = _gradient_stencil(degree)
    factors = recursion_factors(degree + 1)
    return _basis_gradients(_packed(points), np.ascontiguousarray(turns), degree, factors, places, weights)


def _degree_of(series: Array) -> int:
    return math.isqrt(series.shape[-1]) - 1


def _packed(points: Array) -> Array:
    return np.ascontiguousarray(points, dtype=float).reshape(-1, 3)


@cache
def _gradient_stencil(degree: int) -> tuple[Array, Array]:
    """Each derivative of a basis function is a sum of at most two others: their places and weights."""
    places, weights = np.zeros((size(degree), 3, 2), np.uint32), np.zeros((size(degree), 3, 2))
    for axis, matrix in enumerate(derivatives(degree)):
        columns = matrix.tocsc()
        column = np.repeat(np.arange(size(degree)), np.diff(columns.indptr))
        slot = np.arange(columns.nnz) - columns.indptr[column]
        places[column, axis, slot], weights[column, axis, slot] = columns.indices, columns.data
    return places, weights


@compiled
def _evaluate(series: Array, points: Array, degree: int, factors: Array, values: Array) -> None:
    count = points.shape[1]
    for i in range(0, count, WIDTH):
        for row in range(0, len(series), 3):
            sums = sum_three_series(series, row, load3(points, i, count), degree, factors)
            store3(values, row * count + i, count, sums)


@compiled
def _basis_at(points: Array, degree: int, factors: Array) -> Array:
    basis = np.empty((len(points), factors.shape[1]))
    for i in range(len(points)):
        fill_basis(points[i, 0], points[i, 1], points[i, 2], degree, factors, basis[i])
    return basis


@compiled
def _basis_gradients(points: Array, turns: Array, degree: int, factors: Array, places: Array, weights: Array) -> Array:
    gradients, basis = np.empty((len(points), 3, len(places))), np.empty(factors.shape[1])
    for i in range(len(points)):
        fill_basis(points[i, 0], points[i, 1], points[i, 2], degree + 1, factors, basis)
        for k in range(len(places)):
            x = weights[k, 0, 0] * basis[places[k, 0, 0]] + weights[k, 0, 1] * basis[places[k, 0, 1]]
            y = weights[k, 1, 0] * basis[places[k, 1, 0]] + weights[k, 1, 1] * basis[places[k, 1, 1]]
            z = weights[k, 2, 0] * basis[places[k, 2, 0]]
            for axis in range(3):
                gradients[i, axis, k] = turns[i, axis, 0] * x + turns[i, axis, 1] * y + turns[i, axis, 2] * z
    return gradients
