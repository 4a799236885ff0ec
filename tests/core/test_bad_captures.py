import io
import json
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from tests.core.capture_forms import (
    BINARY,
    M,
    Y,
    read,
    table,
)
from tests.support import noise, pairs, saved
from thadmm import InputError, read_capture
from thadmm.errors import spell
from thadmm.support.matlab_files import read_mat


@pytest.mark.parametrize("row", [0, 4, 7])
@pytest.mark.parametrize(
    "broken",
    ["1.5,", ",2", "1.5,oops", "nan,1", "#N/A,1", "#VALUE!,#VALUE!", "1,1e999", "1.5", "1,2,3"],
)
def test_a_broken_value_is_reported_with_its_row(row, broken):
    lines = table(pairs(Y[0]), repr).splitlines()
    lines[row] = broken
    with pytest.raises(InputError, match=rf"row {row + 2}\b"):
        read("\n".join(["I,Q", *lines]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (saved(np.save, np.array([print], object)), "pickled"),
        (saved(np.save, Y)[:-8], "claims 384 bytes"),
        (saved(np.save, np.where(Y[2, 5] == Y, np.nan, Y)), "snapshot 2 .* NaN in channel 5"),
        (saved(np.save, noise((2, 3, M))), "more axes"),
        (saved(scipy.io.savemat, {"y": Y})[:-20], "claims"),
        ("magnitude,phase\n" + "1,0.5\n" * M, "magnitude and phase"),
        ("1.5+2.5k," * 7 + "1.5+2.5k\n" + table(Y, str), "row 1, column 1"),
        ("Level,PhaseDeg\n" + "1,0.5\n" * M, "Level. states no unit"),
        ("# r theta\n" + "1,0.5\n" * M, "magnitude and phase"),
        ("1+2j" + ",oops" * 7 + "\n" + table(Y, str), "row 1, column 2"),
        ('[{"I": 1, "Q": 2}, {"I": 1, "Q": null}]', "row 2.*missing"),
        ("[[1, 2], [3, null]]", "row 2: null"),
        ('{"snapshot": [[1, 2]', "not valid JSON"),
        ("[" * 100_000, "nested"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_bad_files(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_oversized_files_are_refused_before_anything_is_allocated():
    zeros = np.zeros((200_000, M), complex)
    lying = saved(
        np.lib.format.write_array_header_1_0,
        {"descr": "<c16", "fortran_order": False, "shape": (10**9, M)},
    )
    archive, empty = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("y.npy", lying)
    with h5py.File(empty, "w") as file:
        file.create_dataset("y", (10**9, M), complex, chunks=(1, M))
    wide = saved(scipy.io.savemat, {"y": Y}).replace(
        struct.pack("<ii", 3, M), struct.pack("<ii", 10**9, M)
    )
    bombs = (
        saved(np.savez_compressed, y=zeros),
        saved(scipy.io.savemat, {"y": zeros}, do_compression=True),
    )
    tracemalloc.start()
    for content in lying, archive.getvalue(), empty.getvalue(), wide, "0\n" * 10**5, *bombs:
        with pytest.raises(InputError, match=r"claims|over the limit"):
            read(content, max_bytes=2**20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < zeros.nbytes / 2


@pytest.mark.parametrize("form", BINARY)
@given(place=st.floats(0, 0.999), byte=st.integers(0, 255))
def test_a_damaged_file_is_read_or_refused(form, place, byte):
    content = bytearray(BINARY[form](Y))
    content[int(place * len(content))] = byte
    try:
        assert read(bytes(content), max_bytes=2**20).shape[1] == M
    except InputError as error:
        assert str(error).startswith("the file: ")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("empty", [2, 3])
def test_an_empty_column_is_named(separator, empty):
    names = ["rx", "tx", "level_db", "phase_deg"]
    rows = [[f"{m % 4}", f"{m // 4}", f"{50.25 + m}", f"{3.5 * m}"] for m in range(M)]
    lines = [names, *([*row[:empty], "", *row[empty + 1 :]] for row in rows)]
    with pytest.raises(InputError, match=f"column {empty + 1} .'{names[empty]}'. is empty"):
        read("\n".join(map(separator.join, lines)))


@pytest.mark.parametrize(
    ("key", "note"),
    [
        ("fov", "`fov_deg` is one"),
        ("array_error", "`array_error_db` is one"),
        ("gain", "no option"),
    ],
)
def test_an_unknown_key_beside_a_snapshot_gets_a_note(key, note):
    content = json.dumps({key: -3, "angles_deg": [5], "snapshot": pairs(Y[0]).tolist()}).encode()
    (said,) = read_capture(content, M).notes
    assert repr(key) in said and spell(note) in spell(said)


def test_a_lack_of_memory_is_not_called_damage(monkeypatch):
    def no_memory(*_):
        raise MemoryError

    content = saved(scipy.io.savemat, {"y": Y})
    monkeypatch.setattr(np, "empty", no_memory)
    with pytest.raises(MemoryError):
        read(content)


@pytest.mark.parametrize("packed", [False, True])
def test_a_mat_file_takes_little_more_memory_than_its_values(packed):
    values = np.tile(Y, (40_000, 1))
    stream = io.BytesIO(saved(scipy.io.savemat, {"y": values}, do_compression=packed))
    tracemalloc.start()
    tree = read_mat(stream, 2**30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(tree["y"], values)
    assert peak < 1.5 * values.nbytes


@pytest.mark.filterwarnings("error")
def test_nan_in_a_version_4_text_gives_no_warning():
    content = saved(scipy.io.savemat, {"who": [[np.nan]], "y": Y}, format="4")
    np.testing.assert_array_equal(read(b"\x01" + content[1:]), Y)  # Form 1 is text.
