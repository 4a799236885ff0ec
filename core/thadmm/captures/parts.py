"""Complex values from two real ones: I and Q, or a magnitude and a phase in stated units."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from thadmm.captures.attempt import Array
from thadmm.captures.names import Label, labels_of
from thadmm.errors import InputError

CARTESIAN, POLAR = ("i", "q"), ("magnitude", "phase")

_RADIANS = {
    "rad": 1.0,
    "mrad": 1e-3,
    "deg": np.pi / 180,
    "mdeg": np.pi / 180e3,
    "turn": 2 * np.pi,
    "pi": np.pi,
    "gon": np.pi / 200,
}

Pairs = list[tuple[int, int]]


def pair_up(labels: Sequence[Label], names: Sequence[str], kind: tuple[str, str]) -> Pairs:
    """Indices of the labels that differ in their part alone. Repeated ones pair up in turn."""
    found: dict[Label, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for index, label in enumerate(labels):
        if label.part in kind:
            found[replace(label, part="", unit="")][kind.index(label.part)].append(index)
    stems = {label.stem for label, (first, second) in found.items() if first and second}
    pairs: Pairs = []
    for label, (first, second) in found.items():
        if len(first) > len(second) and names[first[0]].strip().lower() == "i":
            del first[0]  # An index.
        # Beside S11_dB and S11_deg, snr_db is no sample; beside I0 and Q0, I1 is half of one.
        if len(first) != len(second) and (label.stem in stems or (stems and kind == CARTESIAN)):
            lone = max(first, second, key=len)[-1]
            need = "each I needs one Q" if kind == CARTESIAN else "each magnitude needs one phase"
            raise InputError(f"{names[lone]!r:.40} has no partner; {need}")
        pairs += zip(first, second, strict=False)
    return sorted(pairs)


def names_parts(names: list[str]) -> bool:
    """Whether these names, as a header, would say what the values are."""
    parts = {label.part for label in labels_of(names)}
    return parts.issuperset(CARTESIAN) or parts.issuperset(POLAR)


def joined(first: Array, second: Array, labels: Sequence[Label], names: Sequence[str]) -> Array:
    """The complex values of one pair, from its two labels and names."""
    if np.iscomplexobj(first) or np.iscomplexobj(second):
        raise InputError(f"has complex values under {names[0]!r:.40} and {names[1]!r:.40}")
    first, second = first.astype(float), second.astype(float)
    with np.errstate(all="ignore"):
        if labels[0].part == "i":
            return first + 1j * second
        return _magnitudes(first, labels[0].unit, names[0]) * np.exp(
            1j * _radians(second, labels[1].unit, names[1])
        )


def _magnitudes(values: Array, unit: str, name: str) -> Array:
    if unit == "db":
        return 10 ** (values / 20)
    if not unit or (values < 0).any():
        raise InputError(
            f"holds magnitude and phase, but {name!r:.40} "
            f"{'has negative values' if unit else 'states no unit'}; end its name in _db or _linear"
        )
    return np.sqrt(values) if unit == "power" else values


def _radians(values: Array, unit: str, name: str) -> Array:
    if not unit:
        raise InputError(
            f"holds magnitude and phase, but {name!r:.40} states no unit; end its name in _deg or _rad"
        )
    return _RADIANS[unit] * values
