"""A capture of any kind as a stream of frames."""

import os
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from operator import index
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from thadmm import Board, InputError
from thadmm_radar.antennas import Antennas
from thadmm_radar.frames import RawFrame, raw_frames
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.sources import cascade_files
from thadmm_radar.sources.checks import FRAMES_TRIED, Checks
from thadmm_radar.sources.cube_files import HEADERS, CubeFile, open_array
from thadmm_radar.sources.options import Reading
from thadmm_radar.sources.packet_files import packet_kind
from thadmm_radar.sources.raw_files import RawFile, open_raw
from thadmm_radar.sources.split_files import first_part

Name = str | os.PathLike[str]
_NOT_RAW = ".npy .mat .npz .h5 .hdf5 .csv .txt .json .cfg .lua .toml .zip .gz .pcap .pcapng"


class Capture:
    """The frames of a DCA1000's .bin or pcap, a cascade's files, or a cube in .npy, .mat or HDF5.

    Iterating gives one complex64 or float32 array of shape (loops, channels, samples) at a time,
    with the channels in the order of the chirps. `len` is the number of whole frames, and
    `capture[n]` reads one of them. Whatever is not stated the samples tell, and `notes` says.

    Parameters
    ----------
    files : path or sequence of paths
        One file, or the parts of a split .bin. The first of TI's numbered parts brings the rest,
        and any file of a cascade brings the other three.
    profile : Profile
    board : str or Board, optional
        By default the profile's.
    swap_iq : bool, default False
        Exchange I and Q, after whatever the profile says.
    lanes : {2, 4}, optional
        The layout of a .bin. By default the profile's, unless the samples clearly show the other.
    variable : str, optional
        Which cube of a file, if several fit. A cube is (frames, loops, channels, samples), with the
        first axis optional.
    reordered : bool, optional
        Whether TI's recorder put each I beside its Q (reorderEnable).
    unsigned : {"wrapped", "offset", "keep"}, optional
        The samples were read as unsigned, or have their zero at 32,768 (MSBToggle), or are right.
    packets : {"datagrams", "studio", "none"}, optional
        Which headers of the card's packets a .bin still has.
    hsi_header : bool, optional
        Whether an HSI header comes before each chirp.
    sender : str, optional
        Which card of a pcap: its address, or ADDRESS:PORT with the port that it sends to.
    range_fft : bool, optional
        Whether a cube was saved after the range FFT, which is then undone.

    Attributes
    ----------
    paths : list of Path
        The files that are read.
    profile : Profile

    Raises
    ------
    InputError
        If a file cannot be read, or cannot fit the profile.

    Examples
    --------
    >>> from thadmm_radar import Target, example_profile, simulate_frames, write_capture
    >>> profile = example_profile("iwr6843isk")
    >>> write_capture("a.bin", simulate_frames(profile, [Target(4.0)]), profile)
    >>> [frame.shape for frame in Capture("a.bin", profile)]
    [(64, 12, 256)]
    """

    def __init__(
        self,
        files: Name | Sequence[Name],
        profile: Profile,
        board: Board | str | None = None,
        *,
        swap_iq: bool = False,
        lanes: int | None = None,
        variable: str | None = None,
        reordered: bool | None = None,
        unsigned: str | None = None,
        packets: str | None = None,
        hsi_header: bool | None = None,
        sender: str | None = None,
        range_fft: bool | None = None,
    ) -> None:
        names = [files] if isinstance(files, str | os.PathLike) else list(files)
        if not names:
            raise InputError("name at least one file")
        reading = Reading(
            lanes=lanes,
            variable=variable,
            reordered=reordered,
            unsigned=unsigned,
            packets=packets,
            hsi_header=hsi_header,
            sender=sender,
            range_fft=range_fft,
        )
        antennas = Antennas(profile, board)
        self.name, self._checks = os.fspath(names[0]), Checks(profile, swap_iq)
        with self._named():
            self._source = _open([first_part(Path(name)) for name in names], antennas, reading)
            any(self._checks.judge(self[number]) for number in range(len(self))[:FRAMES_TRIED])
        self.paths, self.profile = self._source.paths, profile

    def __len__(self) -> int:
        return self._source.count

    def __getitem__(self, number: int) -> NDArray[Any]:
        """One frame, which adds nothing to the counts in `notes`."""
        with self._named():
            return self._checks.in_order(self._source.frame(range(len(self))[index(number)]))

    def __iter__(self) -> Iterator[NDArray[Any]]:
        return (frame for _, frame in self._counted(range(len(self))))

    def numbered(self, numbers: Iterable[int] | None = None) -> Iterator[tuple[int, NDArray[Any]]]:
        """Each number and its frame, for these `numbers` or all, less those that lost many packets."""
        numbers = range(len(self)) if numbers is None else numbers
        return self._counted(number for number in numbers if number not in self.dropped)

    def timed(self, numbers: Iterable[int] | None = None) -> Iterator[RawFrame]:
        """Each number, frame and time by the frame period, for these `numbers` or all, as `numbered`."""
        return raw_frames(self.numbered(numbers), self.profile.frame_period_ms)

    def raw(self, number: int) -> bytes:
        """The bytes of frame `number` as a DCA1000's file holds them, less the packets' headers."""
        with self._named():
            if not isinstance(self._source, RawFile):
                raise InputError("is no DCA1000's stream; write_capture makes one of its frames")
            return self._source.words(range(len(self))[index(number)]).tobytes()

    @property
    def dropped(self) -> Container[int]:
        """The numbers of the frames that lost too many packets to give points."""
        return self._source.dropped

    @property
    def notes(self) -> list[str]:
        """What was assumed or mended, with options in backticks. Reading the frames can add to it."""
        return self._source.notes + self._checks.notes(counted=True)

    @property
    def warnings(self) -> list[str]:
        """Why the cloud may be wrong, in the form of `notes`."""
        return self._source.warnings + self._checks.warnings

    def _counted(self, numbers: Iterable[int]) -> Iterator[tuple[int, NDArray[Any]]]:
        self._checks.reset()
        for number in numbers:
            self._checks.count(frame := self[number], number)
            yield number, frame

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            name = error.filename or self.name
            raise InputError(f"capture '{name}' cannot be read: {error.strerror}") from None
        except InputError as error:
            if self.name in error.marked[: len(self.name) + 12]:
                raise
            raise InputError(f"capture '{self.name}': {error.marked}") from None


def _open(
    paths: list[Path], antennas: Antennas, reading: Reading
) -> RawFile | CubeFile | cascade_files.CascadeFiles:
    cascade = any(cascade_files.NAME.fullmatch(path.name) for path in paths)
    if not cascade and any(map(_is_array, paths)):
        if len(paths) > 1:
            raise InputError("only raw files can be joined; give one cube at a time")
        return open_array(paths[0], antennas, reading)
    if reading.variable:
        raise InputError("is a raw file, which has no `variable` to pick")
    return (cascade_files.CascadeFiles if cascade else open_raw)(paths, antennas, reading)


def _is_array(path: Path) -> bool:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a pipe; name a file")
    with path.open("rb") as stream:
        array = stream.read(8).startswith(HEADERS)
    if not array and path.suffix.lower() in _NOT_RAW.split() and not packet_kind(path, "none"):
        raise InputError("is neither a DCA1000's .bin or pcap, nor a cube in a .npy or .mat file")
    return array
