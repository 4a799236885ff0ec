"""Cubes that were saved after the range FFT: how to know one, and how to get its samples back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d

from thadmm_radar.processing.range_doppler import range_doppler

# The strongest peak must stand so many times over the noise, and so many times higher than after
# another FFT, where nothing may be a strong echo. Set on rooms, aisles, lone targets and
# interference, in frames of 1 to 64 loops.
_ECHO, _CLEARLY, _STRONG = 20, 4, 100
# With fewer loops, an echo is no narrower in Doppler than another radar's interference.
_FEW_LOOPS = 8
# Chosen: so many cells in a row are quiet before an echo, but not between the crests of ringing.
_RINGING = 5
# Of the mean power, a Hann window leaves 7% in a chirp's outer quarter, and a Hamming window 11%.
_TAPERED = 0.25
# Samples under a Hann window begin and end at nothing. Range bins keep their noise. Chosen.
_WINDOWS_END = 1e-3
# An echo's strongest loop stays under so many times its median, which a Doppler window makes 4. One
# pulse of interference, less the mean of four loops, makes it 9.
_PULSE = 8


def looks_transformed(frame: NDArray[Any]) -> bool:
    """Whether the echoes are peaks along the last axis already, and another FFT spreads them."""
    loops = len(frame)
    if frame.dtype.kind != "c" or not np.abs(frame).max() < 1e15:
        return False
    by_loop = np.mean(np.abs(frame) ** 2, axis=1)
    levels = by_loop.mean(axis=0)
    if levels[[0, -1]].max() < _WINDOWS_END * np.quantile(levels, 0.25):
        return False
    if (strongest := by_loop[:, levels.argmax()]).max() > _PULSE * np.median(strongest):
        return False
    if loops >= _FEW_LOOPS:
        spectra = fft.fft(frame * np.hanning(loops)[:, None, None], axis=0)
        power, echo = np.mean(np.abs(spectra) ** 2, axis=1), _STRONG
    elif np.array_equal(frame, frame.round()) or 3 * len(np.unique(frame.real)) < frame.size:
        return False  # An ADC's steps, at whatever scale. The FFT of real samples has values twice.
    else:  # Interference hits some of the chirps, and an echo is in all.
        power, echo = np.quantile(np.abs(frame) ** 2, 0.25, axis=(0, 1))[None], _ECHO
    again = _prominence(range_doppler(frame).power)
    return again < echo and _prominence(power) > max(_ECHO, _CLEARLY * again)


def as_samples(frame: NDArray[Any]) -> NDArray[Any]:
    """The inverse of the range FFT."""
    return np.asarray(fft.ifft(frame), np.complex64)


def looks_tapered(samples: NDArray[Any]) -> bool:
    """Whether the ends of the chirps are faint, as after a window or with zeros for padding."""
    power, edge = np.mean(np.abs(samples) ** 2, axis=(0, 1)), samples.shape[2] // 8
    return bool(min(power[:edge].mean(), power[-edge:].mean()) < _TAPERED * np.median(power))


def _prominence(power: NDArray[Any]) -> float:
    """How far a peak of (Doppler, range) stands over the usual cell of its speed, and of its range.

    It must also stand over a quiet stretch before it: an ADC that starts early sees the ramp
    settle, and that rings and falls from the first sample on.
    """
    before = np.minimum.accumulate(maximum_filter1d(power, _RINGING), axis=1)
    floor = np.maximum(np.median(power, axis=1, keepdims=True), before)
    if len(power) >= _FEW_LOOPS:
        floor = np.maximum(floor, np.median(power, axis=0))
    return float((power / np.maximum(floor, 1e-30, dtype=float)).max())
