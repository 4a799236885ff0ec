"""Files that keep their whole frames. `thadmm live` has the tests with a kill and a size limit."""

import errno
import os
import re
import stat
import threading
from pathlib import Path

import pytest

from thadmm.support import growing
from thadmm.support.growing import GrowingFile


def record(path, *frames):
    told = []
    with GrowingFile(path, told.append) as file:
        for frame in frames:
            file.write(frame)
            file.commit()
    return told


@pytest.mark.parametrize("name", ["adc_data.bin", "adc_data_0.bin", "bare", "é" * 125 + ".bin"])
def test_every_older_file_is_kept_and_none_looks_like_a_numbered_part(tmp_path, name):
    for run in b"012":
        told = record(tmp_path / name, bytes([run]))
        os.utime(tmp_path / name, (0, 0))
    kept = {path.read_text(): path.name for path in tmp_path.iterdir()}
    assert sorted(kept) == ["0", "1", "2"] and kept.pop("2") == name
    assert told[0].endswith(kept["1"])
    assert not any(re.search(r"_\d+\.bin$", older) for older in kept.values())


def test_a_link_stays_a_link(tmp_path):
    record(tmp_path / "far" / "a.bin", b"old")
    (tmp_path / "a.bin").symlink_to("far/a.bin")
    record(tmp_path / "a.bin", b"new")
    assert (tmp_path / "a.bin").is_symlink()
    assert sorted(path.read_text() for path in (tmp_path / "far").iterdir()) == ["new", "old"]


def test_a_place_that_takes_no_file_is_refused_before_any_frame(tmp_path):
    (tmp_path / "a").touch()
    with pytest.raises(NotADirectoryError, match=r"a/b\.bin"):
        GrowingFile(tmp_path / "a" / "b.bin", print)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_device_is_written_to_and_never_renamed():
    assert not record(os.devnull, b"one", b"two")
    with pytest.raises(OSError, match=r"No space left.*/dev/full"):
        record("/dev/full", b"one")


def test_frames_reach_the_disk_unasked_and_its_failure_ends_the_file(tmp_path, monkeypatch):
    synced = threading.Event()

    def fsync(file):
        status = os.fstat(file if isinstance(file, int) else file.fileno())
        if stat.S_ISREG(status.st_mode) and status.st_size and not synced.is_set():
            synced.set()
            raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(growing, "_SYNC_PERIOD_S", 0.01)
    with GrowingFile(tmp_path / "a.bin", print) as file:
        file.write(b"one")
        file.commit()
        assert synced.wait(20)
        with pytest.raises(OSError, match=r"output error.*a\.bin"):
            for _ in range(20_000):
                file.write(b"one")
                file.commit()
                threading.Event().wait(0.001)
    assert (tmp_path / "a.bin").read_bytes() == b"one" * file.frames
