"""The orders in which the 16-bit words of a frame are stored (TI's SWRA581), and their signs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm.support.jit import kernel
from thadmm_radar.antennas import Antennas

Words = NDArray[np.int16]
_TOP_BIT = np.int16(-(2**15))
# Even a tone that fills the ADC spends a third of its time in the middle half of the scale.
_FEWEST_NEAR_ZERO = 0.25
# Idle lanes repeat every four words, or every eight once reordered. The other two are chosen: noise
# of one count changes over half of a lane's words, and the shortest head holds over 64 groups.
_LANE_GROUP, _FEWEST_GROUPS, _MOST_CHANGED_IF_IDLE = 8, 64, 0.02


@dataclass(frozen=True)
class Layout:
    """Each chirp follows the one before it, behind `header_bytes` that are no samples.

    With two lanes, a chirp holds one receiver after another, complex samples as I0 I1 Q0 Q1. With
    four, it holds one sample after another, each as the I of four receivers and then their Q.
    `reordered` puts each I beside its Q, and the profile's `sample_swap` puts Q in the place of I.
    A cascade's chirp holds that of each of its `chips` in turn. The card may have recorded
    `spread` lanes for each that carries words; only `frame_bytes` counts the idle ones.
    """

    antennas: Antennas
    lanes: int
    reordered: bool = False
    header_bytes: int = 0
    chips: int = 1
    spread: int = 1

    def __post_init__(self) -> None:
        if self.lanes == 4 and self.antennas.receivers > self._stored:
            raise InputError(f"four lanes carry 4 receivers, not {self.antennas.receivers}")
        if self.lanes == 2 and not self.antennas.real and self.antennas.profile.samples % 2:
            raise InputError("two lanes carry complex samples in pairs, but their number is odd")
        if self.reordered and self._size % (2 * self.lanes):
            raise InputError(f"`reordered` needs {2 * self.lanes} words at a time in each chirp")

    @property
    def chirp_bytes(self) -> int:
        """With its header. Four lanes are recorded even if fewer receivers are on."""
        return self.header_bytes + 2 * self._size

    @property
    def frame_bytes(self) -> int:
        """Of all the chirps."""
        return self.antennas.shape[0] * self.antennas.tdm_slots * self.chirp_bytes * self.spread

    def unpack(self, words: Words) -> NDArray[Any]:
        """The words of some loops as a complex64 or float32 cube."""
        antennas, chirps = self.antennas, words.reshape(-1, self.chirp_bytes // 2)
        parts = np.empty((len(chirps), *self._places.shape), np.float32)
        _gather(chirps, self._places.reshape(-1), parts.reshape(len(chirps), -1))
        if parts.shape[1] > antennas.receivers:  # The lanes that are not in use hold zeros.
            strongest = np.argsort(-np.abs(parts).sum(axis=(0, 2, 3)), kind="stable")
            parts = parts[:, np.sort(strongest[: antennas.receivers])].copy()
        return (parts if antennas.real else parts.view(np.complex64)).reshape(
            -1, *antennas.shape[1:]
        )

    def pack(self, cube: NDArray[Any]) -> Words:
        """The words of one frame, rounded and clipped as an ADC would."""
        places = self._places[: self.antennas.receivers].ravel()
        if self.antennas.real:
            parts = cube.real
        else:
            parts = np.ascontiguousarray(cube, np.result_type(cube, np.complex64))
            parts = parts.view(parts.real.dtype)
        full = 2 ** (self.antennas.profile.adc_bits - 1)
        parts = np.clip(np.rint(parts), -full, full - 1).reshape(-1, len(places))
        words = np.zeros((len(parts), self.chirp_bytes // 2), "<i2")
        words[:, places] = parts
        return words.ravel()

    @property
    def _stored(self) -> int:
        return 4 * self.chips if self.lanes == 4 else self.antennas.receivers

    @property
    def _size(self) -> int:
        return self._stored * self.antennas.profile.samples * (1 if self.antennas.real else 2)

    @cached_property
    def _places(self) -> NDArray[np.uint32]:
        """(receivers, samples, I and Q): where each value lies among a chirp's words."""
        profile, parts = self.antennas.profile, 1 if self.antennas.real else 2
        places: NDArray[Any] = np.arange(self._size) + self.header_bytes // 2
        if self.reordered:
            places = places.reshape(-1, self.lanes, 2).transpose(0, 2, 1)
        if self.lanes == 4:
            places = places.reshape(self.chips, profile.samples, parts, 4).transpose(0, 3, 1, 2)
        elif parts == 2:
            places = places.reshape(-1, 2, 2).transpose(0, 2, 1)
        places = places.reshape(self._stored, profile.samples, parts)
        if self.chips > 1 and profile.receivers:
            places = places[list(profile.receivers)]
        return np.ascontiguousarray(places[..., :: -1 if profile.sample_swap else 1], np.uint32)


def in_groups(words: Words) -> Words:
    """Flat words as (groups, 8), so that each column is of one lane."""
    return words[: len(words) // _LANE_GROUP * _LANE_GROUP].reshape(-1, _LANE_GROUP)


def busy_lanes(words: Words) -> NDArray[np.bool_] | None:
    """Which of the columns of `in_groups` are samples, if half or three quarters are one constant."""
    groups = in_groups(words)
    groups = groups[groups.any(axis=1)]  # Less what fills a lost packet.
    if len(groups) < _FEWEST_GROUPS:
        return None
    usual = np.median(groups, axis=0)
    busy: NDArray[np.bool_] = (groups != usual).mean(axis=0) > _MOST_CHANGED_IF_IDLE
    return busy if busy.sum() in (2, 4) and not np.ptp(usual[~busy]) else None


def chirp_by_chirp(words: Words, packed: int, layout: Layout) -> Words:
    """A frame's words, if they hold `packed` chirps of RX1, then as many of RX2, and so on."""
    receivers = layout.antennas.receivers
    blocks = words.reshape(-1, receivers, packed, layout.chirp_bytes // 2 // receivers)
    return blocks.swapaxes(1, 2).ravel()


def looks_offset(words: Words) -> bool:
    """Whether these words have their zero at 32,768, which is to say their top bit flipped."""
    # Neither a gap nor clipping tells anything.
    telling = words[(words != 0) & (words != _TOP_BIT) & (words != ~_TOP_BIT)]
    near_zero = np.count_nonzero(np.abs(telling) < 2**14)
    clipping = 2 * telling.size < np.count_nonzero(words)
    return not clipping and bool(near_zero < _FEWEST_NEAR_ZERO * telling.size)


def signed(words: Words, *, offset: bool, bits: int = 16) -> Words:
    """Flat words as signed samples of so many `bits`."""
    if offset:
        mended = words ^ _TOP_BIT
        # The zeros that fill a lost packet were never flipped.
        whole = len(words) // 4 * 4
        mended[:whole].view(np.uint64)[words[:whole].view(np.uint64) == 0] = 0
        words = mended
    # A short sample's sign is in its own top bit, unless a tool has extended it already.
    if bits < 16 and words.min() >= 0 and not words.max() >> bits:
        words = words << (16 - bits) >> (16 - bits)
    return words


def as_words(values: NDArray[Any], *, lowest: int = -(2**15)) -> Words | None:
    """Flat real numbers as the words that they were read from, if they can have been."""
    if not (values.min() >= lowest and values.max() < 2**16):
        return None
    whole = values.astype(np.int32)
    return whole.astype(np.int16) if np.array_equal(whole, values) else None


@kernel
def _gather(chirps: Words, places: NDArray[np.uint32], parts: NDArray[np.float32]) -> None:
    for chirp in range(len(chirps)):
        words, values = chirps[chirp], parts[chirp]
        for k in range(len(places)):
            values[k] = words[places[k]]
