"""Variables that belong together, and the table that they make with those that label them."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from thadmm.captures.attempt import Array, Attempt, Parts
from thadmm.captures.axes import distinct
from thadmm.captures.documents import Variable
from thadmm.captures.names import CHANNEL_ROLES, Label, label_of, labels_of
from thadmm.captures.parts import CARTESIAN, POLAR, joined, pair_up
from thadmm.captures.shapes import arrange, mimo_note
from thadmm.captures.table import Column, Table
from thadmm.captures.tables import read_table
from thadmm.errors import InputError

# Under these names, as in a request to the service, each row is a snapshot.
_ROW_KEYS = "snapshot", "snapshots"


@dataclass(frozen=True, eq=False)
class Candidate:
    """One variable, a pair such as I and Q, or a family such as ch0 to ch7."""

    members: dict[str, Variable]
    labels: list[Label]
    is_family: bool = False

    @property
    def name(self) -> str:
        """What the option `variable` calls it."""
        names = list(self.members)
        return f"{names[0]}..{names[-1]}" if self.is_family else "+".join(names)

    @property
    def parent(self) -> str:
        """The struct or the object that holds it."""
        return next(iter(self.members)).rpartition(".")[0]

    @property
    def shown(self) -> str:
        """Its name and shape."""
        return (
            f"{self.name!r:.40}{'' if self.first.values is None else f' {self.first.values.shape}'}"
        )

    @property
    def first(self) -> Variable:
        """All members have the shape of this one."""
        return next(iter(self.members.values()))

    @property
    def size(self) -> int:
        """How many values it has."""
        return sum(array.size for array in self.first.arrays) * (
            len(self.members) if self.is_family else 1
        )

    @property
    def is_complex(self) -> bool:
        """Whether its values are known to be complex."""
        paired = len(self.members) > 1 and self.labels[0].part in CARTESIAN
        return paired or any(array.dtype.kind == "c" for array in self.first.arrays)

    @property
    def is_request(self) -> bool:
        """Whether it has the name that snapshots have in a request."""
        return self.name in _ROW_KEYS or (self.parent in _ROW_KEYS and len(self.members) > 1)


def candidates_of(variables: dict[str, Variable], attempt: Attempt) -> Iterator[Candidate]:
    """Variables belong together if they have one shape, and names that differ in part or number."""
    alike: dict[object, list[tuple[str, Label]]] = defaultdict(list)
    for name, label in zip(variables, labels_of(list(map(_telling, variables))), strict=True):
        values, key = variables[name].values, (name,)
        if values is not None and values.dtype.kind in "ciuf":
            kind = label.part and values.dtype.kind != "c" and (label.part in POLAR,)
            roles = tuple(sorted(role for role, _ in label.numbers))
            holder = name.removesuffix(_telling(name))
            key = (holder, label.stem, label.roles, roles, kind, values.squeeze().shape)  # type: ignore[assignment]
        alike[key].append((name, label))
    for group in alike.values():
        names, labels = [name for name, _ in group], [label for _, label in group]
        try:
            pairs = pair_up(labels, names, CARTESIAN) or pair_up(labels, names, POLAR)
        except InputError:  # Names such as "i" and "q_factor" need not be parts at all.
            pairs = []
        units = [list(pair) for pair in pairs] or [[i] for i in range(len(group))]
        if len(units) > 1 and _is_family(variables[names[0]], labels[0], len(units), attempt):
            yield Candidate({name: variables[name] for name in names}, labels, is_family=True)
            if not any(map(attempt.fits, variables[names[0]].arrays[0].shape)):
                continue
        for unit in units:
            yield Candidate(
                {names[i]: variables[names[i]] for i in unit}, [labels[i] for i in unit]
            )


def _telling(path: str) -> str:
    """In `realData.Q`, only the field says which part it is."""
    holder, _, leaf = path.rpartition(".")
    return leaf if label_of(leaf).part and label_of(holder).part else path


def _is_family(first: Variable, label: Label, count: int, attempt: Attempt) -> bool:
    values = np.squeeze(first.arrays[0])
    if values.shape[1:] == (2,) and values.dtype.kind != "c":
        values = values[:, 0]
    numbered_vectors = values.ndim == 1 and attempt.fits(count) and not attempt.fits(values.size)
    return bool(label.numbers) and (
        label.names_a_channel
        or values.size <= 2
        or numbered_vectors
        or (first.in_rows and values.ndim == 1)
    )


def read_candidate(candidate: Candidate, variables: dict[str, Variable], attempt: Attempt) -> Parts:
    """Its snapshots, (B, channels in the file)."""
    if pieces := candidate.first.pieces:
        parts = [arrange(*_parts(piece), attempt) for piece in pieces]
        if len({real.shape[1] for real, _ in parts}) > 1:
            raise InputError("holds snapshots of several lengths")
        return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
    names = list(candidate.members)
    arrays = [_values(variable, attempt) for variable in candidate.members.values()]
    if candidate.is_family:
        return read_table(
            _wide(candidate, arrays, labels_beside(candidate, variables), attempt), attempt
        )
    real, imag = _parts(arrays[0])
    if len(arrays) == 2 and candidate.labels[0].part == "i":
        real, imag = arrays
    elif len(arrays) == 2:
        real, imag = _parts(joined(arrays[0], arrays[1], candidate.labels, names))
    usual = "rows" if candidate.first.in_rows or candidate.is_request else None
    keys = labels_beside(candidate, variables) if real.size >= attempt.size else {}
    if table := _long(real, imag, keys, usual, attempt):
        return read_table(table, attempt)
    return arrange(real, imag, attempt, usual)


def _values(variable: Variable, attempt: Attempt) -> Array:
    if variable.values is None or (variable.fault and not attempt.gaps):
        raise InputError(variable.fault)
    if variable.values.dtype.kind not in "ciuf":
        kind = "text" if variable.values.dtype.kind in "OUS" else variable.values.dtype.name
        raise InputError(f"holds {kind} values, not numbers")
    return variable.values.squeeze()


def _parts(values: Array) -> tuple[Array, Array | None]:
    return (values.real, values.imag) if values.dtype.kind == "c" else (values, None)


def labels_beside(candidate: Candidate, variables: dict[str, Variable]) -> dict[str, Variable]:
    """The variables beside it, or one level up, whose names say that they label something."""
    holders = candidate.parent, candidate.parent.rpartition(".")[0]
    return {
        name.rpartition(".")[2]: variable
        for name, variable in variables.items()
        if name.rpartition(".")[0] in holders
        and label_of(name.rpartition(".")[2]).key in (*CHANNEL_ROLES, "snapshot", "index")
        and name not in candidate.members
        and variable.values is not None
        and variable.values.size > 1
        and variable.values.dtype.kind in "iufUO"
    }


def _as_complex(values: Array, attempt: Attempt) -> Array:
    """From [re, im] pairs, where the values are such."""
    if values.dtype.kind == "c" or values.shape[-1:] != (2,):
        return values
    if attempt.options.iq and not attempt.agrees("iq", "alternating"):
        return values
    return values[..., 0] + 1j * values[..., 1]


def _wide(
    family: Candidate, arrays: list[Array], keys: dict[str, Variable], attempt: Attempt
) -> Table:
    """A column per variable, beside the variables that label their rows."""
    if not family.labels[0].part:
        arrays = [_as_complex(array, attempt) for array in arrays]
    shape = arrays[0].shape
    labels = {name: np.squeeze(key.arrays[0]) for name, key in keys.items()}
    if len(shape) > 1:  # Such as tx1 and tx2, each of snapshots by receivers.
        if len(shape) > 2 or shape.count(4) != 1 or "tx" not in dict(family.labels[0].numbers):
            raise InputError(f"each has shape {shape}, with more axes than one for the snapshots")
        attempt.notes.append(f"takes axis {shape.index(4)} of each variable for the receivers")
        places = np.indices(shape)
        labels = {"rx": places[shape.index(4)], "snapshot": places[1 - shape.index(4)]}
    columns = [Column(name, key.ravel()) for name, key in labels.items() if key.shape == shape]
    columns += [
        Column(_telling(name), a.ravel()) for name, a in zip(family.members, arrays, strict=True)
    ]
    return Table(columns, range(1, math.prod(shape) + 1))


def _long(
    real: Array, imag: Array | None, keys: dict[str, Variable], usual: str | None, attempt: Attempt
) -> Table | None:
    """A row per sample, where other variables say which channel each sample is."""
    shape = real.shape[:-1] if imag is None and real.shape[-1:] == (2,) else real.shape
    layout = attempt.options.layout or usual
    spread = {name: _spread(key, shape, layout) for name, key in keys.items()}
    labels = {name: key for name, key in spread.items() if key is not None}
    ordering = {name: key for name, key in labels.items() if label_of(name).key in CHANNEL_ROLES}
    if not ordering and len(shape) == 1:
        ordering = {name: key for name, key in labels.items() if label_of(name).key == "index"}
    if not ordering:
        return None
    channels = distinct(*(key.ravel() for key in np.broadcast_arrays(*ordering.values())))
    free = [i for i in range(len(shape)) if all(key.shape[i] == 1 for key in ordering.values())]
    roles = {label_of(name).key for name in ordering}
    if len(ordering) == 1 and _rises(*ordering.values()):
        return None
    if free and not attempt.fits(channels):
        # Beside transmitters alone or receivers alone, the last unnamed axis may be the others.
        if roles not in ({"tx"}, {"rx"}) or not attempt.fits(channels * shape[free[-1]]):
            return None
        counts = (channels, shape[free[-1]])[:: 1 if roles == {"tx"} else -1]
        attempt.notes.append(mimo_note(*counts))
        labels["rx" if roles == {"tx"} else "tx"] = np.indices(shape, sparse=True)[free.pop()]
    if len(free) > 1:
        return None
    values = _as_complex(real, attempt) if imag is None else real + 1j * imag
    if values.shape != shape or (values.dtype.kind != "c" and not attempt.agrees("iq", "real")):
        raise InputError(
            f"holds real values that {min(ordering)!r:.40} labels; save them as complex"
        )
    if len(shape) > 1 and "snapshot" not in {label_of(name).key for name in labels}:
        labels["snapshot"] = np.indices(shape, sparse=True)[free[0] if free else 0]
        if not free and not attempt.fits(math.prod(shape[1:])):
            del labels["snapshot"]
    if free:
        attempt.notes.append(f"takes the order of the channels from {' and '.join(ordering):.60}")
        attempt.agrees("layout", "rows" if free == [0] else "columns")
    columns = [Column(name, np.broadcast_to(key, shape).ravel()) for name, key in labels.items()]
    samples = Column("samples", values.ravel().astype(complex))
    return Table([*columns, samples], range(1, values.size + 1))


def _spread(key: Variable, shape: tuple[int, ...], layout: str | None) -> Array | None:
    """The labels with as many axes as the samples, if it is clear which axis they run along."""
    labels = np.squeeze(key.arrays[0])
    if labels.shape == shape:
        return labels
    axes = [axis for axis, length in enumerate(shape) if labels.shape == (length,)]
    if len(axes) > 1 and (key.in_rows or layout):
        axes = axes[:1] if key.in_rows or layout == "columns" else axes[-1:]
    if len(axes) != 1:
        return None
    return labels.reshape([-1 if axis == axes[0] else 1 for axis in range(len(shape))])


def _rises(labels: Array) -> bool:
    """Whether the labels leave the order as it is."""
    return labels.dtype.kind in "iuf" and bool((np.diff(labels.ravel().astype(float)) > 0).all())
