"""Faults that show in the samples: clipping, lost packets, and swapped I and Q."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm.support.jit import kernel
from thadmm_radar.processing.range_doppler import range_doppler
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.sources.packets import PAYLOAD

# Echoes are cells this many times over the median. One channel's noise gets there with a chance of
# 2 ** -20.
_ECHO = 20
# A capture can begin with zeros, or with an empty scene; so many frames are searched for more.
# Chosen, since each costs a live stream several FFTs.
FRAMES_TRIED = 4

# Where an ADC of 12, 14 or 16 bits stops. A sample or two lands on a lower one by chance, so
# eight were chosen as the fewest that count.
_FULL_SCALES, _FEWEST_CLIPPED = (2**11, 2**13, 2**15), 8
# Real echoes weaken with range, so little of their power lies in the upper half of the range FFT.
# Chosen halfway between an even spread and all of it.
_UPPER_SHARE = 0.75
# A gap is long from one loop on, or from this share of a frame, but never for one packet. Lone
# targets gained ghosts from a gap of 3 loops among 32 or 64, and from one of 9% of 8 loops.
_LONG_GAP_SHARE = 0.03


class Checks:
    """The last step of every source: I and Q in their order, and a count of the faults."""

    def __init__(self, profile: Profile, swap_iq: bool) -> None:
        self._image_band, self._swap_iq = profile.image_band, swap_iq
        self._swapped: bool | None = None
        self.reset()

    def reset(self) -> None:
        """Count from zero."""
        self._clipped = self._words = self._gaps = 0
        self._first_long_gap: int | None = None

    def in_order(self, frame: NDArray[Any]) -> NDArray[Any]:
        """The frame with `swap_iq` applied."""
        if self._swap_iq and frame.dtype.kind != "c":
            raise InputError("holds real samples, so `swap_iq` has nothing to exchange")
        return frame.conj() * np.complex64(1j) if self._swap_iq else frame

    def judge(self, frame: NDArray[Any]) -> bool:
        """Look for swapped I and Q, unless that is done; say whether it is done now."""
        if self._swapped is None and frame.any():
            self._swapped = looks_swapped(frame)
        return self._swapped is not None

    def count(self, frame: NDArray[Any], number: int = 0) -> None:
        """Add the faults of the frame with this number."""
        self._clipped += _clipped(np.ascontiguousarray(frame).view(np.float32).reshape(-1))
        self._words += frame.nbytes // 4
        self._gaps += (gap := _gap(frame)) > 0
        lost_bytes = gap * frame.nbytes / 2  # A word of 16 bits has become a float of 32.
        long = min(1 / len(frame), _LONG_GAP_SHARE) <= gap < 1 and lost_bytes > PAYLOAD
        if long and self._first_long_gap is None:
            self._first_long_gap = number

    @property
    def warnings(self) -> list[str]:
        """Why the cloud may be wrong. Only the image band is sure to hold no targets."""
        warnings = []
        if self._swapped and self._image_band:
            warnings.append(
                f"most of its echoes lie in the image band, so I and Q are swapped; {self._mend}"
            )
        if self._first_long_gap is not None:
            warnings.append(
                f"frame {self._first_long_gap} is the first that lacks many chirps, as when packets "
                "are lost in a row, which can make false points; raise the card's packet delay"
            )
        return warnings

    def notes(self, *, counted: bool) -> list[str]:
        """The other faults so far. Unless `counted`, each keeps its words as frames pass."""
        notes = []
        if self._swapped and not self._image_band:
            notes.append(
                "most of its echoes lie in the upper half of the range FFT, so I and Q look "
                "swapped, and then every range, speed and angle is wrong; unless the targets are "
                f"that far away, {self._mend}"
            )
        if self._clipped:
            words = f" in {self._clipped:,} of {self._words:,} words" if counted else ""
            notes.append(
                f"the ADC is clipping{words}, which makes false points; lower the receivers' gain"
            )
        if self._gaps:
            some = f"{self._gaps:,}" if counted else "some"
            notes.append(f"chirps of zeros, as lost packets leave, are in {some} of its frames")
        return notes

    @property
    def totals(self) -> list[str]:
        """The counts that those notes left out, for when a stream has ended."""
        clipped = f"in all, {self._clipped:,} of {self._words:,} words were at the ADC's full scale"
        gaps = f"in all, {self._gaps:,} of its frames had gaps"
        return [clipped] * bool(self._clipped) + [gaps] * bool(self._gaps)

    @property
    def _mend(self) -> str:
        return f"{'leave out' if self._swap_iq else 'set'} `swap_iq`"


def _clipped(parts: NDArray[np.float32]) -> int:
    """How many of the words lie at an ADC's full scale."""
    peak = np.int32(_largest(parts.view(np.int32))).view(np.float32)
    full = next((scale for scale in _FULL_SCALES if scale - 1 <= peak <= scale + 1), 0)
    if not full:
        return 0
    count = int(np.count_nonzero(np.abs(parts) >= full - 2))
    return count if count >= _FEWEST_CLIPPED or full == _FULL_SCALES[-1] else 0


@kernel
def _largest(floats: NDArray[np.int32]) -> np.int32:
    """The bits of the largest magnitude. Unlike floats, integers are compared many at a time."""
    largest = np.int32(0)
    for k in range(len(floats)):
        largest = max(largest, np.int32(floats[k] & 0x7FFFFFFF))
    return largest


def _gap(frame: NDArray[Any]) -> float:
    """The share of the working channels' chirps that are zeros, as lost packets are filled."""
    silent = frame[..., 0] == 0
    if not silent.any():
        return 0
    silent[silent] = ~frame[silent].any(axis=1)
    return 1 if silent.all() else float(silent[:, ~silent.all(axis=0)].mean())


def looks_swapped(frame: NDArray[Any]) -> bool:
    """Whether most echoes lie at negative frequencies, as they do with I and Q the wrong way round."""
    if frame.dtype.kind != "c":
        return False
    power = range_doppler(frame).power[:, 2:-1].astype(np.float64)  # Less the receivers' offsets.
    echoes = np.where(power > _ECHO * np.median(power), power, 0).sum(axis=0)
    return bool(echoes[len(echoes) // 2 :].sum() > _UPPER_SHARE * echoes.sum())
