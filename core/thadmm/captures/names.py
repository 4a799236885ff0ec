"""What the name of a column, a row or a variable says about its values."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

# Channels are ordered by these, in this order.
CHANNEL_ROLES = "tx", "rx", "channel"

_FILLER = r"index|idx|ind|id|no|nr|num|number|nummer|name|label|array"
_ROLES = {
    "tx": r"tx(ant\w*|ch\w*)?|transmit(ter)?|xmit|xmtr|sender",
    "rx": r"rx(ant\w*|ch\w*)?|receiver?|rcvr?|recv|empfänger",
    "channel": r"v?ch(an(nel)?|nl?)?|elem(ent)?|ant(enn?[ae]e?)?|sensor|virt(ual)?|v[ax]|vrx|[kc]anal",
    "snapshot": r"snap(shot)?|frame|time|timestamp|chirp|pulse|sweep|scan|shot|trial",
}
_ROLE = re.compile(
    "|".join(rf"(?P<{role}>(?:{words})s?(?:{_FILLER})?)" for role, words in _ROLES.items())
)
_INDEX = re.compile(rf"{_FILLER}|n|row|unnamed|sample")
_POSITION = re.compile(r"pos|positions?|x|xpos|location|loc")
_HEIGHT = re.compile(r"heights?|y|z|[yz]pos")

_PARTS = {
    "i": {"re", "real", "reel", "inphase", "i"},
    "q": {"im", "imag", "imaginary", "imaginaire", "quadrature", "quad", "q"},
}
# Each word for a magnitude, with the unit that goes without saying, if there is one.
_MAGNITUDES = dict.fromkeys(
    ["mag", "magn", "magnitude", "abs", "amp", "ampl", "amplitude", "modulus", "rho", "betrag"],
    "linear",
) | dict.fromkeys(["level", "lvl", "gain", "pegel", "rssi", "strength", "logmag", "log"], "")
_POWERS = {"power", "pwr", "pow", "intensity", "energy", "squared", "sq"}
_PHASES = {"phase", "phs", "pha", "ph", "angle", "ang", "arg", "argument", "phi", "theta", "winkel"}
_UNITS = {
    "db": r"db(m|fs|v|uv|mv|w|sm|c|i|r)?",
    "linear": r"lin|linear|[mu]?v|volts?|counts?|lsb",
    "power": r"[mu]?w|watts?",
    "deg": r"deg|degs|degrees?|grad",
    "mdeg": r"mdeg|millidegrees?",
    "rad": r"rad|rads|radians?",
    "mrad": r"mrad|milliradians?",
    "turn": r"cyc|cycles?|turns?|revs?|revolutions?",
    "pi": r"pi",
    "gon": r"gon|gradians?",
}
_UNIT = re.compile("|".join(f"(?P<{unit}>{words})" for unit, words in _UNITS.items()))
_MAGNITUDE_UNITS = "db", "linear", "power"

_SPELLINGS = [
    (r"in[-_ ]phase", "inphase"),
    (r"quadrature[-_ ]phase", "quadrature"),
    (r"(real|imag)[^\W\d_]{0,5}?[ _]?(part|teil)", r"\1"),
    (r"(?<![a-z])(i|q|re|im)(?=data|val|samp|ch(?![b-z])|[rt]x)", r"\1 "),
    (r"(phase|angle|mag|amp|level|power|gain)(?=deg|rad|db|lin)", r"\1 "),
    (r"(?<![a-z])([rt]x)(?=[rt]x)", r"\1 "),
    (r"(?<![a-z])t[ _]?(\d+[\W_]*)r[ _]?(?=\d)", r"tx \1 rx "),
    (r"(?<![a-z])r[ _]?(\d+[\W_]*)t[ _]?(?=\d)", r"rx \1 tx "),
    (r"(\^|\*\*) ?2|²", " squared "),
    (r"[12]0 ?\*? ?log ?10", " db "),
    (r"2 ?\*? ?(pi|π)", " turn "),
    (r"(pi|π)[ *_]*rad\w*|rad\w* ?/ ?(pi|π)|π", " pi "),
    (r"[°º]", " deg "),
    (r"[φϕθ∠]", " phase "),
    (r"\|(.+)\|", r" abs \1 "),
    (r"^unnamed: \d+.*", "unnamed"),
]


@dataclass(frozen=True)
class Label:
    """`tx2_rx1_re` has the part "i" and the numbers (("tx", 2), ("rx", 1)).

    A number that follows no word for a role has the role "". `roles` are the words that no number
    follows, as in a column named `rx`, and `stem` the words that mean nothing here.
    """

    part: str = ""  # i, q, magnitude or phase
    unit: str = ""
    numbers: tuple[tuple[str, int], ...] = ()
    roles: tuple[str, ...] = ()
    stem: tuple[str, ...] = ()

    @property
    def names_a_channel(self) -> bool:
        """As `ch3` does."""
        return any(role in CHANNEL_ROLES for role, _ in self.numbers)

    @property
    def key(self) -> str:
        """What a column of this name says of its rows: a role, "index", "position", "height" or ""."""
        if self.part or self.numbers:
            return ""
        if any(map(_POSITION.fullmatch, self.stem)):
            return "height" if any(map(_HEIGHT.fullmatch, self.stem)) else "position"
        if any(map(_HEIGHT.fullmatch, self.stem)):
            return "height"
        if self.roles[-1:] == ("snapshot",) or self.stem == ("t",):
            return "snapshot"
        if all(map(_INDEX.fullmatch, self.stem)):
            return self.roles[0] if self.roles else "index"
        return ""


def _words(name: str) -> list[str]:
    text = re.sub(r"(?<![a-z])dB(?=[A-Za-z]{0,2}(?![a-z]))", " db", name[:200])
    text = re.sub(r"(?<=[a-z])dB", " db", re.sub(r"\b([mu])([VW])\b", lambda m: m[0].lower(), text))
    text = re.sub(r"db[A-Z]{1,2}\b", "db", text)
    text = re.sub(r"(?<=[A-Za-z])(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", " ", text).lower()
    for pattern, plain in _SPELLINGS:
        text = re.sub(pattern, plain, text)
    return re.findall(r"[^\W\d_]+|[0-9]{1,18}", text)


@lru_cache(maxsize=4096)
def label_of(name: str) -> Label:
    """Read a name, in any case and with any separators."""
    part, unit, words = _part(_words(name))
    numbers: list[tuple[str, int]] = []
    waiting: list[str] = []
    roles: list[str] = []
    stem: list[str] = []
    for word in words:
        if match := _ROLE.fullmatch(word):
            role = str(match.lastgroup)
            if role != "channel" or waiting[-1:] not in (["tx"], ["rx"]):  # "rx antenna" is an rx
                waiting = [*(r for r in waiting if r not in (role, "channel")), role]
        elif word.isdecimal():
            numbers.append((waiting.pop(0) if waiting else "", int(word)))
        elif waiting and len(word) == 1 and "a" <= word <= "h":
            numbers.append((waiting.pop(0), ord(word) - ord("a")))
        elif not (waiting and re.fullmatch(_FILLER, word)):
            roles, waiting = roles + waiting, []
            stem.append(word)
    return Label(part, unit, tuple(numbers), tuple(roles + waiting), tuple(stem))


def _part(words: list[str]) -> tuple[str, str, list[str]]:
    """The part of a complex value that the words name, its unit, and the other words."""
    found = [(part, word) for word in words for part, marks in _PARTS.items() if word in marks]
    if found := [pair for pair in found if len(pair[1]) > 1] or found:
        if len({part for part, _ in found}) > 1:  # Such as "I/Q".
            return "", "", words
        words.remove(found[0][1])
        return found[0][0], "", words
    units = {word: str(match.lastgroup) for word in words if (match := _UNIT.fullmatch(word))}
    of_phase = [unit for unit in units.values() if unit not in _MAGNITUDE_UNITS]
    known = {*units, *_PHASES, *_MAGNITUDES, *_POWERS}
    rest = [word for word in words if word not in known and word not in ("in", "of", "unwrapped")]
    if of_phase or _PHASES.intersection(words):
        return "phase", of_phase[0] if len(of_phase) == 1 else "", rest
    stated = set(units.values())
    if "db" in stated:
        return "magnitude", "db", rest
    implied = [_MAGNITUDES[word] for word in words if word in _MAGNITUDES]
    if _POWERS.intersection(words):
        return "magnitude", "power" if stated or "linear" in implied else "", rest
    if implied:
        return "magnitude", min(stated) if stated else min(implied), rest
    return "", "", words


def labels_of(names: list[str]) -> list[Label]:
    """Read names that stand together, which settle what a lone `r` or `i` means."""
    labels = [label_of(name) for name in names]
    parts = {label.part for label in labels}
    if "q" in parts or not any("r" in label.stem and not label.part for label in labels):
        return labels
    meaning = Label("i") if "i" in parts else Label("magnitude", "linear")

    def settled(label: Label) -> Label:
        if "r" in label.stem and not label.part:
            stem = tuple(word for word in label.stem if word != "r")
            return replace(label, part=meaning.part, unit=meaning.unit, stem=stem)
        return replace(label, part="q") if label.part == "i" else label

    return list(map(settled, labels)) if parts & {"i", "phase"} else labels
