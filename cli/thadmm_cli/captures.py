"""The flags of every command that reads a raw capture: the keywords of `Capture`."""

from typing import Annotated, Any

from typer import Option


def _flag(metavar: str | None, text: str, *names: str) -> Any:
    return Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the capture")


# Those that a live stream takes too.
STREAM_FLAGS = {
    "swap_iq": Annotated[bool | None, _flag(None, "Exchange I and Q.", "--swap-iq")],
    "lanes": Annotated[int | None, _flag("2|4", "A .bin's layout; by default the samples tell.")],
    "reordered": Annotated[
        bool | None, _flag(None, "TI's recorder put each I beside its Q. [default: as it looks]")
    ],
    "unsigned": Annotated[
        str | None,
        _flag("WORD", "wrapped (read as unsigned), offset (the top bit is flipped) or keep."),
    ],
    "hsi_header": Annotated[
        bool | None, _flag(None, "A header comes before each chirp. [default: as it looks]")
    ],
}
CAPTURE_FLAGS = STREAM_FLAGS | {
    "packets": Annotated[
        str | None, _flag("WORD", "The packet headers in a .bin: datagrams, studio or none.")
    ],
    "sender": Annotated[str | None, _flag("ADDRESS", "Which card, if a pcap holds several.")],
    "variable": Annotated[str | None, _flag("NAME", "Which cube, if several fit.")],
    "range_fft": Annotated[
        bool | None, _flag(None, "A cube was saved after the range FFT. [default: as it looks]")
    ],
}
