"""The snapshots of a file, once they are found."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.captures.attempt import Array
from thadmm.errors import InputError


@dataclass(frozen=True, eq=False)
class Capture:
    """The snapshots of one file. Those of an .npy or raw file stay on disk until they are asked for.

    `read_capture` makes one, and `len(capture)` is the number of its snapshots. Despite the
    name, the file is a snapshot file; a raw capture is `thadmm_radar`'s.

    Attributes
    ----------
    name : str
        The file's path, as errors give it.
    notes : list of str
        Every guess that was made, and what the file holds besides its snapshots.
    marked_notes : list of str
        The same with each option between backticks, for a front end to spell in its own way.
    model : str or None
        The model that the file names.
    options : dict
        The options of an estimate that the file holds, ready for ``**capture.options``.

    Examples
    --------
    >>> from thadmm import read_capture
    >>> capture = read_capture(b'{"mirror": true, "snapshot": [[1, 0], [0, -1]]}', 2)
    >>> len(capture), capture.options
    (1, {'mirror': True})
    """

    name: str
    real: Array
    imag: Array
    channels: tuple[int, ...] | None
    notes: list[str] = field(default_factory=list)
    mapping: mmap.mmap | None = None
    marked_notes: list[str] = field(default_factory=list)
    model: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    ignored: tuple[int, ...] = ()  # Channels that may hold NaN.
    span: int = 0  # Values in the top half of this range stand for negative ones.
    zero: int = 0  # The value that stands for zero.

    def __len__(self) -> int:
        return len(self.real)

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[np.complex128]:
        """Snapshots from `start` up to `stop`, by default all.

        Returns
        -------
        ndarray of complex128, shape (B, M)

        Raises
        ------
        InputError
            If a channel that is not ignored holds NaN or infinity.
        """
        columns: Any = slice(None) if self.channels is None else list(self.channels)
        real = self.real[start:stop][:, columns]
        snapshots = np.empty(real.shape, dtype=np.complex128)
        with np.errstate(all="ignore"):
            snapshots.real, snapshots.imag = real, self.imag[start:stop][:, columns]
        if self.mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
            # Or the pages read so far count as our memory.
            self.mapping.madvise(mmap.MADV_DONTNEED)
        if self.span or self.zero:
            values = snapshots.view(np.float64)
            values -= self.zero + self.span * (values >= self.span / 2)
        finite = np.isfinite(snapshots)
        finite[:, [channel for channel in self.ignored if channel < real.shape[1]]] = True
        if not finite.all():
            number, channel = np.argwhere(~finite)[0]
            fault = "NaN" if np.isnan(snapshots[number, channel]) else "infinity"
            raise InputError(
                f"{self.name}: snapshot {start + number} (row {start + number + 1}) has {fault} in channel "
                f"{channel}; every sample must be finite, unless `ignore_channels` names its channel"
            )
        return snapshots

    def chunks(self, size: int = 4096) -> Iterator[NDArray[np.complex128]]:
        """All snapshots as `read` gives them, `size` at a time."""
        return (self.read(start, start + size) for start in range(0, len(self), size))
