"""The commands, and the one place where an error becomes a line on standard error."""

import os
import re
import signal
import sys
from typing import NoReturn

import typer

from thadmm_cli import (
    calibrating,
    estimating,
    live,
    maps,
    measure,
    points,
    scenes,
    serving,
    training,
    warming,
)
from thadmm_cli.command import Command, option
from thadmm_cli.console import as_flags, one_line

# A shell's exit status for a signal is this plus the signal's number.
_SIGNALLED = 128

app = typer.Typer(
    help="Directions of the targets in one snapshot of a radar array. Each command has its own --help.",
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    serving.serve,
    estimating.estimate,
    points.points,
    maps.maps,
    live.live,
    live.replay,
    scenes.simulate,
    calibrating.calibrate,
    serving.models,
    warming.warm_up,
    training.train,
    training.export,
    measure.evaluate,
    measure.bench,
):
    app.command(cls=Command)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from thadmm import __version__

        print(f"thadmm {__version__}")
        raise typer.Exit


_VERSION = option("--version", "Print the version.", callback=_print_version, is_eager=True)


@app.callback()
def _options(version: bool = _VERSION) -> None:
    pass


def _fail(message: str, status: int = 1) -> NoReturn:
    print(f"thadmm: {one_line(message)}", file=sys.stderr)
    sys.exit(status)


def _joined(arguments: list[str]) -> list[str]:
    """Let `--fov-deg -30 30` stand for `--fov-deg -30,30`."""
    for flag in {"--fov-deg", "--elevation-fov-deg"}.intersection(arguments):
        at = arguments.index(flag) + 1
        ends = arguments[at : at + 2]
        if len(ends) == 2 and all(re.fullmatch(r"[+-]?[\d.]+", end) for end in ends):
            arguments = [*arguments[:at], ",".join(ends), *arguments[at + 2 :]]
    return arguments


def _interrupt_on_signals() -> list[int]:
    """Make each request to stop act as Ctrl-C does, so that every `finally` runs.

    Returns the list to which the signals are added as they arrive.
    """
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    for name in "SIGTERM", "SIGHUP":  # Windows lacks the second, and nohup ignores it.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), interrupt)
    return received


def main() -> None:
    """Run the command line."""
    received = _interrupt_on_signals()
    try:
        status = app(_joined(sys.argv[1:]) or ["--help"], prog_name="thadmm", standalone_mode=False)
        sys.stdout.flush()
        if status == _SIGNALLED + signal.SIGINT:  # Typer's answer to a KeyboardInterrupt.
            raise KeyboardInterrupt
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (typer.Abort, KeyboardInterrupt):
        _fail("interrupted", _SIGNALLED + (received[0] if received else signal.SIGINT))
    except OSError as error:
        from thadmm.support.atomic import name_if_full

        name_if_full(error, "standard output")  # Every other output names itself.
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail("out of memory; use a smaller file, fewer snapshots or a smaller network")
    except Exception as error:
        if hasattr(error, "format_message"):  # A usage error; typer does not export their base.
            _fail(f"{error.format_message()} (see --help)", 2)
        from thadmm.errors import ThadmmError

        if isinstance(error, ThadmmError):
            _fail(as_flags(error.marked))
        raise
    sys.exit(status if isinstance(status, int) else 0)
