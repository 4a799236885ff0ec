"""What every command shares: how flags are declared, the layout of its help, and the word on compiling."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import typer
from typer.core import TyperCommand

from thadmm_cli.console import note, one_line

F = TypeVar("F", bound=Callable[..., None])
# Each flag's name, its type and its option. A flag that is not given is None.
Flags = Mapping[str, tuple[Any, Any]]
# The type of a table's flag, by what its usage calls the value. Any other value is text.
_TYPES = {"N": int, "2|4": int, "FILE": Path, "FILE.csv": Path}
_TYPES |= dict.fromkeys(["NUMBER", "DB", "METRES", "M/S", "MS", "SECONDS", "CHANCE"], float)


def option(usage: str, text: str, default: Any = None, **details: Any) -> Any:
    """A flag by its `usage`: "--output -o FILE", or a switch as "--dense" or "--fit/--no-fit".

    A `default` of ``...`` makes it required. `details` are keywords of `typer.Option`.
    """
    names = usage.split()
    metavar = None if names[-1].startswith("-") else names.pop()
    if default is None and not metavar and "/" not in usage:
        default = False
    return typer.Option(default, *names, help=text, metavar=metavar, **details)


def flag_table(heading: str | None, texts: Mapping[str, str], **details: Any) -> dict[str, Any]:
    """`Flags` for --help to list under this heading, from each one's usage and text.

    `details` holds further keywords of `option`, by a flag's name.
    """
    flags = {}
    for usage, text in texts.items():
        name = re.split("[ /]", usage)[0][2:].replace("-", "_")
        made = option(usage, text, rich_help_panel=heading, **details.get(name, {}))
        made.default = None
        flags[name] = _TYPES.get(made.metavar, str) if made.metavar else bool, made
    return flags


def given(flags: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """The values of those of these flags that the user gave."""
    return {name: flags[name] for name in names if flags[name] is not None}


SEED = option("--seed N", "The same seed gives the same result.", 0, min=0)


def with_flags(*groups: Flags | Callable[[], Flags]) -> Callable[[F], F]:
    """Give a command these flags as well. It takes them as ``**flags``.

    A group that is slow to make is given as a function, which only this command waits for.
    """

    def extend(command: F) -> F:
        early = _extended(command, [group for group in groups if not callable(group)])
        if any(map(callable, groups)):
            vars(early)["complete"] = lambda: _extended(
                command, [group() if callable(group) else group for group in groups]
            )
        return early

    return extend


def _extended(command: F, groups: list[Flags]) -> F:
    @wraps(command)
    def extended(*arguments: Any, **values: Any) -> None:
        command(*arguments, **values)

    flags = {name: flag for group in groups for name, flag in group.items()}
    own = [*inspect.signature(command).parameters.values()][:-1]
    added = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=made, annotation=kind | None
        )
        for name, (kind, made) in flags.items()
    ]
    vars(extended)["__signature__"] = inspect.Signature([*own, *added])
    extended.__annotations__ = {one.name: one.annotation for one in own + added}
    return cast(F, extended)


class Command(TyperCommand):
    """Help in plain text, which fits 80 columns better than a table does."""

    @property
    def params(self) -> list[Any]:
        """The arguments and flags, the late ones included."""
        if complete := getattr(self.callback, "complete", None):
            holder = typer.Typer(add_completion=False)
            holder.command()(complete())
            whole = typer.main.get_command(holder)
            self._params, self.callback = whole.params, whole.callback
        return self._params

    @params.setter
    def params(self, given: list[Any]) -> None:
        self._params = given

    def invoke(self, ctx: Any) -> Any:
        """Run, with warnings as plain lines, and explain the wait if kernels must be compiled."""
        if self.name == "serve":  # It has a log, and must catch SIGTERM before any slow import.
            return super().invoke(ctx)
        from thadmm.support.compiling import when_compiling

        with when_compiling(note), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: note(one_line(f"Warning: {message}"))
            return super().invoke(ctx)

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        """The docstring, with its example commands kept on their own lines."""
        for paragraph in inspect.cleandoc(self.help or "").split("\n\n"):
            formatter.write_paragraph()
            if re.search(r"^\s*(\$ )?thadmm ", paragraph, re.MULTILINE):
                formatter.write(
                    "".join(f"  {line}\n" for line in paragraph.strip("\b\n").split("\n"))
                )
            else:
                with formatter.indentation():
                    formatter.write_text(paragraph)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """The flags under their headings."""
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                own = getattr(parameter, "rich_help_panel", None)
                heading = own if isinstance(own, str) else f"{parameter.param_type_name.title()}s"
                sections.setdefault(heading, []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=26)
