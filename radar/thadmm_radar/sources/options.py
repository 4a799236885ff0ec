"""What the user states about a capture. Whatever is None, the samples tell."""

from dataclasses import dataclass

from thadmm import InputError

_SWITCH = (None, False, True)
_CHOICES = {
    "lanes": (None, 2, 4),
    "reordered": _SWITCH,
    "unsigned": (None, "wrapped", "offset", "keep"),
    "packets": (None, "datagrams", "studio", "none"),
    "hsi_header": _SWITCH,
    "range_fft": _SWITCH,
}
_USES = {"sender": "a pcap", "range_fft": "a cube"}
OF_WORDS = "lanes", "reordered", "hsi_header"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The keywords of `Capture`, which says what each means."""

    lanes: int | None = None
    variable: str | None = None
    reordered: bool | None = None
    unsigned: str | None = None
    packets: str | None = None
    hsi_header: bool | None = None
    sender: str | None = None
    range_fft: bool | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                allowed = " or ".join(map(str, choices[1:]))
                raise InputError(f"`{name}` must be {allowed}, not {value!r:.40}")

    def allow(self, kind: str, *used: str) -> None:
        """Raise if an option was given that a file of this `kind` has no use for."""
        for name, value in vars(self).items():
            if value is not None and name not in (*used, "unsigned", "variable"):
                use = _USES.get(name, "raw files of a DCA1000")
                raise InputError(f"is {kind}, and `{name}` applies only to {use}")
