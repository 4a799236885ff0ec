"""What every command shares: groups of flags, the layout of its help, and the word on compiling."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from typer.core import TyperCommand

from thadmm_cli.console import note

F = TypeVar("F", bound=Callable[..., None])
# Each flag's name, and its annotated type. A flag that is not given is None.
Flags = Mapping[str, Any]


def with_flags(*groups: Flags) -> Callable[[F], F]:
    """Give a command these flags as well. It takes them as ``**flags``."""

    def extend(command: F) -> F:
        flags = {name: kind for group in groups for name, kind in group.items()}
        *own, rest = inspect.signature(command).parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in flags.items()
        ]
        command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ = command.__annotations__ | flags
        del command.__annotations__[rest.name]
        return command

    return extend


class Command(TyperCommand):
    """Help in plain text, which fits 80 columns better than a table does."""

    def invoke(self, ctx: Any) -> Any:
        """Run, and explain the wait if kernels have to be compiled."""
        from thadmm.support.kernel_cache import when_compiling

        if self.name == "serve":  # It says so in its log.
            return super().invoke(ctx)
        with when_compiling(note):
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
                heading = getattr(parameter, "rich_help_panel", None)
                usual = f"{parameter.param_type_name.title()}s"
                sections.setdefault(heading if isinstance(heading, str) else usual, []).append(
                    record
                )
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=26)
