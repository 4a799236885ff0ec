"""One reader for snapshots as radar engineers save them.

Each format yields a labelled table or named variables, and knows nothing of the array. `tables`
then turns labels into snapshots, and `shapes` settles what no label does.
"""

from thadmm.captures.capture import Capture
from thadmm.captures.options import CHOICES, SAMPLE_FORMATS, ReadOptions, parse_channels
from thadmm.captures.reader import CaptureFile, open_capture, read_arrays, read_capture

__all__ = [
    "CHOICES",
    "SAMPLE_FORMATS",
    "Capture",
    "CaptureFile",
    "ReadOptions",
    "open_capture",
    "parse_channels",
    "read_arrays",
    "read_capture",
]
