"""Linear least squares at given frequencies, and the normal equations of variable projection.

With A the targets' steering vectors and D the same times the positions, one Cholesky elimination
of A from the Gram matrix of [A, D, y] gives the amplitudes x, the rss, and with P = I - A A^+

    hessian[a, b] = 4 pi^2 Re(conj(x_a) x_b D_a^H P D_b),    gradient[a] = 2 pi Im(conj(x_a) D_a^H P y)

so that the Gauss-Newton step is hessian^-1 gradient: `gradient` points downhill.

See Golub and Pereyra, SIAM J. Numerical Analysis 10(2), 1973, for variable projection, and
Kaufman, BIT 15, 1975, for this form of its Jacobian.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from thadmm.arrays.grid import MAX_CHANNELS
from thadmm.fit.geometry import MAX_TARGETS, Geometry
from thadmm.fit.response import apply_response
from thadmm.support.jit import inner
from thadmm.support.records import Complexes, Doubles, Record, shaped
from thadmm.support.simd import DOUBLES, Vector, doubles, load, rounded, spread, store, total

_K = MAX_TARGETS
# The row of `Solver.steering` that holds the snapshot.
SNAPSHOT = _K


def _in_squares(function: np.ufunc | object) -> tuple[float, ...]:
    """A polynomial in t^2 for |t| <= 1/2, highest power first, good to 1e-13."""
    fitted = Chebyshev.interpolate(lambda u: function(np.sqrt(u)), 6, [0, 0.25])  # type: ignore[operator]
    return tuple(fitted.convert(kind=Polynomial).coef[::-1].tolist())


_SINC = _in_squares(lambda t: np.pi * np.sinc(t))
_COS = _in_squares(lambda t: np.cos(np.pi * t))


class Solution(Record):
    """A set of targets, and how well it explains the snapshot."""

    count: int
    rss: float  # the residual sum of squares, |y - A x|^2
    cost: float  # the rss plus the model-order penalties
    evaluated_at: int  # equal to `Solver.evaluations` while the solver holds this solution's system
    f: Doubles = shaped(2, _K)  # fx and fz
    x: Complexes = shaped(_K)  # amplitudes
    rss_rise: Doubles = shaped(_K)  # if this target is removed, and the others stay in place
    residual: Doubles = shaped(2, MAX_CHANNELS)


class Solver(Record):
    """The snapshot, at unit energy, and the matrices of the last solution that was evaluated."""

    evaluations: int  # for this snapshot so far
    budget: int  # after this many, the search only finishes what it has begun
    steering: Doubles = shaped(_K + 1, 2, MAX_CHANNELS)  # real and imaginary
    # A step of the search leaves most targets in place, so their vectors and sums are kept.
    cached: int  # targets; set it to 0 for another snapshot
    cached_f: Doubles = shaped(2, _K)
    sums: Doubles = shaped(2, _K, _K + 1, 6)  # `_products`, per axis and pair
    # Upper triangles. The first rows become U, with U^H U = A^H A, and the others what A leaves.
    re: Doubles = shaped(3 * _K + 1, 3 * _K + 8)
    im: Doubles = shaped(3 * _K + 1, 3 * _K + 8)
    inverse_pivots: Doubles = shaped(_K)
    # Frequencies go x first, then z; the gradient is the column after them.
    hessian: Doubles = shaped(2 * _K, 2 * _K + 8)
    factor: Doubles = shaped(2 * _K, 2 * _K + 8)
    inverse_roots: Doubles = shaped(2 * _K)
    step: Doubles = shaped(2 * _K)
    before: Doubles = shaped(2, _K)
    column: Complexes = shaped(_K)


@inner
def squared(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag


@inner
def _horner(c: tuple[float, ...], u: Vector) -> Vector:
    return (((((u * c[0] + c[1]) * u + c[2]) * u + c[3]) * u + c[4]) * u + c[5]) * u + c[6]


@inner
def steer(array: Geometry, s: Solution, solver: Solver) -> int:
    """The targets' steering vectors. Returns a bit for each that was not cached.

    Polynomials vectorise, where the library's sine does not.
    """
    moved, cached, solver.cached = 0, solver.cached, 0
    for k in range(s.count):
        if k < cached and s.f[0, k] == solver.cached_f[0, k] and s.f[1, k] == solver.cached_f[1, k]:
            continue
        moved, solver.cached_f[0, k], solver.cached_f[1, k] = moved | 1 << k, s.f[0, k], s.f[1, k]
        fx, fz = spread(s.f, (0, k)), spread(s.f, (1, k))
        for m in range(0, array.padded_channels, DOUBLES):
            t = load(array.moments, (0, 1, m)) * fx + load(array.moments, (1, 0, m)) * fz
            t -= rounded(t)
            sin, cos = t * _horner(_SINC, t * t), _horner(_COS, t * t)
            store(solver.steering, (k, 0, m), load(array.moments, (0, 0, m)) - 2.0 * sin * sin)
            store(solver.steering, (k, 1, m), 2.0 * sin * cos)
        if array.knots[0]:
            apply_response(array, s.f[0, k], s.f[1, k], solver.steering, k)
    return moved


@inner
def _products(array: Geometry, axis: int, solver: Solver, i: int, j: int) -> None:
    """The sums of conj(vector i) vector j under one axis's three moments: real and imaginary of each."""
    steering, moments, sums = solver.steering, array.moments, solver.sums[axis, i, np.uint64(j)]
    if i == j and not array.knots[0]:  # A plane wave has the magnitude 1 in every channel.
        for n in range(3):
            sums[2 * n], sums[2 * n + 1] = array.totals[axis, n], 0.0
        return
    re0 = im0 = re1 = im1 = re2 = im2 = doubles(0)
    for m in range(0, array.padded_channels, DOUBLES):
        a, b = load(steering, (i, 0, m)), load(steering, (i, 1, m))
        c, d = load(steering, (j, 0, m)), load(steering, (j, 1, m))
        re, im = a * c + b * d, a * d - b * c
        w0, w1, w2 = (
            load(moments, (axis, 0, m)),
            load(moments, (axis, 1, m)),
            load(moments, (axis, 2, m)),
        )
        re0, re1, re2 = re0 + w0 * re, re1 + w1 * re, re2 + w2 * re
        im0, im1, im2 = im0 + w0 * im, im1 + w1 * im, im2 + w2 * im
    sums[0], sums[2], sums[4] = total(re0), total(re1), total(re2)
    sums[1], sums[3], sums[5] = total(im0), total(im1), total(im2)


@inner
def _put(solver: Solver, row: int, column: int, re: float, im: float) -> None:
    at = np.uint64(row), np.uint64(column)
    solver.re[at], solver.im[at] = re, im


@inner
def _correlate(array: Geometry, count: int, moved: int, solver: Solver) -> None:
    """The Gram matrix of [A, D along x, D along z, y]. `moved` has a bit for each new vector."""
    x, z, y = count, 2 * count, (1 + array.dims) * count
    for axis in range(array.dims):
        for i in range(count):
            for j in range(i, count + 1):
                other = j if j < count else SNAPSHOT
                if moved & (1 << i | 1 << j):
                    _products(array, axis, solver, i, other)
                sums = solver.sums[axis, i, np.uint64(other)]
                re0, im0, re1, im1, re2, im2 = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
                if j == count:
                    _put(solver, axis * z + i, y, re0, im0)
                    if axis == 0:
                        _put(solver, x + i, y, re1, im1)
                elif axis == 0:
                    _put(solver, i, j, re0, im0)
                    _put(solver, i, x + j, re1, im1)
                    _put(solver, j, x + i, re1, -im1)
                    _put(solver, x + i, x + j, re2, im2)
                else:
                    _put(solver, i, z + j, re0, im0)
                    _put(solver, j, z + i, re0, -im0)
                    _put(solver, x + i, z + j, re1, im1)
                    _put(solver, x + j, z + i, re1, -im1)
                    _put(solver, z + i, z + j, re2, im2)
    _put(solver, y, y, 1.0, 0.0)


@inner
def _eliminate(count: int, size: int, solver: Solver) -> None:
    """Cholesky elimination of the first `count` columns, which leaves the Schur complement."""
    re, im = solver.re, solver.im
    for row in range(size):
        scale, first = 1.0, row & -DOUBLES
        for column in range(first, size, DOUBLES):
            a, b = load(re, (row, column)), load(im, (row, column))
            a2 = b2 = doubles(0)
            for k in range(min(row, count)):
                c, d = spread(re, (k, row)), spread(im, (k, row))
                u, v = load(re, (k, column)), load(im, (k, column))
                a, a2, b, b2 = a - c * u, a2 - d * v, b - c * v, b2 + d * u
            a, b = a + a2, b + b2
            if column == first and row < count:
                store(re, (row, column), a)
                scale = solver.inverse_pivots[row] = 1 / math.sqrt(max(re[row, row], 1e-10))
            store(re, (row, column), a * scale)
            store(im, (row, column), b * scale)


@inner
def evaluate(array: Geometry, s: Solution, solver: Solver) -> None:
    """The least-squares amplitudes and the rss at the solution's frequencies."""
    count, y = s.count, (1 + array.dims) * s.count
    solver.evaluations += 1
    _correlate(array, count, steer(array, s, solver), solver)
    solver.cached = count
    _eliminate(count, y + 1, solver)
    re, im = solver.re, solver.im
    for i in range(count - 1, -1, -1):
        entry = complex(re[i, y], im[i, y])
        for j in range(i + 1, count):
            entry -= complex(re[i, j], im[i, j]) * s.x[j]
        scale = solver.inverse_pivots[i]
        s.x[i] = complex(entry.real * scale, entry.imag * scale)
    s.rss, s.evaluated_at = max(re[y, y], 0.0), solver.evaluations


@inner
def linearise(array: Geometry, s: Solution, solver: Solver) -> None:
    """The Hessian and the gradient of the solution that was evaluated last."""
    count, size = s.count, array.dims * s.count
    for a in range(size):
        lead, row = s.x[np.uint64(a - count if a >= count else a)].conjugate(), np.uint64(count + a)
        for b in range(a, size):
            column = np.uint64(count + b)
            entry = complex(solver.re[row, column], solver.im[row, column]) * lead
            other = s.x[np.uint64(b - count if b >= count else b)]
            solver.hessian[np.uint64(a), np.uint64(b)] = 4 * math.pi**2 * (entry * other).real
        entry = complex(solver.re[row, count + size], solver.im[row, count + size]) * lead
        solver.hessian[a, size] = 2 * math.pi * entry.imag


@inner
def solve(size: int, solver: Solver) -> float:
    """The Gauss-Newton step, by Cholesky. Returns the fall in rss that the linear model predicts."""
    factor, predicted = solver.factor, 0.0
    for row in range(size):
        scale, first = 1.0, row & -DOUBLES
        for column in range(first, size + 1, DOUBLES):
            entry = load(solver.hessian, (row, column))
            for k in range(row):
                entry -= spread(factor, (k, row)) * load(factor, (k, column))
            if column == first:
                store(factor, (row, column), entry)
                # A little damping keeps two targets in one place from making it singular.
                pivot = max(factor[row, row], 0.0) + 1e-10 * abs(solver.hessian[row, row]) + 1e-30
                scale = solver.inverse_roots[row] = 1 / math.sqrt(pivot)
            store(factor, (row, column), entry * scale)
    for i in range(size - 1, -1, -1):
        rest = factor[i, size]
        predicted += rest * rest
        for j in range(i + 1, size):
            rest -= factor[np.uint64(i), np.uint64(j)] * solver.step[np.uint64(j)]
        solver.step[i] = rest * solver.inverse_roots[i]
    return predicted


@inner
def removal_rises(s: Solution, solver: Solver) -> None:
    """Each target's `rss_rise`, |x_k|^2 / [(A^H A)^-1]_kk, from the rows of U's inverse."""
    for k in range(s.count):
        solver.column[k] = solver.inverse_pivots[k]
        variance = solver.inverse_pivots[k] ** 2
        for i in range(k + 1, s.count):
            entry = 0j
            for j in range(k, i):
                at = np.uint64(j), np.uint64(i)
                entry -= solver.column[at[0]] * complex(solver.re[at], solver.im[at])
            scale = solver.inverse_pivots[i]
            solver.column[i] = complex(entry.real * scale, entry.imag * scale)
            variance += squared(entry) * scale * scale
        s.rss_rise[k] = squared(s.x[k]) / variance


@inner
def subtract(array: Geometry, s: Solution, solver: Solver) -> float:
    """The residual y - A x, for the steering vectors in the solver. Returns its energy."""
    steering, energy = solver.steering, doubles(0)
    for m in range(0, array.padded_channels, DOUBLES):
        re, im = load(steering, (SNAPSHOT, 0, m)), load(steering, (SNAPSHOT, 1, m))
        for k in range(s.count):
            a, b = load(steering, (k, 0, m)), load(steering, (k, 1, m))
            x = s.x[k]
            re, im = re - (a * x.real - b * x.imag), im - (b * x.real + a * x.imag)
        store(s.residual, (0, m), re)
        store(s.residual, (1, m), im)
        energy += re * re + im * im
    return total(energy)


@inner
def copy_solution(array: Geometry, source: Solution, target: Solution) -> None:
    """Copy the part of a solution that is in use."""
    target.count, target.rss = source.count, source.rss
    target.cost, target.evaluated_at = source.cost, source.evaluated_at
    for k in range(0, source.count, DOUBLES):
        store(target.f, (0, k), load(source.f, (0, k)))
        store(target.f, (1, k), load(source.f, (1, k)))
        store(target.rss_rise, k, load(source.rss_rise, k))
        for i in range(k, k + DOUBLES):
            target.x[np.uint64(i)] = source.x[np.uint64(i)]
    for m in range(0, array.padded_channels, DOUBLES):
        store(target.residual, (0, m), load(source.residual, (0, m)))
        store(target.residual, (1, m), load(source.residual, (1, m)))
