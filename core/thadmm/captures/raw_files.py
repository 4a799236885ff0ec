"""Raw little-endian samples, one snapshot after another."""

import numpy as np

from thadmm.captures.options import SAMPLE_FORMATS
from thadmm.captures.reading import Parts, Reading
from thadmm.captures.shapes import split_iq
from thadmm.captures.suspects import looks_like_dca1000
from thadmm.errors import InputError

DCA1000 = (
    "looks like a DCA1000 capture, which holds ADC samples and not snapshots; 'thadmm points' "
    "turns it into a point cloud"
)


def read_raw(name: str, content: memoryview, reading: Reading) -> Parts:
    """Views of `content`, each (B, channels in the file)."""
    options = reading.options
    width = options.file_channels or reading.size
    if options.channels and not options.file_channels:
        # Channels that only reorder need no more of them; the first M in order must be a choice.
        if max(options.channels) >= width or options.channels == tuple(range(width)):
            raise InputError("does not say how many channels a snapshot has; add `file_channels`")
        reading.notes.append(f"takes {width} channels for a snapshot; see `file_channels`")
    if not reading.fits(width):
        raise InputError(reading.misfit(width))
    dtype = np.dtype(SAMPLE_FORMATS[str(options.sample_format)])
    is_real = dtype.kind == "i" and reading.agrees("iq", "real")
    words = width if is_real else 2 * width
    if len(content) % (step := words * dtype.itemsize):
        raise InputError(
            f"has {len(content):,} bytes, not a whole number of snapshots of {width} "
            f"{options.sample_format} samples ({step} bytes each); check `sample_format` and `model`"
            + (f". It also {DCA1000}" if looks_like_dca1000(name, content, None) else "")
        )
    rows = np.frombuffer(content, dtype).reshape(-1, words)
    reading.agrees("iq", "alternating", "blocks")
    reading.agrees("layout", "rows", "columns" if len(rows) == 1 else "rows")
    parts = (rows, np.broadcast_to(0.0, rows.shape)) if is_real else split_iq(rows, reading)
    if options.sample_format == "int16-qi" and not is_real:
        parts = parts[1], parts[0]
    if dtype.kind == "i" and looks_like_dca1000(name, content, parts):
        reading.notes.append(f"is read as `sample_format` says, but {DCA1000}")
    return parts
