"""Raw little-endian samples, one snapshot after another."""

import numpy as np

from thadmm.captures.attempt import Attempt, Parts
from thadmm.captures.options import SAMPLE_FORMATS
from thadmm.captures.shapes import split_iq
from thadmm.captures.suspects import looks_like_dca1000
from thadmm.errors import InputError

DCA1000 = (
    "looks like a DCA1000 capture, which holds ADC samples and not snapshots; 'thadmm points' "
    "turns it into a point cloud"
)


def read_raw(name: str, content: memoryview, attempt: Attempt) -> Parts:
    """Views of `content`, each (B, channels in the file)."""
    options = attempt.options
    width = options.file_channels or attempt.size
    if options.channels and not options.file_channels:
        # Channels that only reorder need no more of them; the first M in order must be a choice.
        if max(options.channels) >= width or options.channels == tuple(range(width)):
            raise InputError("does not say how many channels a snapshot has; add `file_channels`")
        attempt.notes.append(f"takes {width} channels for a snapshot; see `file_channels`")
    if not attempt.fits(width):
        raise InputError(attempt.misfit(width))
    dtype = np.dtype(SAMPLE_FORMATS[str(options.sample_format)])
    is_real = dtype.kind == "i" and attempt.agrees("iq", "real")
    words = width if is_real else 2 * width
    if len(content) % (step := words * dtype.itemsize):
        raise InputError(
            f"has {len(content):,} bytes, not a whole number of snapshots of {width} "
            f"{options.sample_format} samples ({step} bytes each); check `sample_format` and `model`"
            + (f". It also {DCA1000}" if looks_like_dca1000(name, content, None) else "")
        )
    snapshots = np.frombuffer(content, dtype).reshape(-1, words)
    attempt.agrees("iq", "alternating", "blocks")
    attempt.agrees("layout", "rows", "columns" if len(snapshots) == 1 else "rows")
    no_q = np.broadcast_to(0.0, snapshots.shape)
    parts = (snapshots, no_q) if is_real else split_iq(snapshots, attempt)
    if options.sample_format == "int16-qi" and not is_real:
        parts = parts[1], parts[0]
    if dtype.kind == "i" and looks_like_dca1000(name, content, parts):
        attempt.notes.append(f"is read as `sample_format` says, but {DCA1000}")
    return parts
