"""TI's calibration of a cascade, calibrateResults*.mat: where each channel saw one reflector."""

import io

import numpy as np

from thadmm.arrays.gains import CalibrationFacts, Gains
from thadmm.errors import InputError

_LIGHT_M_PER_US = 299.792458
# The file counts range in the bins of an FFT of five times the samples, which are 256 in TI's script.
_PADDING, _USUAL_SAMPLES = 5, 256
# A channel's own delay is within this many range bins. A peak further off is another object's.
# Chosen: three bins of TI's chirp are 0.18 m, about the size of the board.
_MOST_OFFSET_BINS = 3
# What the file may unpack to. Its spectra take 4 MB with 256 samples, and grow with the samples.
_MOST_BYTES = 2**28


@np.errstate(all="ignore")  # Gains that are not finite are refused at the end.
def parse_cascade_file(content: bytes) -> Gains:
    """The gains at the middle of the chirp, by transmitter and receiver, and the range offsets."""
    from thadmm.support.matlab_files import read_mat

    try:
        held = read_mat(io.BytesIO(content), _MOST_BYTES)
        result, chirp = held["calibResult"], held["params"]
        bins = np.array(result["RangeMat"]).astype(np.float64, casting="same_kind") - 1
        peaks = np.array(result["PeakValMat"], np.complex128).reshape(bins.shape).ravel()
        spectra = np.array(result.get("Rx_fft", ()), np.complex128)
        slope, rate = (chirp[name].item() for name in ("Slope_MHzperus", "Sampling_Rate_sps"))
        mhz_per_sample = 1e6 * float(slope) / float(rate)
    except (ValueError, LookupError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise InputError(
            "it is not TI's calibrateResults file in MATLAB's format 7 or older, with "
            f"calibResult.RangeMat, calibResult.PeakValMat and params ({error!r:.80})"
        ) from None
    has_spectra = spectra.shape[:0:-1] == bins.shape  # They are (bins, receivers, transmitters).
    size = len(spectra) if has_spectra else _PADDING * _USUAL_SAMPLES
    if not (bins.size > 1 and np.all((bins >= 0) & (bins < size)) and 1e-9 < mhz_per_sample < 1e6):
        raise InputError("its RangeMat, slope or sample rate is out of range")
    bins, middle = bins.ravel(), round(np.median(bins))
    astray = np.abs(bins - middle) > _PADDING * _MOST_OFFSET_BINS
    peaks[astray] = 0
    if has_spectra:  # TI's script takes each channel's highest peak; look again at the reflector.
        first = max(middle - _PADDING, 0)
        near = spectra.T.reshape(len(bins), -1)[astray, first : middle + _PADDING + 1]
        tops = np.abs(near).argmax(axis=1)
        bins[astray], peaks[astray] = first + tops, near[np.arange(len(near)), tops]
    dead = ~np.isfinite(peaks) | (peaks == 0)
    if dead.all():
        raise InputError("its PeakValMat holds no peak")
    offsets = np.where(dead, 0, bins - middle) / _PADDING
    # A peak has the phase of the first sample, and the channel's delay adds to it from there.
    gains = np.where(dead, 1, peaks / np.abs(peaks[~dead]).mean() * np.exp(1j * np.pi * offsets))
    if not np.isfinite(gains).all():
        raise InputError("its PeakValMat is out of range")
    sweep_mhz = mhz_per_sample * size / _PADDING
    facts = CalibrationFacts(
        tuple(np.flatnonzero(dead).tolist()),
        range_offsets_m=tuple((offsets * _LIGHT_M_PER_US / (2 * sweep_mhz)).tolist()),
        sweep_mhz=sweep_mhz,
    )
    return Gains.of(gains, facts)
