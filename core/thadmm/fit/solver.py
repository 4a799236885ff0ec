"""The joint fit of a given number of targets: amplitudes by least squares, frequencies by
damped Gauss-Newton on what the amplitudes leave (variable projection)."""

import math

import numpy as np

from thadmm.fit.workspace import RESIDUAL_FLOOR, Record, squared, wrap
from thadmm.support.jit import kernel

MAX_STEPS = 12
_MAX_RETREATS = 2

# Taylor coefficients of sin(pi t) / t and cos(pi t) in t^2, highest first; good to 1e-11.
_SIN = tuple((-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(8))[::-1]
_COS = tuple((-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(8))[::-1]


@kernel
def _horner(c: tuple[float, ...], u: float) -> float:
    return (
        (((((c[0] * u + c[1]) * u + c[2]) * u + c[3]) * u + c[4]) * u + c[5]) * u + c[6]
    ) * u + c[7]


@kernel
def steer(w: Record, k: int, f: float) -> None:
    """Row k of the steering matrix. Polynomials vectorise, where the library's sine does not."""
    for m in range(w.channels):
        t = w.positions[m] * f
        t -= np.rint(t)
        sin, cos = t * _horner(_SIN, t * t), _horner(_COS, t * t)
        w.a_re[k, m], w.a_im[k, m] = 1 - 2 * sin * sin, 2 * sin * cos


@kernel
def separation(w: Record, rss: float) -> float:
    """The least distance between two targets.

    On measured data a free fit explains the array's errors by two targets almost on top of each
    other, with huge opposite amplitudes; 0.2 Rayleigh widths stops that. Data that fits to better
    than -30 dB has no such errors, and the limit falls as the resolution does, with rss^(1/4).
    """
    return w.width * min(0.2, max(0.01, 0.2 * math.sqrt(math.sqrt(rss * 1e3))))


@kernel
def noise_power(w: Record, s: Record) -> float:
    """Per element: a target uses up three real numbers, one and a half complex ones."""
    return (s.rss + RESIDUAL_FLOOR) / (w.channels - 1.5 * s.count)


@kernel
def _correlate(w: Record, count: int) -> None:
    """The products A^H A, A^H Q A and A^H Q^2 A."""
    for i in range(count):
        for j in range(i + 1):
            re0 = im0 = re1 = im1 = re2 = im2 = 0.0
            for m in range(w.channels):
                re = w.a_re[i, m] * w.a_re[j, m] + w.a_im[i, m] * w.a_im[j, m]
                im = w.a_re[i, m] * w.a_im[j, m] - w.a_im[i, m] * w.a_re[j, m]
                p = w.positions[m]
                re0, re1, re2 = re0 + re, re1 + p * re, re2 + p * p * re
                im0, im1, im2 = im0 + im, im1 + p * im, im2 + p * p * im
            w.chol[i, j], w.second[i, j] = complex(re0, im0), complex(re2, im2)
            w.first[j, i], w.first[i, j] = complex(re1, im1), complex(re1, -im1)


@kernel
def _scaled(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@kernel
def least_squares(w: Record, s: Record) -> None:
    """The amplitudes and the residual at the solution's frequencies."""
    w.work += 1
    for k in range(s.count):
        steer(w, k, s.f[k])
    _correlate(w, s.count)
    for i in range(s.count):
        pivot = w.chol[i, i].real
        re = im = 0.0
        for m in range(w.channels):
            re += w.a_re[i, m] * w.y_re[m] + w.a_im[i, m] * w.y_im[m]
            im += w.a_re[i, m] * w.y_im[m] - w.a_im[i, m] * w.y_re[m]
        projection = complex(re, im)
        for j in range(i):
            entry = w.chol[i, j]
            for k in range(j):
                entry -= w.chol[i, k] * w.chol[j, k].conjugate()
            w.chol[i, j] = entry = _scaled(entry, w.chol[j, j].real)
            pivot -= squared(entry)
            projection -= entry * s.x[j]
        w.chol[i, i] = 1 / math.sqrt(max(pivot, 1e-10))
        s.x[i] = _scaled(projection, w.chol[i, i].real)
    for i in range(s.count - 1, -1, -1):
        entry = s.x[i]
        for j in range(i + 1, s.count):
            entry -= w.chol[j, i].conjugate() * s.x[j]
        s.x[i] = _scaled(entry, w.chol[i, i].real)
    subtract(w, s)


@kernel
def subtract(w: Record, s: Record) -> None:
    """r = y - A x and its energy, for the steering matrix in the workspace."""
    for m in range(w.channels):
        s.r_re[m], s.r_im[m] = w.y_re[m], w.y_im[m]
    for k in range(s.count):
        re, im = s.x[k].real, s.x[k].imag
        for m in range(w.channels):
            s.r_re[m] -= re * w.a_re[k, m] - im * w.a_im[k, m]
            s.r_im[m] -= re * w.a_im[k, m] + im * w.a_re[k, m]
    rss = 0.0
    for m in range(w.channels):
        rss += s.r_re[m] * s.r_re[m] + s.r_im[m] * s.r_im[m]
    s.rss = rss


@kernel
def _linearise(w: Record, s: Record) -> None:
    """With D = dA/df diag(x): the gradient Re(D^H r), and Re(D^H D) less its part in A's span."""
    for i in range(s.count):
        re = im = 0.0
        for m in range(w.channels):
            re += w.positions[m] * (w.a_re[i, m] * s.r_re[m] + w.a_im[i, m] * s.r_im[m])
            im += w.positions[m] * (w.a_re[i, m] * s.r_im[m] - w.a_im[i, m] * s.r_re[m])
        w.gradient[i] = 2 * math.pi * (s.x[i].real * im - s.x[i].imag * re)
        for j in range(s.count):  # Row i of `first` becomes L^-1 A^H Q a_i.
            entry = w.first[i, j]
            for k in range(j):
                entry -= w.chol[j, k] * w.first[i, k]
            w.first[i, j] = _scaled(entry, w.chol[j, j].real)
        for j in range(i + 1):
            entry = w.second[i, j]
            for k in range(s.count):
                entry -= w.first[i, k].conjugate() * w.first[j, k]
            w.hessian[i, j] = 4 * math.pi**2 * (s.x[i].conjugate() * entry * s.x[j]).real


@kernel
def _factorise(w: Record, count: int, damping: float) -> None:
    """Cholesky factor of the damped Hessian, with reciprocals on the diagonal."""
    for i in range(count):
        pivot = w.hessian[i, i] * (1 + damping)
        for j in range(i):
            entry = w.hessian[i, j]
            for k in range(j):
                entry -= w.factor[i, k] * w.factor[j, k]
            w.factor[i, j] = entry = entry * w.factor[j, j]
            pivot -= entry * entry
        w.factor[i, i] = 1 / math.sqrt(max(pivot, 1e-12 * abs(w.hessian[i, i]) + 1e-30))


@kernel
def _solve(w: Record, count: int, damping: float) -> float:
    """The Gauss-Newton step; returns the fall in rss that it promises."""
    _factorise(w, count, damping)
    promised = 0.0
    for i in range(count):
        entry = w.gradient[i]
        for j in range(i):
            entry -= w.factor[i, j] * w.step[j]
        w.step[i] = entry * w.factor[i, i]
        promised += w.step[i] ** 2
    for i in range(count - 1, -1, -1):
        entry = w.step[i]
        for j in range(i + 1, count):
            entry -= w.factor[j, i] * w.step[j]
        w.step[i] = entry * w.factor[i, i]
    return promised


@kernel
def _brace(w: Record, s: Record, least: float) -> bool:
    """Tie with a stiff spring each pair that the step would bring closer than `least`."""
    braced = False
    for i in range(s.count):
        for j in range(i):
            gap = wrap(w, s.f[i] - s.f[j])
            side = math.copysign(1.0, gap)
            if abs(gap) < w.width and side * (gap + w.step[i] - w.step[j]) < least:
                stiffness = 1e4 * (w.hessian[i, i] + w.hessian[j, j])
                pull = stiffness * (side * least - gap)
                w.hessian[i, i] += stiffness
                w.hessian[j, j] += stiffness
                w.hessian[i, j] -= stiffness
                w.gradient[i] += pull
                w.gradient[j] -= pull
                braced = True
    return braced


@kernel
def _move(w: Record, s: Record, share: float) -> None:
    """Take a share of the step, no target further than its main lobe reaches, and refit."""
    for k in range(s.count):
        f = w.previous[k] + share * min(max(w.step[k], -0.4 * w.width), 0.4 * w.width)
        s.f[k] = wrap(w, f) if w.period > 0 else min(max(f, -0.5), 0.5)
    least_squares(w, s)


@kernel
def refine(w: Record, s: Record, tolerance: float, bar: float) -> None:
    """Fit until a step gains less than `tolerance` times the noise power, then score the result.

    Gives up early once the cost is plainly not going to fall below `bar`.
    """
    needed = math.exp(bar - w.penalty[s.count])
    least_squares(w, s)
    for _ in range(MAX_STEPS):
        before, enough = s.rss, tolerance * noise_power(w, s)
        _linearise(w, s)
        promised = _solve(w, s.count, 1e-6)
        if promised <= enough or s.rss - 2 * promised > needed:
            break
        if _brace(w, s, separation(w, s.rss)):
            _solve(w, s.count, 0.0)
        for k in range(s.count):
            w.previous[k] = s.f[k]
        _move(w, s, 1.0)
        for retreat in range(_MAX_RETREATS + 1):
            if s.rss <= before:
                break
            _move(w, s, 0.3 ** (retreat + 1) if retreat < _MAX_RETREATS else 0.0)
        if before - s.rss <= enough:
            break
    score(w, s)


@kernel
def score(w: Record, s: Record) -> None:
    """The solution's cost, and each target's worth |x_k|^2 / [(A^H A)^-1]_kk.

    A pair that presses against the least separation while it cancels itself has most likely
    collapsed, and pays for two more targets.
    """
    s.cost = math.log(s.rss + RESIDUAL_FLOOR) + w.penalty[s.count]
    least = separation(w, s.rss)
    for k in range(s.count):
        w.column[k] = w.chol[k, k]
        spread = squared(w.column[k])
        for i in range(k + 1, s.count):
            entry = 0j
            for j in range(k, i):
                entry -= w.chol[i, j] * w.column[j]
            w.column[i] = _scaled(entry, w.chol[i, i].real)
            spread += squared(w.column[i])
            gap = abs(wrap(w, s.f[i] - s.f[k]))
            cancelling = 2 * squared(s.x[i] + s.x[k]) < squared(s.x[i]) + squared(s.x[k])
            if gap < 0.7 * least:
                s.cost = math.inf
            elif gap < 1.02 * least and cancelling:
                s.cost += 2 * w.penalty[1]
        s.worth[k] = squared(s.x[k]) / spread


@kernel
def cramer_rao(w: Record, s: Record) -> None:
    """The variance of each frequency, noise / 2 times the inverse Hessian's diagonal."""
    least_squares(w, s)
    _linearise(w, s)
    _factorise(w, s.count, 0.0)
    for k in range(s.count):
        w.step[k] = w.factor[k, k]
        total = w.step[k] ** 2
        for i in range(k + 1, s.count):
            entry = 0.0
            for j in range(k, i):
                entry -= w.factor[i, j] * w.step[j]
            w.step[i] = entry * w.factor[i, i]
            total += w.step[i] ** 2
        w.variance[k] = total * noise_power(w, s) / 2
