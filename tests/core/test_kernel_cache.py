"""The disk cache of compiled kernels heals itself, and says when it has to compile."""

import ctypes
import os
import runpy
import subprocess
import sys
import tempfile

import pytest
from numba.core import codegen, config, cpu, event

from thadmm.support import compiling, kernel_cache, portable
from thadmm.support.compiling import when_compiling
from thadmm_cli import warming

SOURCE = """
from thadmm.support.jit import kernel

@kernel
def twice(x):
    return 2 * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Define and call a kernel anew, as a fresh process would, and return what it announced."""
    (tmp_path / "tiny.py").write_text(SOURCE)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))

    def run():
        said = []
        with when_compiling(said.append):
            assert runpy.run_path(str(tmp_path / "tiny.py"))["twice"](21) == 42
        return said

    return run


def forbid_writing(monkeypatch):
    """Permissions do not bind root, so refuse the trial file by which Numba tests a folder."""

    def refuse(**_):
        raise PermissionError

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)


def test_only_a_real_compile_is_announced(start):
    (message,) = start()
    assert "Compiling" in message
    assert start() == []


def flip_a_bit(data):
    at = data.find(b"\x7fELF") + 80 if b"\x7fELF" in data else len(data) // 2
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: data[: len(data) // 2]),
        ("nbc", lambda data: b""),
        ("nbc", lambda data: bytes(len(data))),
        ("nbc", flip_a_bit),
    ],
)
def test_a_damaged_file_is_replaced(start, tmp_path, suffix, damage):
    start()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert len(start()) == 1
    assert start() == []


def test_a_cache_that_can_only_be_read_is_used(start, monkeypatch):
    start()
    forbid_writing(monkeypatch)
    assert start() == []


def test_with_nowhere_to_write_the_message_names_the_way_out(start, monkeypatch):
    forbid_writing(monkeypatch)
    assert "NUMBA_CACHE_DIR" in start()[0]


def test_a_full_disk_does_not_fail_the_call(start, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert len(start()) == 1


@pytest.mark.skipif(
    not portable.runs_with(codegen.get_host_cpu_features()), reason="this processor is too old"
)
def test_portable_kernels_serve_a_processor_that_has_none(start, tmp_path, monkeypatch):
    def compile_tiny(command, env):
        program = "import tiny; tiny.twice(21)"
        env = env | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run([command[0], "-c", program], cwd=tmp_path, env=env).returncode

    monkeypatch.syspath_prepend(tmp_path)  # Loading a kernel imports its module.
    monkeypatch.setattr(warming, "_compile", lambda: None)
    monkeypatch.setattr(subprocess, "call", compile_tiny)
    warming.warm_up(portable=True)
    assert start() == []
    with monkeypatch.context() as older:
        older.setattr(portable, "_X86", True)
        older.setattr(portable, "_LEVEL_3", "lacking")
        older.setattr(kernel_cache.KernelCache, "save_overload", lambda *_: None)
        assert len(start()) == 1
    monkeypatch.setattr(portable, "accepted", False)
    assert len(start()) == 1


REACHING = {
    "limits": "SCALE = 2\nUNUSED = 1",
    "tables": "import numpy as np\nimport limits\nSTEPS = np.array([0, limits.SCALE])\nSHIFT = 0",
    "helpers": """
import tables
from tables import STEPS
from thadmm.support.jit import inner

@inner
def scaled(x, more=0):
    'A docstring.'
    return STEPS[1] * x + tables.SHIFT + more
""",
    "top": """
from helpers import scaled
from thadmm.support.jit import kernel

@kernel
def answer(x):
    return later(x)

later = scaled
""",
}


@pytest.mark.parametrize(
    ("file", "old", "new", "answer"),
    [
        ("limits", "SCALE = 2", "SCALE = 3", 63),
        ("tables", "SHIFT = 0", "SHIFT = 5", 47),
        ("helpers", "* x", "+ x", 23),
        ("helpers", "more=0", "more=1", 43),
        ("limits", "UNUSED = 1", "UNUSED = 2", 42),
        ("helpers", "'A docstring.'", "'Another.'  # and a comment\n", 42),
    ],
)
def test_an_edit_compiles_again_only_if_the_kernel_can_reach_it(
    tmp_path, monkeypatch, file, old, new, answer
):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)

    def run(sources):
        said = []
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
        with when_compiling(said.append):
            result = runpy.run_path(str(tmp_path / "top.py"))["answer"](21)
        for name in sources:
            sys.modules.pop(name, None)
        return result, bool(said)

    assert run(REACHING) == (42, True)
    assert run(REACHING | {file: REACHING[file].replace(old, new)}) == (answer, answer != 42)


NESTED = """
from thadmm.support.jit import inner, kernel

@inner
def half(x):
    return x // 2

@kernel
def twice(x):
    return 4 * half(x) + 2
"""


def test_a_long_compile_shows_its_progress(start, tmp_path, monkeypatch):
    (tmp_path / "tiny.py").write_text(NESTED)
    monkeypatch.setattr(compiling, "_SECONDS_BETWEEN_LINES", 0)
    assert start()[-1] == "Kernel twice: compiled 1 of 2 functions."


def test_ctrl_c_in_a_callback_of_the_compiler_is_not_lost(start, tmp_path):
    @ctypes.CFUNCTYPE(None)
    def callback():
        raise KeyboardInterrupt

    class Interrupter(event.Listener):
        def on_start(self, _):
            callback()

        def on_end(self, _):
            pass

    (tmp_path / "tiny.py").write_text(NESTED)
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt), event.install_listener("numba:compile", Interrupter()):
        start()
    assert sys.unraisablehook is hook
    assert len(start()) == 1


def test_without_numbas_private_parts_its_public_cache_serves(start, monkeypatch):
    monkeypatch.setitem(sys.modules, kernel_cache.__name__, None)
    monkeypatch.setitem(sys.modules, cpu.__name__, None)
    assert "Later starts" in start()[0]
    assert start() == []


def test_a_numba_whose_cache_works_otherwise_still_gives_results(start, monkeypatch):
    monkeypatch.delattr(kernel_cache.caching.Cache, "_index_key")
    monkeypatch.delattr(kernel_cache.caching.Cache, "_save_overload")
    assert len(start()) == len(start()) == 1
