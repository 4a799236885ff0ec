"""The range-Doppler map of one frame: two FFTs under Hann windows, and static clutter removal."""

import cmath
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm import InputError
from thadmm.support.jit import kernel
from thadmm_radar.processing.fft import windowed_fft


@dataclass(frozen=True, eq=False)
class RangeDoppler:
    """One frame's spectra. A tone on a bin keeps the amplitude that it has in the cube.

    Attributes
    ----------
    values : complex64 ndarray of shape (loops, channels, range bins)
        The Doppler bins are in the FFT's order. Real samples give `samples // 2 + 1` range bins.
        They are not calibrated, and hold the phase that a moving target gains between the
        transmitters, so beamforming them gives wrong angles. `make_maps` mends both.
    power : float32 ndarray of shape (loops, range bins)
        The mean over the channels.
    samples : int
        Per chirp.
    static_removed : bool
        Whether `remove_static` was set.
    blanked : int
        The chirps in which `Radar` blanked another radar's burst.

    Examples
    --------
    >>> import numpy as np
    >>> spectra = range_doppler(np.ones((16, 4, 64), complex))
    >>> spectra.values.shape, spectra.power.shape
    ((16, 4, 64), (16, 64))
    """

    values: NDArray[np.complex64]
    power: NDArray[np.float32]
    samples: int
    static_removed: bool
    blanked: int = 0

    def __post_init__(self) -> None:
        shape, power = np.shape(self.values), np.shape(self.power)
        if len(shape) != 3 or 0 in shape or power != shape[::2]:  # The kernels check no bounds.
            raise InputError(
                "spectra need values of shape (loops, channels, bins) and a power of "
                f"(loops, bins), not {shape} and {power}"
            )


def range_doppler(cube: ArrayLike, *, remove_static: bool = False) -> RangeDoppler:
    """Transform a frame along its samples and its loops, each under a Hann window.

    Parameters
    ----------
    cube : array_like of shape (loops, channels, samples)
        Complex or real. It is not changed.
    remove_static : bool, default False
        Subtract whatever does not change from loop to loop.

    Returns
    -------
    RangeDoppler

    Raises
    ------
    InputError
        If the cube has another number of axes, or holds NaN or infinity.

    Examples
    --------
    >>> import numpy as np
    >>> loop, _, sample = np.ogrid[:16, :4, :64]
    >>> tone = np.exp(2j * np.pi * (3 * loop / 16 + 10 * sample / 64))
    >>> round(float(range_doppler(tone).power[3, 10]), 3)
    1.0
    """
    frame = single_precision(cube)
    loops, _, samples = frame.shape
    if remove_static and loops < 4:
        raise InputError(f"`remove_static` needs 4 loops or more, but a frame has {loops}")
    with np.errstate(all="ignore"):  # What is not finite is reported below.
        values, parts = windowed_fft(frame)
        if remove_static:
            # Under this window a constant fills three bins. Taking out the windowed mean, unlike
            # the plain one, leaves no trace of a fast target at zero speed.
            beside = values[0] / (2 * bin_phase_step(loops))
            values[1] -= beside
            values[-1] -= beside * bin_phase_step(loops) ** 2
            values[0] = 0
    power = np.zeros((loops, values.shape[2]), np.float32)
    _mean_power(parts, power)
    if not np.isfinite(power.max()):
        raise InputError("the frame holds NaN, infinity or values beyond 1e18")
    return RangeDoppler(values, power, samples, remove_static)


def single_precision(cube: ArrayLike, *, real: bool = False) -> NDArray[Any]:
    """A frame as contiguous complex64 or float32, copied only if it must be.

    For a radar with `real` samples, complex numbers without an imaginary part become real.
    """
    frame = np.asarray(cube)
    if frame.ndim != 3 or not frame.size or frame.dtype.kind not in "ciuf":
        raise InputError(
            f"a frame must be numbers of shape (loops, channels, samples), not {frame.dtype} "
            f"of shape {frame.shape}"
        )
    if real and frame.dtype.kind == "c" and not frame.imag.any():
        frame = frame.real
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(frame, np.complex64 if frame.dtype.kind == "c" else np.float32)


def window_response(bins: Any) -> Any:
    """The amplitude that a unit tone has this many bins away, within the main lobe."""
    return np.sinc(bins) + (np.sinc(bins - 1) + np.sinc(bins + 1)) / 2


def peak_offset(around: NDArray[Any]) -> NDArray[np.float64]:
    """From a bin to a tone's top, given the (B, 3) amplitudes before, in and after it.

    It is exact under Hann's window (Grandke, 1983). A bin that is not the highest has no offset.
    """
    before, here, after = around.T
    offsets = 2 * (after - before) / (before + 2 * here + after + 1e-300)
    return np.minimum(np.maximum(offsets, -0.5), 0.5) * (here >= np.maximum(before, after))


def rows_around(spectra: RangeDoppler, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """(B, 3): the Doppler bins before, at and after these. One that was emptied is skipped."""
    steps = np.arange(-1, 2)
    around = rows[:, None] + steps
    return around + steps * (around % len(spectra.power) == 0) if spectra.static_removed else around


def doppler_peaks(
    spectra: RangeDoppler, rows: NDArray[np.intp], around: NDArray[Any]
) -> NDArray[np.float64]:
    """The Doppler bins of tones, from their (B, 3) amplitudes at `rows_around`."""
    tops, loops = rows + peak_offset(around), len(spectra.power)
    if spectra.static_removed and loops > 5:
        # Removing the mean takes a part of bin 1 along. Of a tone at f bins, what is left there and
        # in bin 2 is in the ratio 3 (3 - f) to 2 (f + 1).
        folded = (rows + loops // 2) % loops - loops // 2
        side, first = np.sign(folded), np.abs(folded) == 1
        inner, here, outer = np.where(side[:, None] > 0, around, around[:, ::-1]).T
        one, two = np.where(first, here, inner), np.where(first, outer, here)
        slow = np.clip((9 * two - 2 * one) / (3 * two + 2 * one + 1e-300), 0.05, 2.5)
        affected = (np.abs(folded) <= 2) & (here >= np.maximum(inner, outer))
        tops = np.where(affected, rows - folded + side * slow, tops)
    return tops


def bin_phase_step(size: int) -> complex:
    """The factor that gives a tone in the next bin the phase that it has in this one."""
    return cmath.exp(1j * cmath.pi * (size - 1) / size)


@kernel
def _mean_power(parts: NDArray[np.float32], power: NDArray[np.float32]) -> None:
    share = np.float32(1 / parts.shape[1])
    for row in range(parts.shape[0]):
        total = power[row]
        for channel in range(parts.shape[1]):
            line = parts[row, channel]
            for k in range(len(total)):
                total[k] += share * (line[2 * k] * line[2 * k] + line[2 * k + 1] * line[2 * k + 1])
