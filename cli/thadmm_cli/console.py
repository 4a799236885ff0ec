"""Tables on standard output, progress on standard error, and lists of numbers in flags."""

import re
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

if TYPE_CHECKING:
    from thadmm import Estimator

T = TypeVar("T")
# The arguments whose flags leave out the unit.
_SHORTER = {"angles_deg": "angles", "elevations_deg": "elevations"}


def note(message: str) -> None:
    """A line for the user that is no part of the output."""
    print(message, file=sys.stderr, flush=True)


def as_flags(marked: str) -> str:
    """A message of the parts below on one line, with each marked option spelled as its flag."""
    from thadmm.errors import spell

    def flag(name: str, value: str | None) -> str:
        name = _SHORTER.get(name, name).replace("_", "-")
        if value is None or value.lower() == "true":
            return f"--{name}"
        return f"--no-{name}" if value.lower() == "false" else f"--{name} {value}"

    return one_line(spell(marked, flag))


def one_line(message: str) -> str:
    """Without line ends or control characters, which a file's text may bring along."""
    return "".join(c if c.isprintable() else " " for c in " ".join(message.split()))


def counted(count: int, noun: str) -> str:
    """Such as "1 target" or "1,200 targets"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_table(cells: list[list[str]], title: str = "") -> None:
    """The first row is the header. The first column is aligned left, the others right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if title:
        print("\n" + title.replace("`", ""))
    for label, *values in [cells[0], ["-" * width for width in widths], *cells[1:]]:
        print(label.ljust(widths[0]), *map(str.rjust, values, widths[1:]), sep="  ")


def progress_bar(*, hidden: bool = False) -> Progress:
    """A bar that leaves no trace, and stays out of logs and pipes."""
    hidden = hidden or not sys.stderr.isatty()
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True, quiet=hidden),  # Older ones end a disabled bar with a line.
        transient=True,
        refresh_per_second=2,
        redirect_stdout=False,
        disable=hidden,
    )


def track(steps: list[T]) -> Iterator[T]:
    """Each step, under a progress bar."""
    with progress_bar() as bar:
        yield from bar.track(steps, description="Measuring")


def numbers(text: str, flag: str, kind: Any = float) -> list[Any]:
    """The values in text such as -20,5.5."""
    try:
        return [kind(item) for item in re.split(r"[,\s]+", text.strip(" [],"))]
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise typer.BadParameter(
            f"{flag} takes {wanted} between commas, not {text!r:.80}"
        ) from None


def swept(text: str, flag: str) -> list[float]:
    """As `numbers`, where FIRST:LAST:STEP also stands for evenly spaced ones, such as -60:60:2."""
    values: list[float] = []
    for item in re.split(r"[,\s]+", text.strip(" [],")):
        first, *rest = numbers(item.replace(":", ","), flag)
        steps = (rest[0] - first) / rest[1] if len(rest) == 2 and rest[1] else -1
        if rest and not 0 <= steps < 1e6:
            raise typer.BadParameter(f"{flag} takes a sweep as FIRST:LAST:STEP, not {item!r:.80}")
        values += [first + n * rest[1] for n in range(int(steps + 1e-9) + 1)] if rest else [first]
    return values


def warm_up(model: "Estimator") -> None:
    """Load the kernels, under a progress bar."""
    with progress_bar() as bar:
        bar.add_task("Loading kernels", total=None)
        model.warm_up()
