"""What the labels along one side of a table say: which channel each line is, and which snapshot."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from thadmm.captures.attempt import Ambiguous, Array, Attempt
from thadmm.captures.names import CHANNEL_ROLES, Label
from thadmm.errors import InputError


def counts(values: Array) -> bool:
    """Whether these are two or more neighbouring whole numbers, each as often as the others."""
    distinct, times = np.unique(values, return_counts=True)
    whole = len(distinct) > 1 and distinct[0] % 1 == 0
    return bool(whole and (np.diff(distinct) == 1).all() and (times == times[0]).all())


def codes(*keys: Array) -> Array:
    """Each line's rank among the distinct values of the keys, the first key first."""
    rank = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        within = np.unique(key, return_inverse=True)[1]
        rank = np.unique(rank * (within.max() + 1) + within, return_inverse=True)[1]
    return rank


def distinct(*keys: Array) -> int:
    """How many values the keys have between them."""
    return int(codes(*keys).max()) + 1


@dataclass(eq=False)
class Axis:
    """The rows or the columns of a table. Each array has one value per line.

    `channels` are by role. `loose` are numbers that may or may not count channels, and `groups`
    whatever may tell snapshots apart; both are by the name that a note gives them.
    """

    side: str
    places: Sequence[int]
    channels: dict[str, Array] = field(default_factory=dict)
    loose: dict[str, Array] = field(default_factory=dict)
    groups: dict[str, Array] = field(default_factory=dict)
    of_snapshots: bool = False
    faults: list[InputError] = field(default_factory=list)  # They count if the order does.

    def add(self, role: str, values: Array, name: str) -> None:
        """Take in numbers of any role. Those that never change say nothing."""
        if (values == values[0]).all():
            return
        if role in CHANNEL_ROLES:
            known = self.channels.setdefault(role, values)
            if distinct(known, values) > distinct(known):
                self.channels[role] = codes(known, values)
            elif distinct(values) == distinct(known) and (codes(known) != codes(values)).any():
                raise InputError(
                    f"{name} gives the channels another order than the labels before it"
                )
        elif role == "snapshot":
            self.groups[name], self.of_snapshots = values, True
        else:
            self.loose[name] = values

    def add_labels(self, labels: list[Label], roles: tuple[str, ...], name: str) -> bool:
        """Take in names such as RX3, if all are numbered alike; `roles` are those of bare numbers."""
        shapes = {tuple(sorted(role for role, _ in label.numbers)) for label in labels}
        if len(shapes) > 1 or shapes == {()}:
            return False
        numbers = [sorted(label.numbers, key=lambda pair: pair[0]) for label in labels]
        spare = [role for role in roles if role not in dict(numbers[0])]
        for i, (role, _) in enumerate(numbers[0]):
            values = np.array([row[i][1] for row in numbers])
            shown = name if len(numbers[0]) == 1 else f"number {i + 1} of {name}"
            self.add(role or (spare.pop(0) if spare else ""), values, shown)
        return True

    def promote(self, attempt: Attempt, *, repeated: bool) -> None:
        """Take loose numbers for channels, where their count suits the model and nothing else does."""
        sizes = {name: distinct(values) for name, values in self.loose.items()}
        pairs = [
            (tx, rx)
            for tx in list(sizes)[:4]
            for rx in list(sizes)[:4]
            if tx != rx
            and attempt.is_mimo(sizes[tx], sizes[rx])
            and distinct(self.loose[tx], self.loose[rx]) == sizes[tx] * sizes[rx]
        ]
        if fitting := [name for name, size in sizes.items() if attempt.fits(size)]:
            if repeated and sizes[fitting[0]] < len(self.places):
                self.channels["channel"] = self._agreed(fitting)
                attempt.notes.append(f"takes {fitting[0]} for the channel")
        elif len(pairs) > 1:
            raise Ambiguous(
                f"does not say which of {pairs[0][0]} and {pairs[0][1]} is the transmitter "
                "(ambiguous); name them tx and rx"
            )
        elif pairs and (repeated or len(self.places) == sizes[pairs[0][0]] * sizes[pairs[0][1]]):
            self.channels = dict(zip(("tx", "rx"), map(self.loose.pop, pairs[0]), strict=True))
            attempt.notes.append(
                "takes {} for the transmitter and {} for the receiver".format(*pairs[0])
            )

    def count_within_snapshots(self, attempt: Attempt) -> None:
        """Where labels tell only the snapshots apart, each has its channels in order."""
        for values in self.groups.values() if self.of_snapshots else ():
            snapshot = codes(values)
            sizes = np.bincount(snapshot)
            if np.ptp(sizes) == 0 and sizes[0] == (attempt.options.file_channels or attempt.size):
                place = np.argsort(np.argsort(snapshot, kind="stable"))
                self.channels["channel"] = place % sizes[0]
                return

    def _agreed(self, names: list[str]) -> Array:
        first = codes(self.loose[names[0]])
        for name in names[1:]:
            if (codes(self.loose[name]) != first).any():
                raise Ambiguous(
                    f"{names[0]} and {name} give two orders (ambiguous); name the one that counts "
                    "the channels 'channel'"
                )
        return first

    def order(self, attempt: Attempt) -> Array:
        """The lines in the order of their loose numbers, where those tell each from the others."""
        if self.faults:
            raise self.faults[0]
        lines = np.arange(len(self.places))
        names = [name for name, values in self.loose.items() if distinct(values) == len(lines)]
        if not names:
            return lines
        order = np.argsort(self._agreed(names))
        if (order != lines).any():
            attempt.notes.append(f"puts the {self.side}s in the order of {names[0]}")
        return order

    def pivot(self, attempt: Attempt) -> Array:
        """Line numbers, (snapshots that labels tell apart, repeats of a channel, channels)."""
        channel = codes(*self.channels.values())
        size, snapshot = channel.max() + 1, np.zeros_like(channel)
        for name, values in (self.groups | self.loose).items():
            if _even(finer := codes(snapshot, values), channel):
                snapshot = finer
            elif _FRAMES.intersection(name.lower().strip("'").split("_")) and (
                distinct(values) < len(values)
            ):
                raise self._incomplete(_first_uneven(codes(values), channel))
        snapshot = codes(np.unique(snapshot, return_index=True)[1][snapshot])  # As they appear.
        lines = np.argsort(snapshot, kind="stable")
        # Within a snapshot's label, the channels come round in turn, or each has a run of its own.
        turns = np.arange(len(lines)) // size
        if not _even(turns, channel[lines]):
            runs = np.count_nonzero(np.diff(channel[lines])) + 1
            if not _even(snapshot, channel) or runs > size * (snapshot.max() + 1):
                raise self._incomplete(lines[_first_uneven(turns, channel[lines])])
            by_channel = np.lexsort((snapshot, channel)).reshape(size, -1)
            lines, turns = by_channel.T.ravel(), np.arange(len(lines)) // size
            if self.side == "row":
                attempt.notes.append(
                    "takes the rows of each channel for one snapshot after another"
                )
        lines = lines[np.lexsort((channel[lines], turns))]
        alike = np.ptp(np.bincount(snapshot)) == 0
        return lines.reshape((snapshot.max() + 1, -1, size) if alike else (-1, 1, size))

    def _incomplete(self, line: int) -> InputError:
        return InputError(
            f"the snapshot from {self.side} {self.places[line]} does not have each channel once"
        )


# A chirp or a time may belong to one transmitter, but these hold all channels.
_FRAMES = {"snapshot", "frame"}


def _even(group: Array, channel: Array) -> bool:
    """Whether each group has all channels, and each as often as the others."""
    groups, size = group.max() + 1, channel.max() + 1
    if groups * size > len(group):
        return False
    times = np.bincount(group * size + channel, minlength=groups * size).reshape(groups, size)
    return bool((times == times[:, :1]).all())


def _first_uneven(group: Array, channel: Array) -> int:
    """The first line of a group that lacks a channel, or has one more often than the others."""
    order = np.argsort(group, kind="stable")
    for lines in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if np.ptp(np.bincount(channel[lines], minlength=channel.max() + 1)):
            return int(lines[0])
    return 0
