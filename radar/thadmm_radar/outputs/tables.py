"""Point clouds as CSV, .npz and .ply. Memory does not grow with the number of frames."""

import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import fields
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm.support.atomic import naming
from thadmm.support.growing import GrowingFile, write_all
from thadmm_radar.outputs.frames import CloudFrame, Write
from thadmm_radar.outputs.text import WORDS, csv_cells, lines
from thadmm_radar.points import Points, status_codes

Table = Mapping[str, NDArray[Any]]

# By a column's unit: a tenth of a millimetre, a hundredth of a degree, a microsecond.
_DECIMALS = {"frame": 0, "m": 4, "mps": 4, "deg": 2, "db": 1, "s": 6, "status": WORDS}
COLUMNS = {
    name: _DECIMALS[name.rpartition("_")[2]]
    for name in ("frame", *(field.name for field in fields(Points) if not field.kw_only))
}
_USUAL_COLUMNS = list(COLUMNS)[:10]
# Each column of a .ply, with its property and decimals.
_PLY = {
    "x_m": ("float x", 4),
    "y_m": ("float y", 4),
    "z_m": ("float z", 4),
    "velocity_mps": ("float velocity_mps", 4),
    "snr_db": ("float snr_db", 1),
    "frame": ("int frame", 0),
    "status": ("int status", 0),
}
_BLOCK_BYTES = 2**19  # Read back at a time. Chosen to bound the memory.
# Ample for what a .npz or a .ply holds beside its points: 300 bytes a column, and a last disk block.
_HEADER_BYTES = 2**14


class _Layout:
    """A file's columns: those of its first frame with points, or else those of its last frame."""

    def __init__(self) -> None:
        types = {0: "<i8", WORDS: "<U9"}
        self._own = {name: np.dtype(types.get(places, "<f8")) for name, places in COLUMNS.items()}
        self.record, self.fixed = np.dtype(list(self._own.items())), False

    def add(self, columns: Table) -> None:
        """Take in one more frame. A column's type widens as it must, such as for longer text."""
        kinds = {name: values.dtype for name, values in columns.items()}
        kinds |= {name: np.promote_types(own, kinds[name]) for name, own in self._own.items()}
        if not self.fixed:
            self.record, self.fixed = np.dtype(list(kinds.items())), len(columns["frame"]) > 0
        elif len(columns["frame"]):
            if odd := sorted(set(kinds) ^ set(self.names)):
                raise InputError(
                    f"frame {columns['frame'][0]} differs from the earlier ones in the columns "
                    f"{', '.join(odd)}; all frames of a file need the same"
                )
            record = np.dtype([(name, kinds[name]) for name in self.names])
            self.record = np.promote_types(self.record, record)

    @property
    def names(self) -> tuple[str, ...]:
        return self.record.names or ()


@contextmanager
def csv_writer(stream: IO[bytes], all_columns: bool) -> Iterator[Write]:
    """A header, then a line per point, flushed frame by frame. What is not defined is empty."""
    layout, names = _Layout(), list[str]()

    def head() -> None:
        if not names:
            names.extend(layout.names if all_columns else _USUAL_COLUMNS)
            stream.write(f"{','.join(names)}\n".encode())

    def write(frame: CloudFrame) -> None:
        if all_columns:
            layout.add(frame.columns)
        if len(frame.points):
            head()
            known = COLUMNS | ({"moving": 0} if frame.ego else {})
            decimals = [known.get(name, WORDS) for name in names]
            cells = [
                csv_cells(frame.columns[name]) if places == WORDS else frame.columns[name]
                for name, places in zip(names, decimals, strict=True)
            ]
            stream.write(lines(cells, decimals, ",", ""))
        stream.flush()

    if not all_columns:
        head()
        stream.flush()
    yield write
    head()


class _Spool:
    """The whole frames of a format that can only be written to `stream` at the end.

    A growing file reserves their room as they come, so that they fit even if the disk fills.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._growing = stream if isinstance(stream, GrowingFile) else None
        self._file, self.size = tempfile.TemporaryFile(buffering=0), 0  # noqa: SIM115
        if self._growing:
            self._growing.reserve(bytes(_HEADER_BYTES))

    def add(self, data: bytes) -> None:
        if self._growing:
            self._growing.reserve(data)
        with naming(tempfile.gettempdir()):
            write_all(self._file, data)
        self.size += len(data)

    def blocks(self, start: int, end: int, unit: int = 1) -> Iterator[bytes]:
        """The bytes from `start` to `end`, in blocks that are whole multiples of `unit`."""
        if self._growing:
            self._growing.release()
        self._file.seek(start)
        step = unit * max(1, _BLOCK_BYTES // unit)
        return (self._file.read(min(step, end - at)) for at in range(start, end, step))

    def close(self) -> None:
        self._file.close()


@contextmanager
def ply_writer(stream: IO[bytes]) -> Iterator[Write]:
    """As text, with the status as its code."""
    count, (kinds, decimals) = 0, zip(*_PLY.values(), strict=True)

    def write(frame: CloudFrame) -> None:
        nonlocal count
        columns = {**frame.columns, "status": status_codes(frame.points.status)}
        spool.add(lines([columns[name] for name in _PLY], decimals, " ", "nan"))
        count += len(frame.points)

    with closing(_Spool(stream)) as spool:  # The header needs the number of points.
        yield write
        properties = "".join(f"property {kind}\n" for kind in kinds)
        stream.write(
            f"ply\nformat ascii 1.0\nelement vertex {count}\n{properties}end_header\n".encode()
        )
        stream.writelines(spool.blocks(0, spool.size))


@contextmanager
def npz_writer(stream: IO[bytes]) -> Iterator[Write]:
    """An array per column."""
    layout = _Layout()
    ends: dict[np.dtype[Any], int] = {}  # Where the records of each type end. Types only widen.

    def write(frame: CloudFrame) -> None:
        layout.add(frame.columns)
        if len(frame.points):
            records = np.empty(len(frame.points), layout.record)
            for name in layout.names:
                records[name] = frame.columns[name]
            spool.add(records.tobytes())
            ends[layout.record] = spool.size

    with closing(_Spool(stream)) as spool:
        yield write
        runs = list(zip(ends, [0, *ends.values()], ends.values(), strict=False))
        count = sum((end - start) // record.itemsize for record, start, end in runs)
        with zipfile.ZipFile(stream, "w") as archive:
            for name in layout.names:
                kind = layout.record[name]
                with npy_member(archive, name, kind, (count,)) as member:
                    for record, start, end in runs:
                        for block in spool.blocks(start, end, record.itemsize):
                            member.write(np.frombuffer(block, record)[name].astype(kind).tobytes())


@contextmanager
def npy_member(
    archive: zipfile.ZipFile, name: str, kind: np.dtype[Any], shape: tuple[int, ...]
) -> Iterator[IO[bytes]]:
    """An array of a .npz, whose bytes are still to be written."""
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        header = {"descr": kind.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(member, header)
        yield member
