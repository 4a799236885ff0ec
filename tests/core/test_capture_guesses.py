"""A guess is stated, a saved option is honoured, and an option is applied or refused."""

import io
import json
import re
import struct
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

from tests.core.capture_forms import M, Y, iq_frame, long_frame, mat73, matlab, read, table
from tests.support import ROOT, noise, pairs, saved, tones
from thadmm import InputError, ReadOptions, read_capture
from thadmm.captures import open_capture, read_arrays

WHOLE = (1000 * Y).round()


def encoded(content):
    return content.encode() if isinstance(content, str) else content


def cells(*items):
    array = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):
        array[i] = item
    return array


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def opaque(name, kind):
    """A variable as MATLAB saves an object: no dimensions, and a reference for its content."""
    reference = saved(scipy.io.savemat, {"r": np.uint32([[0xDD000000, 2, 1, 1, 1, 1]]).T})[128:]
    names = b"".join(element(1, text) for text in (name, b"MCOS", kind))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + reference)


def cells_73(rows):
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        for i, y in enumerate(rows):
            file[f"#refs#/{i}"] = np.rec.fromarrays([y.real[None], y.imag[None]], names="real,imag")
        file["c"] = np.array([[file[f"#refs#/{i}"].ref] for i in range(len(rows))], h5py.ref_dtype)
        file["when"] = np.ones((1, 6), np.uint32)
        file["when"].attrs.update(MATLAB_object_decode=3, MATLAB_class=np.bytes_("datetime"))
    return b"MATLAB 7.3 MAT-file".ljust(512) + stream.getvalue()[512:]


def cpp(z):
    return f"({z.real!r},{z.imag!r})"


def octave(name, y):
    head = f"# name: {name}\n# type: complex matrix\n# rows: {len(y)}\n# columns: {y.shape[1]}\n"
    return head + table(y, cpp, " ")


SCALAR = "# name: fs\n# type: scalar\n1000\n\n\n"
FORMS = {
    "cells": saved(scipy.io.savemat, {"c": cells(*WHOLE)}),
    "cells of matrices": saved(scipy.io.savemat, {"c": cells(WHOLE[:1].T, WHOLE[1:].T)}),
    "cells of numbers": saved(scipy.io.savemat, {"c": WHOLE.astype(object)}),
    "mixed cells": saved(scipy.io.savemat, {"c": cells("run 3", WHOLE)}),
    "cells 7.3": cells_73(WHOLE),
    "struct array": saved(
        scipy.io.savemat, {"s": np.array([(y, 4.5) for y in WHOLE], [("y", "O"), ("range", "O")])}
    ),
    "version 4": saved(scipy.io.savemat, {"who": "me", "y": WHOLE}, format="4"),
    "objects": saved(scipy.io.savemat, {"y": WHOLE})
    + opaque(b"who", b"string")
    + opaque(b"t", b"table"),
    "octave": "# Created by Octave 9.2.0\n" + SCALAR + octave("y", WHOLE),
    "c++": table(WHOLE, cpp, " "),
    "c++ with commas": table(WHOLE.T, cpp, ", "),
    "repr": repr(WHOLE),
    "repr of complex64": "y = " + repr(WHOLE.astype(np.complex64)),
    "repr of pairs": repr(pairs(WHOLE)),
    "printed in a loop": "\n".join(map(str, WHOLE)),
    "printed cube": str(WHOLE.reshape(3, 2, 4)),
    "tensor": repr(WHOLE).replace("array", "tensor")[:-1] + ", dtype=torch.complex128)",
    "python list": repr(WHOLE.tolist()),
    "list of scalars": repr([list(row) for row in WHOLE]),
    "list of tuples": repr([[(z.real, z.imag) for z in row] for row in WHOLE.tolist()]),
    "matlab display": "y =\n\n  Columns 1 through 4\n\n"
    + table(WHOLE[:, :4], matlab, "  ")
    + "\n  Columns 5 through 8\n\n"
    + table(WHOLE[:, 4:], matlab, "  "),
    "matlab statement": "y = [" + table(WHOLE, matlab, ", ").replace("\n", ";\n") + "];",
    "read as unsigned": saved(np.save, pairs(WHOLE).astype(np.int16).view(np.uint16)),
    "unsigned as complex": saved(np.save, WHOLE.real % 2**16 + 1j * (WHOLE.imag % 2**16)),
    "unsigned in text": (iq_frame(WHOLE) % 2**16).astype(int).to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    np.testing.assert_array_equal(read(FORMS[form]), WHOLE)


def test_every_file_that_matlab_wrote_for_scipy_opens():
    files = sorted((Path(scipy.io.matlab.__file__).parent / "tests/data").glob("test*.mat"))
    if not files:
        pytest.skip("this SciPy has no test data")
    for file in files:
        arrays = read_arrays(file)
        if file.name.startswith("testcomplex"):
            np.testing.assert_allclose(
                arrays["testcomplex"][0], np.exp(0.25j * np.pi * np.arange(9))
            )


def test_a_matlab_object_is_named_as_such():
    with pytest.raises(InputError, match="'t': is a MATLAB table"):
        read(saved(scipy.io.savemat, {"fs": 1.0}) + opaque(b"t", b"table"))


@pytest.mark.parametrize(
    "content",
    [mat73(y=Y), json.dumps({"y": {"re": Y.real.tolist(), "im": Y.imag.tolist()}})],
    ids=["7.3", "json"],
)
def test_a_variable_with_two_fields_goes_by_its_own_name(content):
    np.testing.assert_array_equal(read(content, variable="y"), Y)


@pytest.mark.parametrize(
    ("content", "size", "guess"),
    [
        (saved(np.save, noise((20, M))), 20, "each column for a snapshot.*'ula8'"),
        (saved(np.save, Y[0].reshape(2, 4)), M, "2 transmitters of 4 receivers"),
        (FORMS["read as unsigned"], M, "read as unsigned"),
        (pd.Series(Y[0]).iloc[::-1].to_csv(), M, "puts the rows in the order"),
        (saved(np.save, (WHOLE / 10).round() + 2048 + 2048j), M, "around 2048"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_guess_is_stated(content, size, guess):
    (note,) = read_capture(encoded(content), size).notes
    assert re.search(guess, note)


@pytest.mark.parametrize("layout", [None, "rows", "columns"])
@pytest.mark.parametrize(
    "save",
    [
        lambda r: saved(np.save, r),
        lambda r: pd.DataFrame(r).to_csv(),
        lambda r: saved(np.save, [r, r, r]),
    ],
)
def test_a_covariance_matrix_is_refused(save, layout):
    with pytest.raises(InputError, match="covariance"):
        read(save(Y.T @ Y.conj()), layout=layout)


def test_unsigned_samples_with_an_offset_need_a_word():
    content = saved(np.save, (pairs(WHOLE) + 2**15).astype(np.uint16))
    with pytest.raises(InputError, match="unsigned=offset"):
        read(content)
    np.testing.assert_array_equal(read(content, unsigned="offset"), WHOLE)


@pytest.mark.parametrize("name", ["complex64", "int16-iq", "int16-qi"])
def test_raw_blocks(name):
    parts = [WHOLE.real, WHOLE.imag][:: -1 if name == "int16-qi" else 1]
    content = np.hstack(parts).astype("<f4" if name == "complex64" else "<i2").tobytes()
    np.testing.assert_array_equal(read(content, sample_format=name, iq="blocks"), WHOLE)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (saved(np.save, Y), {"iq": "blocks"}),
        (saved(np.save, Y), {"decimal": "comma"}),
        (saved(np.save, Y), {"variable": "y"}),
        (saved(np.save, Y), {"unsigned": "wrapped"}),
        (saved(np.save, Y), {"file_channels": 12}),
        (iq_frame(Y).to_csv(), {"iq": "blocks"}),
        (iq_frame(Y).to_csv(), {"iq": "real"}),
        (iq_frame(Y).to_csv(), {"variable": "y"}),
        (long_frame(Y).to_csv(), {"layout": "tx-rx"}),
        (Y.tobytes(), {"sample_format": "complex128", "layout": "columns"}),
        (Y.tobytes(), {"sample_format": "complex128", "iq": "real"}),
        (FORMS["version 4"], {"sample_format": "int16-iq"}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_an_option_that_cannot_be_applied_is_refused(content, options):
    with pytest.raises(InputError, match=list(options)[-1]):
        read(content, **options)


@pytest.mark.parametrize("lanes", [2, 4])
def test_a_capture_cards_file_is_pointed_to_points(lanes):
    echo = np.exp(0.9j * np.arange(128)) * tones(20, 1, np.arange(4))[:, None]
    chirps = 500 * echo + noise((32, 4, 128), 400)
    groups = (chirps if lanes == 2 else chirps.swapaxes(1, 2)).reshape(-1, lanes)
    content = np.hstack([groups.real, groups.imag]).astype("<i2").tobytes()
    with pytest.raises(InputError, match=r"looks like a DCA1000 capture.*thadmm points"):
        read(content)
    believed = read_capture(content, M, ReadOptions(sample_format="int16-iq"))
    assert len(believed) == len(content) // (4 * M) and "thadmm points" in believed.notes[0]


@pytest.mark.parametrize("angle", [0, 20, -47])
def test_a_stream_of_snapshots_is_not_taken_for_a_capture_cards(angle):
    y = (
        500 * tones(angle, 1, np.arange(M)) * np.exp(0.3j * np.arange(2048))[:, None]
        + noise((2048, M), 400)
    ).round()
    np.testing.assert_array_equal(
        read(pairs(y).astype("<i2").tobytes(), sample_format="int16-iq"), y
    )


SETTINGS = {"model": "ula8", "mirror": True, "fov_deg": [-30, 40], "max_targets": 2}
SAVED = {
    "request": json.dumps(SETTINGS | {"snapshots": pairs(Y).tolist()}),
    "requests": "\n".join(json.dumps(SETTINGS | {"snapshot": y}) for y in pairs(Y).tolist()),
    "nested": json.dumps({"options": SETTINGS, "y": pairs(Y).tolist()}),
    "npz": saved(np.savez, y=Y, **SETTINGS),
    "mat": saved(scipy.io.savemat, {"y": Y} | SETTINGS | {"max_targets": 2.0}),
    "struct": saved(scipy.io.savemat, {"s": {"y": Y} | SETTINGS}),
    "comments": "# model: ula8\n# mirror = true, max_targets = 2\n# fov_deg: -30, 40\n"
    + table(Y, str),
    "titles": "Model;ula8\nMirror;yes\nmax targets;2\nfov_deg;[-30, 40]\n"
    + iq_frame(Y).to_csv(sep=";"),
    "columns": iq_frame(Y).assign(**SETTINGS | {"fov_deg": "-30,40"}).to_csv(),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_settings_fill_in_for_the_callers(form):
    file = open_capture(encoded(SAVED[form]), given=dict.fromkeys(SETTINGS) | {"max_targets": 1})
    assert file.settings == SETTINGS | {"max_targets": 1}
    capture = file.snapshots(M)
    np.testing.assert_allclose(capture.read(), Y)
    assert {
        "takes mirror=true from the file",
        "holds max_targets=2, which gives way to yours",
    } < set(capture.notes)
    assert {"model": capture.model} | capture.options == SETTINGS


def test_saved_settings_that_cannot_be_used():
    def settings(*requests):
        lines = (json.dumps(request | {"snapshot": pairs(Y[0]).tolist()}) for request in requests)
        return open_capture("\n".join(lines).encode(), given={"mirror": None, "calibration": None})

    with pytest.raises(InputError, match=r"mirror.*differs from row to row"):
        settings({"mirror": True}, {})
    with pytest.raises(InputError, match=r"mirror.*true or false"):
        settings({"mirror": "left"})
    file = settings({"calibration": str(ROOT / "tests/core/calibration-v1.json"), "miror": True})
    assert file.settings == {}
    assert "'miror' is no option" in file.snapshots(M).notes[0]
    assert "is not followed" in file.snapshots(M).notes[1]


def test_a_capture_may_be_named_like_an_option():
    np.testing.assert_array_equal(read(saved(np.savez, calibration=Y, fs=1.0)), Y)


@pytest.mark.parametrize(
    "save",
    [
        lambda y: saved(np.save, y),
        lambda y: iq_frame(y).to_csv(),
        lambda y: json.dumps(pairs(y).tolist()),
    ],
)
def test_an_ignored_channel_may_be_missing(save):
    y = np.where(np.arange(M) == 2, complex(np.nan, np.nan), Y)
    file = open_capture(encoded(save(y)), ReadOptions())
    np.testing.assert_allclose(file.snapshots(M, ignore_channels=[2]).read(), y)
    with pytest.raises(InputError, match="NaN in channel 2"):
        file.snapshots(M, ignore_channels=[3]).read()


def test_the_core_names_no_flag():
    sources = (ROOT / "core/thadmm/captures").glob("*.py")
    assert [path.name for path in sources if re.search(" --[a-z]", path.read_text())] == []
