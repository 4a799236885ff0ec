"""Values that have the shape of snapshots, but would give wrong angles if they were taken as such."""

import re

import numpy as np

from thadmm.captures.attempt import Array, Attempt, Parts
from thadmm.errors import InputError

# Files are judged by this many snapshots. Chosen small, so that a large file stays on disk.
_JUDGED_SNAPSHOTS = 256
# The relative error that three digits in text leave.
_ROUNDING = 2e-3
# A card's echoes are three times as pure as noise is, and a little purer in the card's order of
# words than as snapshots. Both are chosen, and only decide a note or the words of an error.
_LEAST_PURITY, _PURER = 6.0, 1.08
# In shares of an unsigned word's range, over which uniform values lie 0.29 RMS from its nearer end.
# All are chosen. Signed values lie nearer than this; a narrower word than 16 bits must be surer.
_SIGNED_RMS, _NARROW_SIGNED_RMS = 0.2, 0.1
# 16-bit values this near the middle, or spread more widely, need the option. Others get a note.
_DOUBTFUL, _CENTRED = 0.1, 0.03


def refuse_covariance(real: Array, imag: Array) -> None:
    """A covariance matrix's rows are conjugated snapshots, and would give mirrored angles."""
    if real.ndim == 3:  # A stack of them, along the first axis or the last.
        refuse_covariance(real[0], imag[0])
        refuse_covariance(real[..., 0], imag[..., 0])
    if real.ndim != 2 or not 3 <= (size := min(real.shape)) <= 2048 or max(real.shape) % size:
        return
    if abs(float(imag[0, 0])) > _ROUNDING * abs(float(real[0, 0])):  # As nearly always.
        return
    with np.errstate(all="ignore"):
        matrix = real[:size, :size] + 1j * imag[:size, :size]
        scale = np.abs(matrix).max()
        # Equal rows read the same either way.
        hermitian = np.abs(matrix - matrix.conj().T).max() < _ROUNDING * scale
        varied = np.abs(matrix - matrix[0]).max() > _ROUNDING * scale
    if hermitian and varied and (matrix.diagonal().real >= 0).all() and matrix.imag.any():
        raise InputError(
            f"holds a {size} x {size} covariance matrix (it equals its conjugate transpose), not "
            "snapshots; save the snapshots that it was made from"
        )


def unsigned_words(parts: Parts, attempt: Attempt) -> tuple[int, int]:
    """The range of words whose top half is negative, and the value that stands for zero; or zeros."""
    keep = attempt.agrees("unsigned", "keep")
    if keep or (parts[0][0] < 0).any():  # As nearly always.
        return 0, 0
    step = -(-len(parts[0]) // _JUDGED_SNAPSHOTS)
    with np.errstate(all="ignore"):
        sample = np.stack([part[::step].ravel()[: 2**16] for part in parts]).astype(float)
    sample = sample[:, np.isfinite(sample).all(axis=0)]
    if attempt.options.iq == "real":
        sample = sample[:1]
    if not sample.size or sample.min() < 0 or (sample % 1).any():
        return 0, 0
    top = sample.max()
    if top < 2**16 and attempt.agrees("unsigned", "wrapped", "offset"):
        return (2**16, 0) if attempt.options.unsigned == "wrapped" else (0, 2**15)
    span = next((2**bits for bits in (8, 10, 12, 14, 16, 24, 32) if top < 2**bits), 0)
    if not span or top < span / 2 or len(sample) == 1:
        return 0, 0
    # Signed values lie near both ends of the range, and those with an offset around its middle.
    ends = np.sqrt(np.mean(np.minimum(sample, span - sample) ** 2)) / span
    both_ends = ((sample < span / 2).any(axis=1) & (sample >= span / 2).any(axis=1)).any()
    if ends < (_SIGNED_RMS if span == 2**16 else _NARROW_SIGNED_RMS * both_ends):
        attempt.notes.append(
            f"has no negative sample, and some just under {span}; takes them for signed "
            "numbers that were read as unsigned (`unsigned=keep` would not)"
        )
        return span, 0
    off_centre = np.abs(sample.mean(axis=1) / span - 0.5).max()
    if span == 2**16 and (off_centre < _DOUBTFUL or sample.std(axis=1).max() > _DOUBTFUL * span):
        raise InputError(
            "has only whole numbers from 0 to 65535, as unsigned samples are; add "
            "`unsigned=wrapped` if they are int16 that were read as unsigned, `unsigned=offset` if "
            "their zero is at 32768, or `unsigned=keep`"
        )
    if off_centre < _CENTRED:
        attempt.notes.append(
            f"has no negative sample, and its I and Q lie around {span // 2}; if that is the "
            "converter's zero, subtract it, or it shows as a target at 0 degrees"
        )
    return 0, 0


def looks_like_dca1000(name: str, content: memoryview, parts: Parts | None) -> bool:
    """Whether the bytes are a capture card's ADC samples, and not the snapshots `parts`.

    Its name may say so. Or its echoes are purer tones in one of the card's two orders of words
    than they are as snapshots.
    """
    if re.search(r"adc_?data[^/\\]*\.bin$|_raw_\d+\.bin$", name.lower()):
        return True
    words = np.frombuffer(content[: min(len(content) // 4096 * 4096, 2**17)], "<i2").astype(float)
    if not len(words):
        return False
    two, four = words.reshape(-1, 2, 2), words.reshape(-1, 2, 4)
    card = max(
        _purity((two[:, 0] + 1j * two[:, 1]).ravel()), _purity((four[:, 0] + 1j * four[:, 1]).T)
    )
    own = 0.0
    if parts is not None:
        count = max(len(words) // (2 * parts[0].shape[1]), 1)
        with np.errstate(all="ignore"):
            snapshots = parts[0][:count] + 1j * parts[1][:count]
        own = max(_purity(snapshots.ravel()), _purity(snapshots.T))
    return card > max(_LEAST_PURITY, _PURER * own)


def _purity(series: Array, block: int = 64) -> float:
    """Peakedness of the spectra along the last axis: 2 for noise, and up to `block` for a tone."""
    length = series.shape[-1] // block * block
    if not length:
        return 0.0
    with np.errstate(all="ignore"):
        power = np.abs(np.fft.fft(series[..., :length].reshape(-1, block), 2 * block)) ** 2
        return float(np.nan_to_num(np.mean(power**2) / np.mean(power) ** 2))
