"""A drawing of each model's antennas. Importing this module needs the `plot` extra."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from thadmm import BOARDS
from thadmm.arrays.planar import Array, coordinates

# The figure's width, and that of one digit of a channel's label.
_WIDTH_INCHES, _DIGIT_INCHES = 12, 0.085


def antennas_figure(arrays: Mapping[str, Array]) -> Figure:
    """One row per named array: its channels and, for a board, the antennas that make them."""
    figure = Figure(figsize=(_WIDTH_INCHES, 2.3 * len(arrays) + 0.7), layout="constrained")
    cells = figure.add_gridspec(len(arrays), 3, width_ratios=[1, 1, 2.2])
    for row, (name, array) in enumerate(arrays.items()):
        board = BOARDS.get(name)
        colours = ["C0"] * array.size
        if board and board.array == array:
            by_transmitter = [f"C{tx}" for tx in range(len(board.transmitters))]
            colours = [colour for colour in by_transmitter for _ in board.receivers]
            for column, title, places, tints, signs in (
                (0, "transmitters", board.transmitters, by_transmitter, 1),
                (1, "receivers", board.receivers, ["0.3"] * len(board.receivers), board.signs),
            ):
                axis = figure.add_subplot(cells[row, column])
                _draw(axis, f"{title}, from 1", places * array.spacing, tints, signs, first=1)
            axis = figure.add_subplot(cells[row, 2])
        else:
            axis = figure.add_subplot(cells[row, :])
        places = np.pad(coordinates(array), [(0, 0), (0, 1)])[:, :2] * array.spacing
        title = f"{name}: {array.size} channels, from 0"
        _draw(axis, title, places, colours, array.signs, first=0)
        axis.title.set_fontweight("bold")
    figure.supxlabel(
        "x, to the radar's left, in wavelengths, as seen from in front of it. "
        "A hollow mark is wired in reverse.",
        fontsize=10,
    )
    figure.supylabel("z, upwards, in wavelengths", fontsize=10)
    return figure


def _draw(
    axis: Any,
    title: str,
    places: NDArray[np.float64],
    colours: Sequence[str],
    signs: Any,
    first: int,
) -> None:
    signs = np.broadcast_to(signs, len(places))
    faces = [colour if sign > 0 else "white" for colour, sign in zip(colours, signs, strict=True)]
    axis.scatter(
        *places.T, s=45 if len(places) < 100 else 12, c=faces, edgecolors=colours, zorder=3
    )
    _number(axis, places, first)
    low, high = places.min(axis=0), places.max(axis=0)
    margin = np.maximum(0.3, (high - low) * [0.04, 0.25])
    xlim, ylim = np.transpose([low - margin, high + margin])
    axis.set(xlim=xlim, ylim=ylim, yticks=np.unique(places[:, 1].round(2)))
    if len(axis.get_yticks()) > 6:
        axis.yaxis.set_major_locator(MaxNLocator(4))
    axis.set_title(title, fontsize=10, parse_math=False)
    axis.grid(alpha=0.3)


def _number(axis: Any, places: NDArray[np.float64], first: int) -> None:
    """Write each place's numbers above it, unless they would run into others."""
    sharing = defaultdict(list)
    for number, place in enumerate(places.round(9).tolist(), first):
        sharing[tuple(place)].append(str(number))
    digit = np.ptp(places[:, 0]) * _DIGIT_INCHES / (axis.get_position().width * _WIDTH_INCHES)
    written: list[tuple[float, float, float]] = []
    for (x, z), numbers in sharing.items():
        text = ",".join(numbers)
        reach = digit * (len(text) + 0.2) / 2
        if all(z != row or abs(x - centre) >= reach + other for centre, row, other in written):
            axis.annotate(text, (x, z), (0, 6), textcoords="offset points", ha="center", size=9)
            written.append((x, z, reach))
