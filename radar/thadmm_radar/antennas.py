"""Which of a board's channels a profile records, when each one chirps, and where it lies."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from thadmm import BOARDS, SHIPPED_MODELS, Board, InputError, LinearArray
from thadmm.arrays.planar import without_channels
from thadmm_radar.profiles import fit_to_board
from thadmm_radar.profiles.board_files import find_board
from thadmm_radar.profiles.profile import Profile


class Antennas:
    """A board as one profile uses it. Each array has one entry per channel of a cube.

    Attributes
    ----------
    board : Board
        With the places of the profile's `antGeometryCfg`, if it has one.
    warnings : list of str
        Why the cloud may be wrong: the profile's own warnings, then how it misfits the board.
    shape : tuple
        Of one frame: (loops, channels, samples).
    channels : ndarray of int
        Each channel's number on the board, `tx * receivers + rx`.
    tdm_slots : int
        The chirps of one loop, one per transmitter.
    slot_times : ndarray of float
        When it is sampled, as a share of a loop after the loop's middle.
    tx_m, rx_m : ndarray of shape (channels, 2)
        x and z of its two antennas in metres, from the middle of the antennas of their kind.
    spacing : float
        Wavelengths per pitch at the middle of the sampled chirp.
    """

    def __init__(self, profile: Profile, board: Board | str | None = None) -> None:
        self.profile, given = profile, find_board(board or profile.board)
        self.board = board = fit_to_board.with_geometry(profile, given)
        receivers = profile.receivers or range(len(board.receivers))
        for kind, used, present in (
            ("TX", profile.transmitters + profile.fired_with, len(board.transmitters)),
            ("RX", receivers, len(board.receivers)),
        ):
            if max(used) >= present:
                raise InputError(
                    f"the profile uses {kind}{max(used) + 1} (number {max(used)}, counted from 0), "
                    f"but {board.name} has only {kind}1 to {kind}{present}"
                )
        self.receivers = len(receivers)
        self.tdm_slots = len(profile.transmitters)
        self.shape = (profile.loops, self.tdm_slots * self.receivers, profile.samples)
        tx, rx = np.repeat(profile.transmitters, self.receivers), np.tile(receivers, self.tdm_slots)
        self.channels = tx * len(board.receivers) + rx
        self.slot_times = (
            np.arange(len(tx)) // self.receivers - (self.tdm_slots - 1) / 2
        ) / self.tdm_slots
        self.tx_m = _centred(board.transmitters)[tx] * board.pitch_mm / 1e3
        self.rx_m = _centred(board.receivers)[rx] * board.pitch_mm / 1e3
        self.spacing = board.pitch_mm / 1e3 / profile.wavelength_m
        self._notes = [*profile.notes, *fit_to_board.notes(profile, given, board)]
        self.warnings = [*profile.warnings, *fit_to_board.warnings(profile, given, board)]

    @property
    def real(self) -> bool:
        """Whether a raw file holds real samples."""
        stated = self.profile.real
        return self.board.real if stated is None else stated

    @property
    def reach_m(self) -> float:
        """The greatest range. Real samples, and those with the image band, reach half as far."""
        halved = self.real or self.profile.image_band
        return self.profile.range_bin_m * self.profile.samples / (1 + halved)

    @cached_property
    def model(self) -> str | None:
        """The shipped model with these antennas; None if `Estimator.for_array` must serve them."""
        array = self.board.array
        if array == LinearArray.uniform(array.size) and f"ula{array.size}" in SHIPPED_MODELS:
            return f"ula{array.size}"
        return next((known.model for known in BOARDS.values() if known.array == array), None)

    @cached_property
    def board_size(self) -> int:
        """The channels that the board has, recorded or not."""
        return len(self.board.transmitters) * len(self.board.receivers)

    @cached_property
    def unused(self) -> tuple[int, ...]:
        """The board's channels that the profile does not record."""
        return tuple(sorted(set(range(self.board_size)) - set(self.channels.tolist())))

    def in_board_order(self, snapshots: NDArray[np.complex128]) -> NDArray[np.complex128]:
        """(B, channels) as the board's model takes them, with zeros in the unused channels."""
        ordered = np.zeros((len(snapshots), self.board_size), np.complex128)
        ordered[:, self.channels] = snapshots
        return ordered

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Refuse a frame that the profile cannot have made."""
        if shape != self.shape:
            raise self.misfit(shape)

    def misfit(self, shape: tuple[int, ...]) -> InputError:
        """The refusal of an array of this shape."""
        loops, _, samples = self.shape
        advice = ""
        if shape[-3:] == self.shape:
            advice = "; give one frame at a time, or a file with one axis of frames"
        elif set(self.shape) <= set(shape):
            advice = "; put its axes in that order, with I and Q as one complex number"
        return InputError(
            f"the shape {shape} does not fit the profile, whose frame is {self.shape}: {loops} "
            f"loops, {self.tdm_slots} TX x {self.receivers} RX channels, {samples} samples{advice}"
        )

    def view_deg(self, ignored: tuple[int, ...]) -> tuple[float, float]:
        """The azimuth and elevation beyond which the other channels fold; refuses if no angle is left."""
        try:
            used = without_channels(self.board.array.with_spacing(self.spacing), ignored)
        except InputError:
            raise InputError(
                "the channels in use measure no azimuth: that takes two that lie side by side"
            ) from None
        return used.fov_deg[1], getattr(used, "elevation_fov_deg", (-90, 90))[1]

    def notes(self, ignored: tuple[int, ...]) -> list[str]:
        """The profile's notes, and what is lost without these channels."""
        notes, views = [*self._notes], (self.view_deg(ignored), self.view_deg(()))
        for angle, limit, usual in zip(("azimuths", "elevations"), *views, strict=True):
            if limit < usual - 1:
                notes.append(
                    f"the channels in use are far apart, so {angle} beyond +-{limit:.0f} degrees "
                    "fold back into that range"
                )
        if self.profile.image_band:
            notes.append(
                "in the mode complex 2x the upper half of the range FFT is the image band, so no "
                f"range beyond {self.reach_m:.3g} m is reported"
            )
        if self.tdm_slots > 1 and self.profile.loops <= 2:
            notes.append(
                "under 3 loops cannot measure a speed, so the angles of a target that moves a good "
                "part of a wavelength between the transmitters' turns are wrong"
            )
        return notes


def _centred(places: NDArray[np.float64]) -> NDArray[np.float64]:
    return places - (places.min(axis=0) + places.max(axis=0)) / 2
