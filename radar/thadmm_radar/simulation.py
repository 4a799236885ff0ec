"""Captures of point targets and of rooms, computed from the length of each path."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Board, InputError
from thadmm.arrays.faults import Faults, random_gains
from thadmm.arrays.steering import cosines_towards, phasors
from thadmm.support.atomic import atomic_writer
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing.fft import window
from thadmm_radar.profiles.board_files import find_board
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.waveform import LIGHT_M_PER_S
from thadmm_radar.rooms import Room, Scatterers
from thadmm_radar.sources.words import Layout

# From direction sines (N, 2) to what each channel multiplies those echoes by, (N, channels).
Factors = Callable[[NDArray[np.float64]], NDArray[Any]]

# The echoes together, with four deviations of noise, reach this share of the ADC's full scale.
_LEVEL = 0.25


@dataclass(frozen=True)
class Target:
    """A point that moves along its line of sight, for `simulate_frames`.

    Parameters
    ----------
    range_m : float
        At the middle of frame 0.
    velocity_mps : float, default 0
        Positive away from the radar.
    azimuth_deg, elevation_deg : float, default 0
        Positive to the radar's left, and upwards.
    amplitude : float, default 1
        At the ADC, whatever the range.

    Raises
    ------
    InputError
        If the range is not above 0, or an angle is beyond 90 degrees.

    Examples
    --------
    >>> Target(5.0, -1.5, azimuth_deg=20).elevation_deg
    0.0
    """

    range_m: float
    velocity_mps: float = 0.0
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    amplitude: float = 1.0

    def __post_init__(self) -> None:
        angle = max(abs(self.azimuth_deg), abs(self.elevation_deg))
        if not all(abs(value) < 1e9 for value in astuple(self)) or self.range_m <= 0 or angle > 90:
            raise InputError(
                f"a target needs a range above 0, angles from -90 to 90 and finite values: {self}"
            )


def example_profile(board: Board | str) -> Profile:
    """A profile in the board's band that uses every antenna: 10 cm bins, 10 frames a second.

    Parameters
    ----------
    board : str or Board

    Returns
    -------
    Profile
        Of 256 samples and 64 loops, or 16 loops on a cascade.

    Raises
    ------
    InputError
        If there is no such board.

    Examples
    --------
    >>> example_profile("iwr6843isk").transmitters
    (0, 2, 1)
    """
    board = find_board(board)
    count, band = len(board.transmitters), LIGHT_M_PER_S / 2e6 / board.pitch_mm
    return Profile(
        start_ghz=next((ghz for ghz in (60, 77) if abs(ghz / band - 1) < 0.07), round(band, 1)),
        slope_mhz_per_us=30,
        sample_rate_ksps=5000,
        samples=256,
        idle_us=7,
        adc_start_us=6,
        ramp_end_us=58,
        loops=64 if count <= 4 else 16,
        transmitters=(0, 2, 1) if count == 3 else tuple(range(count)),
        real=board.real,
        lanes=4 if board.lanes == 4 else None,
        frame_period_ms=100,
        board=board.name,
    )


def room_profile(board: Board | str) -> Profile:
    """The board's example profile with bins of 5 cm, as suits a room."""
    return replace(example_profile(board), slope_mhz_per_us=60)


def simulate_frames(
    profile: Profile,
    targets: Sequence[Target] | Room,
    board: Board | str | None = None,
    *,
    frames: int = 1,
    snr_db: float = 30.0,
    seed: int = 0,
    uncalibrated: bool = False,
    coupling_db: float | None = None,
    bend_deg: float = 0.0,
) -> Iterator[NDArray[Any]]:
    """The ADC's samples of these targets in white noise, one frame at a time.

    Parameters
    ----------
    profile : Profile
    targets : sequence of Target, or a Room
    board : str or Board, optional
        By default the profile's.
    frames : int, default 1
    snr_db : float, default 30
        Of a target of amplitude 1, per channel after both FFTs, as `Points.snr_db` reports it.
    seed : int, default 0
    uncalibrated : bool, default False
        Give each antenna random errors of 0.7 dB and 15 degrees. The same `seed` gives the same.
    coupling_db, bend_deg : float, optional
        Coupling among the transmitters and among the receivers, and a cover that bends each
        antenna's phase with the direction, as for `thadmm.uncalibrated`.

    Yields
    ------
    ndarray of shape (loops, channels, samples)
        complex64, or float32 for a radar with real samples, in the ADC's counts.

    Raises
    ------
    InputError
        If the profile does not suit the board.

    Examples
    --------
    >>> next(simulate_frames(example_profile("awr2944evm"), [Target(5.0, 1.5, 20.0)])).shape
    (64, 16, 256)
    """
    antennas = Antennas(profile, board)
    if not snr_db > -300:
        raise InputError(f"`snr_db` must be a number above -300, or inf, not {snr_db}")
    # Apart, so that the noise stays the same when a target is added.
    rng, starts, faults = np.random.default_rng(seed).spawn(3)
    gains, factors = _faults(antennas, coupling_db, bend_deg, faults)
    gains = _wiring(antennas) * (gains if uncalibrated else 1)
    # Of the noise, the windows let this much into a cell. A real tone has half its amplitude there.
    passed = np.sum(window(profile.loops) ** 2) * np.sum(window(profile.samples) ** 2)
    deviation = 10 ** (-snr_db / 20) / math.sqrt(passed * (4 if antennas.real else 2))
    room, points = (targets, []) if isinstance(targets, Room) else (None, targets)
    sizes = room.scatterers().amplitudes if room else [target.amplitude for target in points]
    peak = np.abs(sizes).sum() + 4 * deviation
    scale = _LEVEL * 2 ** (profile.adc_bits - 1) / (peak or 1)
    sines = cosines_towards([t.azimuth_deg for t in points], [t.elevation_deg for t in points])
    seen = np.exp(2j * np.pi * starts.random((len(points), 1))) * factors(sines)
    period_s = 1e-3 * max(profile.frame_period_ms, profile.frame_ms)
    places = antennas.board.transmitters * antennas.board.pitch_mm / 1e3
    first = places[profile.transmitters[0]]
    senders = [antennas.tx_m, *(antennas.tx_m + places[tx] - first for tx in profile.fired_with)]
    for number in range(frames):
        cube = deviation * rng.standard_normal((*antennas.shape, 2)).view(np.complex128)[..., 0]
        for tx_m in senders:
            for target, factor in zip(points, seen / len(senders), strict=True):
                cube += factor[:, None] * _echo(antennas, tx_m, target, number * period_s)
            if room:
                scatterers = room.scatterers(number * period_s)
                cube += _echoes(antennas, tx_m, scatterers, factors) / len(senders)
        cube *= scale * gains[:, None]
        yield cube.real.astype(np.float32) if antennas.real else cube.astype(np.complex64)


def _wiring(antennas: Antennas) -> NDArray[Any]:
    """The channels' own gains: those that the profile's calibration undoes, or else their signs."""
    multipliers = np.array(antennas.profile.multipliers or ())
    if len(multipliers) <= antennas.channels.max() or set(multipliers.tolist()) <= {1, -1, 0}:
        return antennas.board.wiring[antennas.channels]
    used = multipliers[antennas.channels]
    return np.divide(np.abs(used).mean(), used, out=np.zeros_like(used), where=used != 0)


def _faults(
    antennas: Antennas, coupling_db: float | None, bend_deg: float, rng: np.random.Generator
) -> tuple[NDArray[Any], Factors]:
    """Each channel's gain, and its factors by direction: its transmitter's times its receiver's."""
    sides = antennas.board.transmitters, antennas.board.receivers
    gains = np.outer(random_gains(len(sides[0]), rng), random_gains(len(sides[1]), rng)).ravel()
    tx, rx = (Faults.draw(one * antennas.spacing, coupling_db, bend_deg, rng) for one in sides)
    senders, receivers = divmod(antennas.channels, len(sides[1]))
    return gains[
        antennas.channels
    ], lambda sines: tx.factors(sines)[:, senders] * rx.factors(sines)[:, receivers]


def _ramp(profile: Profile) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each sample's time in its chirp in microseconds, and the frequency then in hertz."""
    ramp_us = profile.adc_start_us + 1e3 * np.arange(profile.samples) / profile.sample_rate_ksps
    return ramp_us, 1e9 * profile.start_ghz + 1e6 * profile.slope_mhz_per_us * ramp_us


def _chirp_times_s(antennas: Antennas) -> NDArray[np.float64]:
    """(loops, channels), from the middle of the frame."""
    profile = antennas.profile
    loops = np.arange(profile.loops)[:, None] - (profile.loops - 1) / 2 + antennas.slot_times
    return 1e-6 * profile.chirp_us * antennas.tdm_slots * loops


def _echoes(
    antennas: Antennas, tx_m: NDArray[np.float64], scatterers: Scatterers, factors: Factors
) -> NDArray[np.complex64]:
    """Of many scatterers. Within a frame each keeps its range bin, so a channel is one product."""
    places, (_, hertz) = scatterers.places_m, _ramp(antennas.profile)
    range_m = np.linalg.norm(places, axis=1)
    speeds = np.sum(scatterers.velocities_mps * places, axis=1) / range_m
    sizes = scatterers.amplitudes * (range_m < antennas.reach_m)
    sizes = sizes * factors(places[:, 1:] / range_m[:, None]).T
    paths_m: Any = 2 * antennas.profile.range_bias_m + sum(
        np.linalg.norm(places - np.insert(one, 0, 0, axis=1)[:, None], axis=2)
        for one in (tx_m, antennas.rx_m)
    )
    radians, cube = 2 * np.pi / LIGHT_M_PER_S, np.empty(antennas.shape, np.complex64)
    for m, seconds in enumerate(_chirp_times_s(antennas).T):
        slow = phasors(2 * radians * hertz.mean() * np.outer(seconds, speeds))
        slow *= sizes[m] * np.exp(1j * radians * hertz.mean() * paths_m[m])
        cube[:, m] = slow @ phasors(radians * np.outer(paths_m[m], hertz - hertz.mean()))
    return cube


def _echo(
    antennas: Antennas, tx_m: NDArray[np.float64], target: Target, start_s: float
) -> NDArray[np.complex128]:
    """The beat's phase is the delay times the frequency of the moment."""
    profile, (ramp_us, hertz) = antennas.profile, _ramp(antennas.profile)
    range_m = target.range_m + target.velocity_mps * (start_s + _chirp_times_s(antennas))
    azimuth, elevation = np.radians([target.azimuth_deg, target.elevation_deg])
    towards = np.array([np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
    path_m: Any = 2 * profile.range_bias_m + sum(
        np.sqrt(range_m**2 - 2 * range_m * (places @ towards) + np.sum(places**2, axis=1))
        for places in (tx_m, antennas.rx_m)
    )
    during_m = 2e-6 * target.velocity_mps * (ramp_us - ramp_us.mean())
    # The receiver's filter stops what lies beyond the last bin, and nothing comes from behind.
    seen = (range_m > 0) & (range_m < antennas.reach_m)
    cycles = (path_m[..., None] + during_m) * hertz / LIGHT_M_PER_S
    return (target.amplitude * seen)[..., None] * np.exp(2j * np.pi * cycles)


def write_capture(
    path: str | os.PathLike[str],
    frames: Iterable[NDArray[Any]],
    profile: Profile,
    board: Board | str | None = None,
) -> None:
    """Write frames atomically: as a cube if the name ends in .npy, else as a DCA1000 would.

    Parameters
    ----------
    path : str or path
    frames : iterable of arrays of shape (loops, channels, samples)
        In the ADC's counts. A .bin rounds and clips them.
    profile : Profile
    board : str or Board, optional
        By default the profile's.

    Raises
    ------
    InputError
        If a frame does not fit the profile.

    Examples
    --------
    >>> profile = example_profile("iwr6843isk")
    >>> write_capture("a.bin", simulate_frames(profile, [Target(4.0)], frames=3), profile)
    >>> len(Capture("a.bin", profile))
    3
    """
    antennas = Antennas(profile, board)

    def checked(frame: NDArray[Any]) -> NDArray[Any]:
        antennas.check_shape(np.shape(frame))
        return frame

    frames = map(checked, frames)
    with atomic_writer(path) as stream:
        if Path(path).suffix.lower() != ".npy":
            layout = Layout(antennas, profile.lanes or antennas.board.lanes)
            stream.writelines(layout.pack(frame).tobytes() for frame in frames)
            return
        kind, count = "<f4" if antennas.real else "<c8", 0
        header = {"descr": kind, "fortran_order": False, "shape": (0, *antennas.shape)}
        # NumPy pads a header so that the first axis can grow in place.
        np.lib.format.write_array_header_1_0(stream, header)
        for frame in frames:
            stream.write(np.asarray(frame, kind).tobytes())
            count += 1
        stream.seek(0)
        np.lib.format.write_array_header_1_0(stream, header | {"shape": (count, *antennas.shape)})
