"""Draw docs/pictures/axes.png. Run: python docs/tools/axes.py"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Rectangle

PATH = Path(__file__).parents[1] / "pictures" / "axes.png"
TARGET, ANTENNAS = "C3", "C0"


def _towards(degrees: float, length: float) -> tuple[float, float]:
    return length * np.cos(np.radians(degrees)), length * np.sin(np.radians(degrees))


def _arrow(axis: Any, start: Any, end: Any, colour: str = "k") -> None:
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "lw": 1.4}
    axis.annotate("", end, start, arrowprops=style, size=15)


def _target(axis: Any, ahead_deg: float, turn_deg: float) -> None:
    """A target, its line of sight, its velocity, and the angle from straight ahead."""
    degrees = ahead_deg + turn_deg
    axis.plot(*np.transpose([(0, 0), _towards(degrees, 0.85)]), "--o", c=TARGET, markevery=[1])
    _arrow(axis, _towards(degrees, 0.85), _towards(degrees, 1.1), TARGET)
    axis.add_patch(Arc((0, 0), 1.1, 1.1, theta1=ahead_deg, theta2=degrees - 4, color=TARGET))
    _arrow(axis, _towards(degrees - 6, 0.55), _towards(degrees, 0.55), TARGET)


def _from_above(axis: Any) -> None:
    axis.set(title="From above", xlim=(-1.25, 0.55), ylim=(-0.35, 1.3))
    axis.add_patch(Rectangle((-0.3, -0.08), 0.6, 0.06, color=ANTENNAS))
    _arrow(axis, (0, 0), (0, 1.1))
    _arrow(axis, (0, 0), (-1.1, 0))
    _target(axis, 90, 42)
    axis.text(0, 1.14, "ahead: x_m", ha="center")
    axis.text(-1.1, -0.12, "left: y_m")
    axis.text(-0.04, 0.63, "azimuth\n> 0", color=TARGET, ha="right")
    axis.text(-0.76, 0.87, "velocity > 0", color=TARGET, ha="center")
    axis.text(0, -0.19, "radar", color=ANTENNAS, ha="center")


def _from_the_side(axis: Any) -> None:
    axis.set(title="From its right side", xlim=(-0.45, 1.35), ylim=(-0.35, 1.3))
    axis.add_patch(Rectangle((-0.08, -0.25), 0.06, 0.5, color=ANTENNAS))
    _arrow(axis, (0, 0), (1.1, 0))
    _arrow(axis, (0, 0), (0, 1.1))
    _target(axis, 0, 35)
    axis.text(0, 1.14, "up: z_m", ha="center")
    axis.text(1.1, -0.12, "ahead: x_m", ha="right")
    axis.text(0.6, 0.14, "elevation > 0", color=TARGET)
    axis.text(-0.11, 0, "radar", color=ANTENNAS, ha="right", va="center")


def _facing(axis: Any) -> None:
    axis.set(title="Facing the antennas", xlim=(-0.4, 1.4), ylim=(-0.35, 1.3))
    _arrow(axis, (0, 0), (1.25, 0))
    _arrow(axis, (0, 0), (0, 1.1))
    x, z = np.meshgrid(0.28 * np.arange(4), [0, 0.28])
    axis.scatter(x, z, s=130, c=ANTENNAS, marker="s", zorder=4)
    axis.text(0, 1.14, "up: heights (z)", ha="center")
    axis.text(
        1.25, -0.12, "positions (x): the radar's left,\nwhich is your right", ha="right", va="top"
    )


if __name__ == "__main__":
    figure = Figure(figsize=(11, 3.7), layout="constrained")
    views = _from_above, _from_the_side, _facing
    for view, draw in zip(figure.subplots(1, 3), views, strict=True):
        draw(view)
        view.set(aspect="equal", xticks=[], yticks=[])
        view.spines[:].set_color("0.8")
    figure.savefig(PATH)
    print(f"Wrote {PATH}")
