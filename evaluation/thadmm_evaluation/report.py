"""What an evaluation or a benchmark returns: tables that print, plot and go into a page."""

import os
import platform
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import msgspec

import thadmm
from thadmm import InputError
from thadmm.support.atomic import write_atomically

T = TypeVar("T")

# Wraps a list of steps, for a progress bar.
Track = Callable[[list[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Table:
    """`rows` maps a label to one value per column; `style` formats all floats, or each column's."""

    title: str
    heading: str
    columns: list[Any]
    rows: dict[str, list[Any]] = field(default_factory=dict)
    style: str | list[str] = ".3f"

    def add(self, label: str, *values: Any) -> None:
        """Append `values` to the row of this `label`."""
        self.rows.setdefault(label, []).extend(values)

    def cells(self) -> list[list[str]]:
        """The header, then each row, as text."""
        styles = [self.style] * len(self.columns) if isinstance(self.style, str) else self.style

        def text(value: Any, style: str) -> str:
            if isinstance(value, float):
                return format(value, style) if value == value else "-"
            return f"{value:,}" if isinstance(value, int) else str(value)

        body = [[label, *map(text, values, styles)] for label, values in self.rows.items()]
        return [[self.heading, *map(str, self.columns)], *body]

    def markdown(self) -> str:
        """The title, and a table with the numbers to the right."""
        rows = [[re.sub(r"([|<>\[\]*\\])", r"\\\1", cell) for cell in row] for row in self.cells()]
        rows.insert(1, ["---", *["---:"] * len(self.columns)])
        return f"{self.title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


@dataclass(frozen=True)
class Report:
    """`data` holds what is plotted but not tabled."""

    kind: str
    settings: dict[str, Any]
    tables: dict[str, Table]
    data: dict[str, Any] = field(default_factory=dict)
    machine: dict[str, Any] = field(default_factory=lambda: machine())

    @property
    def name(self) -> str:
        """The kind, and the model if the report is about one."""
        return f"{self.kind} {self.settings['model']}" if "model" in self.settings else self.kind

    def sections(self) -> dict[str, str]:
        """Each table, and the settings and machine, in Markdown."""
        return {name: table.markdown() for name, table in self.tables.items()} | {
            "setup": _stated(self.settings | self.machine)
        }

    def save_json(self, path: Path) -> None:
        """Strict JSON: NaN becomes null."""
        encoded = msgspec.json.encode(self, enc_hook=lambda number: number.tolist())
        text = msgspec.json.format(encoded, indent=1).decode()
        flat = re.sub(r"\[\s+([^\[\]{}\"]*?)\s+\]", lambda m: f"[{' '.join(m[1].split())}]", text)
        write_atomically(path, flat + "\n")

    def update_page(self, path: Path) -> None:
        """Rewrite each part of a page between `<!-- NAME TABLE -->` and `<!-- end -->`."""
        page = original = path.read_text(encoding="utf-8")
        mark = f"<!-- {self.name} "
        if mark not in original:
            raise InputError(f"{path} has no part marked '{mark}TABLE -->'")
        for name, section in (self.sections() | {"machine": _stated(self.machine)}).items():
            before, start, rest = page.partition(f"{mark}{name} -->\n")
            if start:
                page = f"{before}{start}{section}\n{rest[rest.index('<!-- end -->') :]}"
        write_atomically(path, page)


def _stated(facts: dict[str, Any]) -> str:
    return f"Measured with: {', '.join(f'{name} {value}' for name, value in facts.items())}.\n"


def machine() -> dict[str, Any]:
    """The hardware and the versions that a time depends on."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        found = re.search(r"model name\s*: (.*)", info := Path("/proc/cpuinfo").read_text())
        vectors = " (AVX-512)" if "avx512f" in info else " (AVX2)" if "avx2" in info else ""
        processor = (found[1] if found else processor) + vectors
    facts = {"processor": processor, "cores": os.cpu_count(), "Python": platform.python_version()}
    facts["thadmm"] = thadmm.__version__
    for package in "onnxruntime", "numba", "numpy", "torch":
        with suppress(metadata.PackageNotFoundError):
            facts[package] = metadata.version(package)
    return facts


def chosen(available: dict[str, T], names: list[str] | None) -> dict[str, T]:
    """The named methods, or all."""
    for name in set(names or ()) - set(available):
        raise InputError(
            f"method '{name}' is not available here; choose from {', '.join(available)}"
        )
    return {name: available[name] for name in names or available}
