"""`thadmm warm-up`, which compiles the kernels by running small commands that reach them all."""

import io
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import typer

from thadmm_cli.command import option
from thadmm_cli.console import note

# Four targets in one cell, and two whose peaks merge in range: some kernels run only for those.
_SCENE = "--frames 1 --ranges 3,3,3,3,5,5.15 --angles -50,-15,15,45,-10,40 --snr-db 40"
# A kernel is compiled anew for each memory layout of its arguments, and that differs between complex
# and real samples. A word that starts with ./ is a file in a scratch folder.
_COMMANDS = [
    f"simulate -b iwr6843isk {_SCENE} -o ./complex.bin",
    "points ./complex.bin -c ./complex.cfg -b iwr6843isk -o ./cloud.csv",
    f"simulate -b awr2944evm {_SCENE} -o ./real.bin",
    "points ./real.bin -c ./real.cfg -b awr2944evm -o ./cloud.csv",
    "evaluate -m ula8 --methods fft --scenes 1 -o ./",
]
_RECIPE = """
array = {positions = [0, 1, 2, 3]}
network = {kind = "%s", layers = 2, grid_size = 16}
scenes = {targets = [1, 1], snr_db = [20, 20]}
training = {epochs = 1, train_size = 2, validation_size = 2, batch_size = 2, learning_rate = 0.01}
"""


def warm_up(
    portable: bool = option(
        "--portable", "Also compile for other processors, as a container image needs."
    ),
) -> None:
    """Compile all kernels now, so that no later command waits for the compiler.

    Run it once after installing or upgrading. It takes about a minute, and twice that with
    --portable.

    Examples:
      thadmm warm-up
      thadmm warm-up --portable
    """
    from numba.core.codegen import get_host_cpu_features

    from thadmm.support.portable import PROCESSOR, runs_with

    _compile()
    note(f"The kernels are ready for {os.getenv('NUMBA_CPU_NAME', 'this processor')}.")
    if portable and not runs_with(get_host_cpu_features()):
        note(f"It cannot run those for {PROCESSOR}, so --portable adds none.")
    elif portable:  # Numba chooses its processor once, when it is imported.
        chosen = os.environ | {"NUMBA_CPU_NAME": PROCESSOR, "NUMBA_CPU_FEATURES": ""}
        if subprocess.call([sys.executable, "-m", "thadmm_cli", "warm-up"], env=chosen):
            raise typer.Exit(1)


def _compile() -> None:
    from thadmm import Estimator, ThadmmError
    from thadmm.support import compiling, portable
    from thadmm_cli.main import app

    portable.accepted, commands = False, list(_COMMANDS)
    with (
        TemporaryDirectory() as folder,
        compiling.when_compiling(partial(print, file=sys.stderr)),  # The only output that passes.
        redirect_stdout(io.StringIO()),
        redirect_stderr(io.StringIO()),
    ):
        for engine in "fused", "onnxruntime":
            Estimator.load("ula8", engine=engine).warm_up()
        for kind in ("adaptive", "tlista") if find_spec("torch") else ():
            Path(folder, f"{kind}.toml").write_text(_RECIPE % kind)
            commands.append(f"train ./{kind}.toml -o ./{kind}.npz")
        for command in commands:
            words = [str(Path(folder, w)) if w.startswith("./") else w for w in command.split()]
            if app(words, standalone_mode=False):  # Typer's answer to Ctrl-C.
                raise KeyboardInterrupt
    if compiling.cache_faults:
        raise ThadmmError(compiling.cache_faults[0])
