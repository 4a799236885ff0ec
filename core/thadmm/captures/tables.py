"""The one place where labels become snapshots, whatever the format that they came in."""

from dataclasses import replace

import numpy as np

from thadmm.captures.attempt import Array, Attempt, Parts
from thadmm.captures.axes import Axis, codes, distinct
from thadmm.captures.columns import sample_columns, with_header
from thadmm.captures.labels import column_axis, row_axis
from thadmm.captures.names import CHANNEL_ROLES, Label, label_of, labels_of
from thadmm.captures.parts import CARTESIAN, POLAR, Pairs, joined, names_parts, pair_up
from thadmm.captures.shapes import arrange, mimo_note, require_iq, split_iq
from thadmm.captures.suspects import refuse_covariance
from thadmm.captures.table import Column, Table
from thadmm.errors import InputError


def read_table(table: Table, attempt: Attempt) -> Parts:
    """The table's snapshots, (B, channels in the file)."""
    table = with_header(table, attempt)
    names, labels = table.names, labels_of(table.names)
    pairs = _pairs(labels, names, any(column.is_complex for column in table.columns), attempt)
    picked = [i for pair in pairs for i in pair] or sample_columns(table, labels, attempt)
    values = table.numbers(picked, attempt)
    others = [column for i, column in enumerate(table.columns) if i not in set(picked)]
    lines = table.lines
    if pairs:
        by_column = dict(zip(picked, values.T, strict=True))
        values, picked = _join(by_column, pairs, labels, names).T, [first for first, _ in pairs]
    elif not np.iscomplexobj(values):
        values, others, lines = _join_rows(values, others, table, attempt)
        if not np.iscomplexobj(values):
            _check_real([labels[i] for i in picked], [names[i] for i in picked], attempt)
            if (
                len(picked) == 2
                and not labels[picked[0]].names_a_channel
                and _is_iq(table, attempt)
            ):
                values, picked = values[:, :1] + 1j * values[:, 1:], picked[:1]
    rows = row_axis(others, lines, attempt)
    columns = column_axis(
        [names[i] for i in picked], [labels[i] for i in picked], [i + 1 for i in picked], attempt
    )
    return _place(values, rows, columns, attempt, "rows" if len(pairs) > 1 else None)


def _pairs(labels: list[Label], names: list[str], has_complex: bool, attempt: Attempt) -> Pairs:
    """Beside I and Q or complex values, a level and an angle only describe the rows."""
    if pairs := pair_up(labels, names, CARTESIAN):
        if all(i + 1 == q for i, q in pairs):
            attempt.agrees("iq", "alternating")
        if max(i for i, _ in pairs) < min(q for _, q in pairs):
            attempt.agrees("iq", "blocks")
        return pairs
    return [] if has_complex else pair_up(labels, names, POLAR)


def _join(lines: dict[int, Array], pairs: Pairs, labels: list[Label], names: list[str]) -> Array:
    return np.array(
        [joined(lines[a], lines[b], (labels[a], labels[b]), (names[a], names[b])) for a, b in pairs]
    )


def _join_rows(
    values: Array, others: list[Column], table: Table, attempt: Attempt
) -> tuple[Array, list[Column], list[int]]:
    """Where a column names the rows I and Q, each pair of rows becomes one."""
    naming = [c for c in others if c.is_text and names_parts(sorted(set(c.cells.tolist())))]
    if not naming:
        return values, others, list(table.lines)
    names = naming[0].cells.tolist()
    keys = [c for c in others if c is not naming[0] and label_of(c.name).key not in ("", "index")]
    labels = [
        replace(label, roles=(*label.roles, *(str(key.cells[i]) for key in keys)))
        for i, label in enumerate(labels_of(names))
    ]
    pairs = _pairs(labels, names, False, attempt)
    if not pairs:
        raise InputError(f"row {table.lines[0]}: {names[0]!r:.40} has no partner")
    kept = [first for first, _ in pairs]
    if 2 * len(pairs) < len(names):
        attempt.notes.append(f"leaves out {len(names) - 2 * len(pairs)} row(s) with no samples")
    return (
        _join(dict(enumerate(values)), pairs, labels, names),
        [Column("" if c is naming[0] else c.name, c.cells[kept]) for c in others],
        [table.lines[i] for i in kept],
    )


def _check_real(labels: list[Label], names: list[str], attempt: Attempt) -> None:
    """Real columns whose names did not pair up."""
    parts = [label.part for label in labels]
    if "phase" in parts or ("magnitude" in parts and not attempt.options.iq):
        raise InputError(
            "seems to hold magnitude and phase, but their names do not pair up; name the columns "
            "like level_db and phase_deg, or save I and Q"
        )
    if len(parts) == 2 and (parts[0] == "q" or parts[1] == "i"):
        raise InputError(f"{names[0]!r:.40} and {names[1]!r:.40} do not pair up; name them I and Q")
    named = len(names) == 2 and not any(name.isdecimal() or not name for name in names)
    if named and not attempt.options.iq and not labels[0].names_a_channel:
        attempt.notes.append(f"takes {names[0]!r:.40} for I and {names[1]!r:.40} for Q")


def _is_iq(table: Table, attempt: Attempt) -> bool:
    """Whether two real columns are I and Q, and not two snapshots that each have both."""
    if attempt.options.iq is None:
        return True
    doubled = attempt.fits(len(table.lines) / 2)
    return not doubled and attempt.agrees("iq", "alternating", "blocks")


def _place(values: Array, rows: Axis, columns: Axis, attempt: Attempt, usual: str | None) -> Parts:
    """`usual` is the layout that the header suggests, where it names no channels."""
    refuse_covariance(values.real, values.imag)
    if not rows.channels and not columns.channels:
        columns.promote(attempt, repeated=False)
    if not rows.channels and not columns.channels and not attempt.fits(values.shape[1]):
        rows.promote(attempt, repeated=values.shape[1] == 1)
    if not rows.channels and values.shape[1] == 1 and np.iscomplexobj(values):
        rows.count_within_snapshots(attempt)
    width = distinct(*columns.channels.values()) if columns.channels else values.shape[1]
    wide = attempt.fits(width) or (not np.iscomplexobj(values) and attempt.fits(width / 2))
    # Snapshots keep the order of their rows, whatever their numbers.
    in_rows = wide and attempt.options.layout in (None, "rows")
    down = _lines(rows, attempt, ordered=not in_rows)
    across = _lines(columns, attempt, ordered=True)
    if rows.channels or columns.channels:
        return _by_labels(values, (rows, columns), (down, across), attempt)
    values = values[np.ix_(down.ravel(), across.ravel())]
    if rows.of_snapshots and wide:
        usual = "rows"
    elif columns.of_snapshots:
        usual = "columns"
    elif not wide:
        usual = None
    is_complex = np.iscomplexobj(values)
    return arrange(values.real, values.imag if is_complex else None, attempt, usual)


def _lines(axis: Axis, attempt: Attempt, *, ordered: bool) -> Array:
    """Line numbers, (snapshots that labels tell apart, others, channels)."""
    if axis.channels:
        return axis.pivot(attempt)
    lines = axis.order(attempt) if ordered else np.arange(len(axis.places))
    return lines.reshape((-1, 1, 1) if axis.of_snapshots else (1, -1, 1))


def _by_labels(
    values: Array, axes: tuple[Axis, Axis], lines: tuple[Array, Array], attempt: Attempt
) -> Parts:
    (rows, columns), (down, across) = axes, lines
    if rows.channels.keys() & columns.channels.keys():
        raise InputError(
            "names channels along both its rows and its columns, as a covariance matrix does; "
            "save the snapshots themselves"
        )
    # Each channel's numbers, for every pair of a channel of the rows and one of the columns.
    keys = {r: np.repeat(v[down[0, 0]], across.shape[2]) for r, v in rows.channels.items()}
    keys |= {r: np.tile(v[across[0, 0]], down.shape[2]) for r, v in columns.channels.items()}
    cube = values[down[:, :, None, None, :, None], across[None, None, :, :, None, :]]
    cube = cube.reshape(*cube.shape[:4], -1)[..., _channel_order(keys, attempt)]
    size = cube.shape[-1]
    if not np.iscomplexobj(cube):
        if not attempt.fits(size):  # I and Q may have been numbered as channels of their own.
            return arrange(cube.reshape(-1, size), None, attempt, "rows")
        cube = _paired(cube, attempt)
    if not attempt.fits(size):
        cube = _with_unnamed(cube, axes, attempt)
    elif rows.channels and columns.channels:
        attempt.agrees("layout", "tx-rx" if "tx" in rows.channels else "rx-tx")
    else:
        attempt.agrees("layout", "rows" if columns.channels else "columns")
        if 1 in values.shape:
            attempt.agrees("layout", "rows", "columns")
    snapshots = cube.reshape(-1, cube.shape[-1])
    return snapshots.real, snapshots.imag


def _channel_order(keys: dict[str, Array], attempt: Attempt) -> Array:
    """Transmitter by transmitter, unless only the channels' own numbers tell all of them apart."""
    roles = [role for role in CHANNEL_ROLES if role in keys]
    rank = codes(*(keys[role] for role in roles))
    if "channel" in keys and len(roles) > 1 and distinct(keys["channel"]) == len(rank):
        if len(roles) < 3 or distinct(keys["tx"], keys["rx"]) < len(rank):
            rank = codes(keys["channel"])
        elif (rank != codes(keys["channel"])).any():
            attempt.notes.append("orders by transmitter and receiver, not by the channels' numbers")
    if {"tx", "rx"} == set(keys) and len(rank) < distinct(keys["tx"]) * distinct(keys["rx"]):
        attempt.notes.append("does not have every receiver for every transmitter")
    for role in {"rx", "channel"} & set(keys):
        if len(skips := np.flatnonzero(np.diff(numbers := np.unique(keys[role])) != 1)):
            attempt.notes.append(
                f"has no {role} {numbers[skips[0]] + 1:g}; takes those that it has in rising order"
            )
    return np.argsort(rank)


def _paired(cube: Array, attempt: Attempt) -> Array:
    """Real values under named channels: I and Q lie along the last axis that is no channel's."""
    if attempt.agrees("iq", "real"):
        return cube.astype(complex)
    axis = max((i for i in range(4) if cube.shape[i] > 1), default=0)
    if cube.shape[axis] % 2:
        raise InputError(
            "holds real values, and a snapshot is complex; name the columns I and Q, or add "
            "`iq=real` if Q is zero"
        )
    require_iq(attempt)
    real, imag = split_iq(np.moveaxis(cube, axis, -1), attempt)
    return np.moveaxis(real + 1j * imag, -1, axis)


def _with_unnamed(cube: Array, axes: tuple[Axis, Axis], attempt: Attempt) -> Array:
    """Where only the transmitters or only the receivers are named, their repeats are the others."""
    rows, columns = axes
    roles, named = {*rows.channels, *columns.channels}, cube.shape[-1]
    axis = 3 if cube.shape[3] > 1 else 1
    unnamed, by_tx = cube.shape[axis], roles == {"tx"}
    tx, rx = (named, unnamed) if by_tx else (unnamed, named)
    stated = attempt.agrees("layout", "tx-rx" if by_tx == bool(rows.channels) else "rx-tx")
    usual = by_tx or (roles == {"rx"} and attempt.is_mimo(tx, rx))
    if not ((stated or usual) and attempt.fits(tx * rx)):
        raise InputError(attempt.misfit(named))
    if not stated:
        attempt.notes.append(
            f"names only the {'transmitters' if by_tx else 'receivers'}; {mimo_note(tx, rx)}"
        )
    cube = np.moveaxis(cube, axis, -1 if by_tx else -2)
    return cube.reshape(-1, tx * rx)
