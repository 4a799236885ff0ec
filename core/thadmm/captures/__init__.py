"""One reader for snapshots as radar engineers save them."""

from thadmm.captures.reader import Capture, read_capture
from thadmm.captures.shapes import SAMPLE_FORMATS, ReadOptions, parse_channels

__all__ = ["SAMPLE_FORMATS", "Capture", "ReadOptions", "parse_channels", "read_capture"]
