"""Whether a frame fits its board and profile, by comparing the likelihood of other setups.

It is a generalised likelihood-ratio test among several hypotheses, with empirical margins (Kay,
"Detection Theory", 1998). Most strong peaks are one plane wave. No threshold on its residual tells a
wrong setup from a hard scene, but only under a wrong one does another setup leave much less.
"""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import BOARDS, Board, InputError
from thadmm.arrays.beamformer import energies
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing import tdm
from thadmm_radar.processing.cells import Extractor, Reals, Snapshots, raw_extractor
from thadmm_radar.processing.detection import Detections, detect
from thadmm_radar.processing.range_doppler import RangeDoppler, range_doppler
from thadmm_radar.processing.unfolding import STILL_BINS
from thadmm_radar.profiles.device import names
from thadmm_radar.radar import Radar

# Under 15 dB, noise leaves as much of a cell as the errors of a board do.
LEAST_SNR_DB = 15
# The peaks that are judged, and those of them that are tried as the reference of ratios.
_PEAKS, _REFERENCES = 8, 4
# A cell's misfit is the logarithm of the share that one wave leaves, plus the noise and this share.
_LEAST_SHARE = 0.002
# What it costs to take a mover's speed for folded, and a still object's.
_FOLDED_COST, _FOLDED_STILL_COST = 0.7, 2.5
# Cells that correlate so well are one direction, and so one piece of evidence.
_SAME_DIRECTION = 0.9
# Another setup must lower the mean misfit by its kind's margin, over the evidence of the cells. An
# unlikely board has a step more. These and the figures above were set on the seeds 0 to 1,999 of
# tests/radar/sound_scenes.py, for about one false warning in 10,000 scenes per kind.
_MARGINS = {"order": 1.7, "board": 1.8, "start": 4.0, "length": 3.0}
_UNLIKELY_BOARD, _EVIDENCE_POWER, _ENOUGH_CHANNELS = 0.15, 0.75, 12
# Each diagnosis of a run is another chance to be wrong. On those scenes, margins that are larger by
# this share make that chance about e times smaller.
_MARGIN_PER_LOG = 0.15
# A single cell that leaves no more than this raises no doubt: OpenRadar's lone movers leave as much.
_ORDINARY_SHARE = 0.05
# Setups whose misfits are this close are both named.
_TIE = 0.2
# A wrong start or length leaves no two cells that one wave explains but for this share.
_PLANE_SHARE = 0.02
# Within an eighth of a chirp, the window hides where two chirps meet.
_STARTS_PER_CHIRP = 4
# A chirp that is cut into one piece per receiver looks like a plane wave, so that reading must also
# lower the map's entropy by this much. The sound scenes did by 0.44 at most.
_QUARTERED_ENTROPY = 0.5
# All orders of so many transmitters are tried, which are 24.
_FEW_TRANSMITTERS = 4
# One wave leaves 0.9 of a measured cascade's cells without its calibration, and up to 0.4 with it.
_UNCALIBRATED_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class _Peaks:
    """The strongest peak of each direction: `y` is (peaks, speeds, channels), with no gain applied."""

    found: Detections
    y: Snapshots
    doppler_per_chirp: Reals
    evidence: float

    @classmethod
    def of(cls, spectra: RangeDoppler, raw: Extractor) -> "_Peaks | None":
        found, slots, loops = detect(spectra), raw.antennas.tdm_slots, len(spectra.power)
        found = found[found.strongest(2 * _PEAKS, LEAST_SNR_DB)]
        if not len(found):
            return None
        y = raw.read(spectra, found)[0]
        unit = y / np.sqrt(energies(y))[:, None]
        repeats = np.tril(np.abs(unit @ unit.conj().T) ** 2 > _SAME_DIRECTION, -1).any(axis=1)
        found, y = found[~repeats][:_PEAKS], y[~repeats][:_PEAKS]
        bins, steps = tdm.aliases(found.doppler_bins, raw.antennas.slot_times, loops, slots)
        # Few channels fit by chance more easily, and so do speeds that too few loops leave open.
        channels = min(1, y.shape[1] / _ENOUGH_CHANNELS)
        evidence = (len(y) / (1 + (loops <= 2))) ** _EVIDENCE_POWER * channels
        return cls(found, y[:, None] * steps, bins / (loops * slots), evidence)

    def misfits(self, y: Snapshots, extractor: Extractor) -> Reals:
        """(setups, peaks) from the (setups, peaks, speeds, channels) of `y`, under the best gains.

        Those are the radar's, or a reference cell's, since the ratio of two lone targets is a plane
        wave whatever the gains. The reference itself is judged with the radar's.
        """
        found, live = self.found, extractor.gains.live
        references = 0 if extractor.wide or len(found) < 2 else min(_REFERENCES, len(found))
        gains = [np.broadcast_to(extractor.gains.multipliers, y[:, 0, 0].shape)]
        gains += [live / (y[:, n, 0] + 1e-30) for n in range(references)]
        scaled = y * np.array(gains)[:, :, None, None]
        ranges = np.broadcast_to(found.range_bins[:, None], scaled.shape[:-1])
        shares = extractor.one_wave_shares(scaled.reshape(-1, len(live)), ranges.ravel())
        still = np.abs(found.doppler_bins) < STILL_BINS
        folds = np.outer(
            np.where(still, _FOLDED_STILL_COST, _FOLDED_COST), np.arange(y.shape[2]) > 0
        )
        logs = np.min(np.log(1 - shares.reshape(ranges.shape) + self.floor[:, None]) + folds, -1)
        for n in range(references):
            logs[1 + n, :, n] = logs[0, :, n]
        return np.asarray(logs[logs.sum(axis=-1).argmin(axis=0), np.arange(len(y))])

    @property
    def floor(self) -> Reals:
        """The least that any setup leaves of each cell."""
        return _LEAST_SHARE + (self.found.noise_power + self.found.leak_power) / self.found.power


# A setup that was tried: its kind, its mean misfit, the evidence for that, and what to tell the user.
_Tried = Iterator[tuple[str, float, float, str]]


def diagnose(radar: Radar, cube: NDArray[Any], allowed: float = 0.0, count: int = 1) -> str | None:
    """What fits this frame clearly better than the radar's own setup, if anything does.

    The array is known to leave the `allowed` share of a lone target. `count` numbers a run's calls.
    """
    radar = copy.copy(radar)
    radar.remove_static = False  # What stands still is the best evidence.
    raw, spectra = raw_extractor(radar.antennas), radar.spectra(cube)
    if not (peaks := _Peaks.of(spectra, raw)):
        return None
    y, gains = peaks.y, radar.gains.multipliers
    if radar.gains.response:  # It was measured with the radar's own setup, and suits no other.
        plain = radar.extractor.without_response((y * gains).reshape(-1, len(gains)))[0]
        y = plain.reshape(y.shape) / np.where(radar.gains.live, gains, 1)
    own = peaks.misfits(y[None], radar.extractor)[0]
    if np.exp(own.mean()) < allowed or (len(own) == 1 and np.exp(own[0]) < _ORDINARY_SHARE):
        return None
    tried = list[tuple[str, float, float, str]]()
    if own.mean() > np.log(peaks.floor).mean() + min(_MARGINS.values()) / peaks.evidence:
        tried += [*_orders(radar, peaks), *_boards(radar, peaks)]
    if np.sum(own < np.log(2 * peaks.floor + _PLANE_SHARE)) < min(2, len(own)) and not raw.wide:
        tried += [*_starts(radar, peaks, cube, raw), *_lengths(radar, spectra, cube, raw)]
    stricter = 1 + _MARGIN_PER_LOG * math.log(count)
    winners = sorted(
        (misfit + margin, advice)
        for kind, misfit, evidence, advice in tried
        if misfit + (margin := stricter * _MARGINS[kind] / min(evidence, peaks.evidence))
        < own.mean()
    )
    if winners:
        return "; or ".join(advice for cost, advice in winners[:2] if cost < winners[0][0] + _TIE)
    if raw.wide and not radar.gains.calibrated and own.min() > math.log(_UNCALIBRATED_SHARE):
        return (
            "the echoes are no plane waves, as on a cascade that is not calibrated; give TI's "
            "calibrateResults file, or a reflector's, as `calibration`"
        )
    return None


def _orders(radar: Radar, peaks: _Peaks) -> _Tried:
    """The same transmitters in another order."""
    own, receivers = radar.profile.transmitters, radar.antennas.receivers
    few = len(own) <= _FEW_TRANSMITTERS
    for order in {*(permutations(own) if few else [own[::-1], tuple(sorted(own))])} - {own}:
        slots = np.array([order.index(transmitter) for transmitter in own])
        y = peaks.y[..., (slots[:, None] * receivers + np.arange(receivers)).ravel()]
        advice = f"the transmitters fit the order {names(order)}, not the profile's {names(own)}"
        late = own.index(order[0])
        if order == own[late:] + own[:late]:
            advice += f"; either that is wrong, or the frames start at chirp {late + 1} of a loop"
        yield "order", peaks.misfits(y[None], radar.extractor).mean(), peaks.evidence, advice


def _boards(radar: Radar, peaks: _Peaks) -> _Tried:
    """Each other layout of antennas, under the name of the board whose band suits the profile.

    The last has all its transmitters in one place.
    """
    own, seen = radar.antennas.board, {radar.antennas.board.array}
    profile = replace(radar.profile, multipliers=None, geometry=None)

    def unlikely(board: Board) -> int:
        other_band = abs(board.pitch_mm / 500 / profile.wavelength_m - 1) > 0.12
        return 2 * other_band + (len(board.transmitters) > len(profile.transmitters))

    def misfit(board: Board) -> float:
        antennas = Antennas(profile, board)
        signs = board.wiring[antennas.channels] * radar.gains.live + 0j
        extractor = Extractor(antennas, replace(radar.gains, multipliers=signs))
        return float(peaks.misfits(peaks.y[None], extractor).mean())

    for board in sorted(BOARDS.values(), key=unlikely):
        if board.array in seen or len(board.receivers) != len(own.receivers):
            continue
        seen.add(board.array)
        with suppress(InputError):  # It may lack the profile's transmitters.
            advice = f"the echoes fit {board.name}, not {own.name}; try `board={board.name}`"
            yield "board", misfit(board) + _UNLIKELY_BOARD * unlikely(board), peaks.evidence, advice
    if len(profile.transmitters) > 1:
        with suppress(InputError):  # The receivers alone may measure no azimuth.
            advice = (
                "every chirp seems to come from the same transmitter, not from the profile's "
                f"{names(profile.transmitters)} in turn; give the profile that the radar ran"
            )
            together = replace(own, transmitters=0 * own.transmitters)
            yield "board", misfit(together), peaks.evidence, advice


def _starts(radar: Radar, peaks: _Peaks, cube: NDArray[Any], raw: Extractor) -> _Tried:
    """The same samples, as if the frame began inside a chirp. Whole chirps are among the orders."""
    (_, channels, samples), receivers = cube.shape, radar.antennas.receivers
    abreast = _abreast(radar)
    # A later start loses a loop.
    entropy = _entropy(range_doppler(cube[1:])) if len(cube) > 1 else 0.0
    for start in range(0, samples, math.ceil(samples / _STARTS_PER_CHIRP)):
        other = _cut_again(cube, abreast, start, samples, raw, entropy) if start else peaks
        rows = np.array([n for n in range(0, channels, abreast) if start or n % receivers])
        if not (other and len(rows)):
            continue
        # Receivers that pass into the next chirp are that much later.
        late = np.arange(channels) % receivers + rows[:, None] % receivers >= receivers
        y = other.y * np.exp(-2j * np.pi * other.doppler_per_chirp[..., None] * late[:, None, None])
        y = np.array([np.roll(one, n, axis=-1) for n, one in zip(rows, y, strict=True)])
        misfits = other.misfits(y, radar.extractor).mean(axis=1)
        offset = (rows[misfits.argmin()] * samples - start * abreast) % (channels * samples)
        advice = (
            f"the frames start inside a chirp, about {offset:,} samples into a loop. The card "
            "started after the radar, or lost packets and left no gap; record again"
        )
        yield "start", misfits.min(), other.evidence, advice


def _lengths(radar: Radar, spectra: RangeDoppler, cube: NDArray[Any], raw: Extractor) -> _Tried:
    """The same samples, in chirps of another length."""
    _, channels, own = cube.shape
    power_of_two, entropy = 1 << own.bit_length(), _entropy(spectra)
    for samples in {own // 4, own // 2, 2 * own, 4 * own, power_of_two // 2, power_of_two} - {own}:
        # A whole loop taken for a chirp, or the reverse, makes a plane wave of any echo.
        if samples < 16 or max(samples / own, own / samples) >= channels:
            continue
        most = entropy - _QUARTERED_ENTROPY * (own >= samples * radar.antennas.receivers)
        if other := _cut_again(cube, _abreast(radar), 0, samples, raw, most):
            misfit = other.misfits(other.y[None], radar.extractor).mean()
            advice = f"the frames fit {samples} samples per chirp, not the profile's {own}"
            yield "length", misfit, other.evidence, advice


def _abreast(radar: Radar) -> int:
    """Four lanes hold the receivers side by side, and two hold one after the other."""
    return (
        radar.antennas.receivers if (radar.profile.lanes or radar.antennas.board.lanes) == 4 else 1
    )


def _cut_again(
    cube: NDArray[Any], abreast: int, start: int, samples: int, raw: Extractor, entropy: float
) -> _Peaks | None:
    """The peaks of the stream that made this cube, from `start` on and in chirps of `samples`.

    A wrong cut splits each echo, so there are none unless the map has less than this `entropy`.
    """
    _, channels, own = cube.shape
    stream = cube.reshape(-1, abreast, own).swapaxes(0, 1).reshape(abreast, -1)[:, start:]
    per_loop = samples * channels // abreast
    if not (loops := stream.shape[1] // per_loop):
        return None
    chirps = stream[:, : loops * per_loop].reshape(abreast, -1, samples).swapaxes(0, 1)
    spectra = range_doppler(chirps.reshape(loops, channels, samples))
    return _Peaks.of(spectra, raw) if _entropy(spectra) < entropy else None


def _entropy(spectra: RangeDoppler) -> float:
    """Of the map's power, as in radar imaging's autofocus: the sharper its peaks, the lower."""
    shares = spectra.power / (spectra.power.sum() + 1e-30) + 1e-30
    return float(-np.sum(shares * np.log(shares)))
