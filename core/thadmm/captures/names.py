"""What the name of a column or a variable says about its content."""

import re

from thadmm.errors import InputError

# Each is matched against a whole name in lower case.
_CHANNEL = r"(channel|chan|ch|element|antenna|ant|rx)"
CHANNEL = re.compile(rf"{_CHANNEL}([ _]?(index|id|no|number))?")
SNAPSHOT = re.compile(r"snapshot|frame|time|timestamp|t")
INDEX = re.compile(rf"|index|idx|id|n|no\.?|row|unnamed: 0|sample|{SNAPSHOT.pattern}")

_PARTS = r"re|real|inphase|i", r"im|imag|imaginary|quadrature|quad|q"
_MAGNITUDE = {"mag", "magnitude", "abs", "amp", "amplitude", "db", "r", "rho", "power", "gain"}
_PHASE = {"phase", "pha", "angle", "ang", "arg", "phi", "theta", "deg", "rad"}


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[A-Za-z])(?=[A-Z][a-z])|(?<=[a-z])(?=[IQ]\b)", " ", name).lower()
    spaced = re.sub(r"in[-_ ]phase", "inphase", spaced)
    spaced = re.sub(r"\b([iq])(?=data|val|samp)", r"\1 ", spaced)
    return re.findall(r"[a-z]+|\d+", re.sub(r"(real|imag)[^\W\d_]{0,5}(part|teil)", r"\1", spaced))


def pair_up(names: list[str]) -> list[tuple[int, int]]:
    """The indices of I and Q among names such as I0, Q0 or ch1_re, ch1_im, in channel order."""
    found: dict[tuple[str, ...], dict[int, int]] = {}
    for index, name in enumerate(names):
        words = _words(name)
        for part, pattern in enumerate(_PARTS):
            if marks := [word for word in words if re.fullmatch(pattern, word)]:
                words.remove(marks[0])
                pair = found.setdefault(tuple(words), {})
                if part in pair and names[pair[part]].strip().lower() != "i":  # "i" may be an index
                    raise InputError(
                        f"'{names[pair[part]]:.40}' and '{name:.40}' name the same part"
                    )
                pair[part] = index
                break
    keys = [key for key, pair in found.items() if len(pair) == 2]
    if keys and len(keys) < len(found):
        lone = [names[min(pair.values())] for pair in found.values() if len(pair) == 1]
        if lone := [name for name in lone if name.strip().lower() != "i"]:
            raise InputError(f"'{lone[0]:.40}' has no partner; each I needs a Q")
    numbers = {key: [int(word[:9]) for word in key if word.isdigit()] for key in keys}
    if all(len(number) == 1 for number in numbers.values()):
        keys.sort(key=numbers.__getitem__)
    return [(found[key][0], found[key][1]) for key in keys]


def is_polar(names: list[str]) -> bool:
    """Whether one name is a phase's and another a magnitude's."""
    words = [set(_words(name)) for name in names]
    return any(name & _PHASE for name in words) and any(
        name & _MAGNITUDE and not name & _PHASE for name in words
    )


def channel_number(name: str) -> int | None:
    """The 3 of ch3, RX_3 or Antenna 3 (re)."""
    match = re.search(rf"(?<![a-z]){_CHANNEL}[ _#]?(\d{{1,9}})", name.lower())
    return int(match[2]) if match else None
