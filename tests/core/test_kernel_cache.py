"""The disk cache of compiled kernels heals itself, and says when it has to compile."""

import os
import runpy
import tempfile

import pytest
from numba.core import config

from thadmm.support.kernel_cache import when_compiling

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
