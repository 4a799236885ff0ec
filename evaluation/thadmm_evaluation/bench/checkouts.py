"""This version against another checkout of the project, each in its own process, in turns."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError, ThadmmError
from thadmm_evaluation.bench.processes import conversation
from thadmm_evaluation.bench.timing import Contender, race
from thadmm_evaluation.report import Table, Track

_PARTS = "cli", "clients", "core", "evaluation", "export", "radar", "service", "training"
_BATCH, _CALLS = 1024, 128


def environment(checkout: Path | None) -> dict[str, str]:
    """One in which Python imports that checkout's packages; for None, this process's own."""
    if checkout is None:
        return dict(os.environ)
    if not (checkout / "core/thadmm/__init__.py").is_file():
        raise InputError(f"`against` needs a checkout of thadmm, but {checkout} has no core/thadmm")
    folders = [str(checkout.resolve() / part) for part in _PARTS]
    return os.environ | {"PYTHONPATH": os.pathsep.join(folders)}


@contextmanager
def script_on(checkout: Path | None, name: str, *arguments: str) -> Iterator[Callable[[str], str]]:
    """A conversation with this folder's script `name`, which runs on that checkout's packages."""
    command = [sys.executable, "-P", str(Path(__file__).with_name(name)), *arguments]
    failure = f"{checkout or 'this version'} cannot run '{arguments[0]}'"
    with conversation(command, failure, environment(checkout)) as ask:
        loaded = Path(ask(None))
        if checkout and not loaded.is_relative_to(checkout.resolve()):
            raise ThadmmError(f"Python took {loaded} in place of the package in {checkout}")
        yield ask


def race_checkouts(
    other: Path,
    model: str,
    y: NDArray[Any],
    rounds: int,
    track: Track = iter,
    urls: tuple[str, str] = ("", ""),
) -> Table:
    """With default options. With `urls`, each checkout's SDK calls its own service."""
    way, batch = "SDK" if urls[0] else "Angles", min(_BATCH, len(y))
    calls = {
        f"{way}, in batches of {batch:,}": (batch, ""),
        f"{way}, one snapshot a call": (min(_CALLS, len(y)), "alone"),
    }
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/y.npy", y)
        with (
            script_on(other, "worker.py", model, path, urls[1]) as theirs,
            script_on(None, "worker.py", model, path, urls[0]) as ours,
        ):
            pairs = {}
            for label, (size, how) in calls.items():
                lines = [f"{i} {i + size} {how}" for i in range(0, len(y) - size + 1, size)]
                pairs[label] = Contender(ours, lines, size), Contender(theirs, lines, size)
            race([each for pair in pairs.values() for each in pair], rounds, track)
    return Table(
        f"Snapshots per second on mixed scenes with default options, against {named(other)}",
        "What",
        ["This version", "The other", "Ratio"],
        {label: new.beside(old) for label, (new, old) in pairs.items()},
        ".2f",
    )


def named(checkout: Path) -> str:
    """By its commit, or else by its folder."""
    if (checkout / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "-C", str(checkout), "rev-parse", "--short", "HEAD"]
            return f"commit {subprocess.check_output(command, text=True).strip()}"
    return f"the checkout '{checkout.resolve().name}'"
