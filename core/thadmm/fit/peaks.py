"""Where targets may be: the peaks of a spectrum, and the highest peak of a residual's beam."""

import math

import numpy as np

from thadmm.fit.workspace import Array, Record, wrap
from thadmm.support.jit import kernel


@kernel
def pick_peaks(w: Record, spectrum: Array, limit: int) -> None:
    """The `limit` highest local maxima of a complex (N,) spectrum, highest first.

    `peak_power` and `peak_f` are the squared mass and the centre of three bins, the latter
    rounded to a sixteenth of a bin, so that the last bits of the spectrum, which vary with the
    batch size, do not reach the fit.
    """
    n = len(spectrum)
    for i in range(n):
        w.power[i + 1] = spectrum[i].real ** 2 + spectrum[i].imag ** 2
    w.power[0], w.power[n + 1] = (
        (w.power[n], w.power[1]) if w.period > 0 else (np.float32(0), np.float32(0))
    )
    maxima = 0
    for i in range(n):  # With no branch, which would be mispredicted at each maximum.
        w.maxima[maxima] = i
        maxima += (w.power[i + 1] > w.power[i]) & (w.power[i + 1] >= w.power[i + 2])
    count = 0
    for i in w.maxima[:maxima]:
        power = w.power[i + 1]
        if count < limit:
            count += 1
        elif power <= w.peak_power[count - 1]:
            continue
        place = count - 1
        while place > 0 and w.peak_power[place - 1] < power:
            w.peak_power[place], w.peak_bin[place] = w.peak_power[place - 1], w.peak_bin[place - 1]
            place -= 1
        w.peak_power[place], w.peak_bin[place] = power, i
    w.peak_count = count
    for k in range(count):
        i = w.peak_bin[k]
        left, top, right = (
            math.sqrt(w.power[i]),
            math.sqrt(w.power[i + 1]),
            math.sqrt(w.power[i + 2]),
        )
        w.peak_power[k] = (left + top + right) ** 2
        shift = np.rint(16 * (right - left) / (left + top + right)) / 16
        w.peak_f[k] = wrap(w, (i + shift) / n - 0.5)


@kernel
def highest_beam(w: Record, s: Record, beams: Array) -> tuple[float, float]:
    """The frequency where the residual's beam is highest, and the share of rss that lies there.

    `beams` is (M, 2, >= bins / 2 + 1): cosines and sines of the frequencies from 0 up. The same
    four sums give the beam at f and at -f.
    """
    half = w.bins // 2
    scale = 1 / math.sqrt(s.rss * w.channels)
    for part in range(4):
        for i in range(beams.shape[2]):
            w.sums[part, i] = 0
    for m in range(w.channels):
        re, im = np.float32(s.r_re[m] * scale), np.float32(s.r_im[m] * scale)
        for i in range(beams.shape[2]):
            cos, sin = beams[m, 0, i], beams[m, 1, i]
            w.sums[0, i] += re * cos
            w.sums[1, i] += im * sin
            w.sums[2, i] += im * cos
            w.sums[3, i] += re * sin
    top, where, side = np.float32(0), 0, 1
    for i in range(half + 1):
        plus = (w.sums[0, i] + w.sums[1, i]) ** 2 + (w.sums[2, i] - w.sums[3, i]) ** 2
        minus = (w.sums[0, i] - w.sums[1, i]) ** 2 + (w.sums[2, i] + w.sums[3, i]) ** 2
        if max(plus, minus) > top:
            top, where, side = max(plus, minus), i, 1 if plus >= minus else -1
    return wrap(w, side * where / w.bins), float(top)
