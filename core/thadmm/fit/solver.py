"""Least squares at given frequencies, and the Gauss-Newton system for moving them.

With A the targets' steering vectors and D the same times the positions, one Cholesky elimination
of A from the Gram matrix of [A, D, y] gives everything: the amplitudes, the energy that is left,
and the gradient and Hessian of variable projection.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from thadmm.arrays.grid import MAX_CHANNELS
from thadmm.fit.geometry import MAX_TARGETS, Geometry
from thadmm.support.jit import inner
from thadmm.support.records import Complexes, Doubles, Record, shaped
from thadmm.support.simd import DOUBLES, Vector, doubles, load, rounded, spread, store, total

_K = MAX_TARGETS
# The row of `Solver.waves` that holds the snapshot.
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
    left: float  # the energy of the residual
    cost: float
    stamp: int  # equal to `Solver.work` while the solver holds this solution's system
    f: Doubles = shaped(2, _K)
    x: Complexes = shaped(_K)
    worth: Doubles = shaped(_K)  # the growth of `left` if this target were left out
    residual: Doubles = shaped(2, MAX_CHANNELS)


class Solver(Record):
    """The snapshot, at unit energy, and the matrices of the last solution that was evaluated."""

    work: int  # evaluations for this snapshot so far
    waves: Doubles = shaped(_K + 1, 2, MAX_CHANNELS)  # real and imaginary
    # A move of the search leaves most targets in place, so their waves and sums are kept.
    held: int  # targets; set it to 0 for another snapshot
    held_f: Doubles = shaped(2, _K)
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
    """The targets' steering vectors. Returns a bit for each that the solver did not hold.

    Polynomials vectorise, where the library's sine does not.
    """
    moved, held, solver.held = 0, solver.held, 0
    for k in range(s.count):
        if k < held and s.f[0, k] == solver.held_f[0, k] and s.f[1, k] == solver.held_f[1, k]:
            continue
        moved, solver.held_f[0, k], solver.held_f[1, k] = moved | 1 << k, s.f[0, k], s.f[1, k]
        along, up = spread(s.f, (0, k)), spread(s.f, (1, k))
        for m in range(0, array.room, DOUBLES):
            t = load(array.moments, (0, 1, m)) * along + load(array.moments, (1, 0, m)) * up
            t -= rounded(t)
            sin, cos = t * _horner(_SINC, t * t), _horner(_COS, t * t)
            store(solver.waves, (k, 0, m), load(array.moments, (0, 0, m)) - 2.0 * sin * sin)
            store(solver.waves, (k, 1, m), 2.0 * sin * cos)
    return moved


@inner
def _products(array: Geometry, axis: int, solver: Solver, i: int, j: int) -> None:
    """The sums of conj(wave i) wave j under one axis's three moments: real and imaginary of each."""
    waves, moments, sums = solver.waves, array.moments, solver.sums[axis, i, np.uint64(j)]
    if i == j:
        for n in range(3):
            sums[2 * n], sums[2 * n + 1] = array.totals[axis, n], 0.0
        return
    re0 = im0 = re1 = im1 = re2 = im2 = doubles(0)
    for m in range(0, array.room, DOUBLES):
        a, b = load(waves, (i, 0, m)), load(waves, (i, 1, m))
        c, d = load(waves, (j, 0, m)), load(waves, (j, 1, m))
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
    """The Gram matrix of [A, D along x, D along z, y]. `moved` has a bit for each new wave."""
    x, z, y = count, 2 * count, (1 + array.dims) * count
    for axis in range(array.dims):
        for i in range(count):
            for j in range(i, count + 1):
                wave = j if j < count else SNAPSHOT
                if moved & (1 << i | 1 << j):
                    _products(array, axis, solver, i, wave)
                sums = solver.sums[axis, i, np.uint64(wave)]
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
    """Take the first `count` columns out of the rest, row by row."""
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
    """The amplitudes at the solution's frequencies, the energy that they leave, and the system."""
    count, y = s.count, (1 + array.dims) * s.count
    solver.work += 1
    _correlate(array, count, steer(array, s, solver), solver)
    solver.held = count
    _eliminate(count, y + 1, solver)
    re, im = solver.re, solver.im
    for i in range(count - 1, -1, -1):
        entry = complex(re[i, y], im[i, y])
        for j in range(i + 1, count):
            entry -= complex(re[i, j], im[i, j]) * s.x[j]
        scale = solver.inverse_pivots[i]
        s.x[i] = complex(entry.real * scale, entry.imag * scale)
    s.left, s.stamp = max(re[y, y], 0.0), solver.work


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
    """The Gauss-Newton step; returns the fall in energy that it promises."""
    factor, promised = solver.factor, 0.0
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
        promised += rest * rest
        for j in range(i + 1, size):
            rest -= factor[np.uint64(i), np.uint64(j)] * solver.step[np.uint64(j)]
        solver.step[i] = rest * solver.inverse_roots[i]
    return promised


@inner
def weigh(s: Solution, solver: Solver) -> None:
    """Each target's worth, |x_k|^2 / [(A^H A)^-1]_kk, from the rows of U's inverse."""
    for k in range(s.count):
        solver.column[k] = solver.inverse_pivots[k]
        spread_k = solver.inverse_pivots[k] ** 2
        for i in range(k + 1, s.count):
            entry = 0j
            for j in range(k, i):
                at = np.uint64(j), np.uint64(i)
                entry -= solver.column[at[0]] * complex(solver.re[at], solver.im[at])
            scale = solver.inverse_pivots[i]
            solver.column[i] = complex(entry.real * scale, entry.imag * scale)
            spread_k += squared(entry) * scale * scale
        s.worth[k] = squared(s.x[k]) / spread_k


@inner
def subtract(array: Geometry, s: Solution, solver: Solver) -> float:
    """The residual y - A x, for the steering vectors in the solver. Returns its energy."""
    waves, energy = solver.waves, doubles(0)
    for m in range(0, array.room, DOUBLES):
        re, im = load(waves, (SNAPSHOT, 0, m)), load(waves, (SNAPSHOT, 1, m))
        for k in range(s.count):
            a, b = load(waves, (k, 0, m)), load(waves, (k, 1, m))
            x = s.x[k]
            re, im = re - (a * x.real - b * x.imag), im - (b * x.real + a * x.imag)
        store(s.residual, (0, m), re)
        store(s.residual, (1, m), im)
        energy += re * re + im * im
    return total(energy)


@inner
def copy_solution(array: Geometry, source: Solution, target: Solution) -> None:
    """Copy the part of a solution that is in use."""
    target.count, target.left = source.count, source.left
    target.cost, target.stamp = source.cost, source.stamp
    for k in range(0, source.count, DOUBLES):
        store(target.f, (0, k), load(source.f, (0, k)))
        store(target.f, (1, k), load(source.f, (1, k)))
        store(target.worth, k, load(source.worth, k))
        for i in range(k, k + DOUBLES):
            target.x[np.uint64(i)] = source.x[np.uint64(i)]
    for m in range(0, array.room, DOUBLES):
        store(target.residual, (0, m), load(source.residual, (0, m)))
        store(target.residual, (1, m), load(source.residual, (1, m)))
