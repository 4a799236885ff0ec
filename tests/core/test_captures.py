import io
import json
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from tests.support import SLA20, noise, pairs, saved
from thadmm import InputError, ReadOptions, read_capture

M = 8
Y = noise((3, M))


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return read_capture(content, M, ReadOptions(**options), model="ula8").read()


def mat73(**variables):
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, y in variables.items():
            file[name] = np.rec.fromarrays([y.T.real, y.T.imag], names="real,imag")
    return b"MATLAB 7.3 MAT-file".ljust(512) + stream.getvalue()[512:]


def table(y, cell, separator=","):
    return "".join(separator.join(map(cell, row)) + "\n" for row in y.tolist())


def matlab(z):
    return f"{z.real!r} {'-' if z.imag < 0 else '+'} {abs(z.imag)!r}i"


def iq_frame(y, names=("I{}", "Q{}")):
    return pd.DataFrame(
        pairs(y).reshape(len(y), -1), columns=[n.format(m) for m in range(M) for n in names]
    )


def channel_frame(y):
    return pd.DataFrame(y).add_prefix("ch")


def long_frame(y):
    rows, channels = np.indices(y.shape).reshape(2, -1)
    return pd.DataFrame(
        {"snapshot": rows, "Channel": channels, "Real": y.real.ravel(), "Imag": y.imag.ravel()}
    )


BINARY = {
    "npy": lambda y: saved(np.save, y),
    "npy columns": lambda y: saved(np.save, y.T),
    "npy big-endian": lambda y: saved(np.save, y.astype(">c16")),
    "npy pairs": lambda y: saved(np.save, pairs(y)),
    "npz": lambda y: saved(np.savez_compressed, y=y, snr=np.ones(len(y)), name="x"),
    "npz I and Q": lambda y: saved(np.savez, I=y.real, Q=y.imag),
    "mat": lambda y: saved(scipy.io.savemat, {"y": y, "fs": 1e6, "note": "text"}),
    "mat struct": lambda y: saved(
        scipy.io.savemat, {"s": {"who": "me", "y": y.T}}, do_compression=True
    ),
    "mat 7.3": lambda y: mat73(y=y),
}
TEXT = {
    "json": lambda y: json.dumps(pairs(y).tolist(), indent=1),
    "json request": lambda y: json.dumps({"snapshots": pairs(y).tolist(), "model": "ula8"}),
    "json parts": lambda y: json.dumps({"re": y.real.tolist(), "im": y.imag.tolist()}),
    "json objects": lambda y: json.dumps(
        [[{"re": z.real, "im": z.imag} for z in row] for row in y]
    ),
    "json strings": lambda y: json.dumps([list(map(str, row)) for row in y.tolist()]),
    "json lines": lambda y: "".join(
        json.dumps({"snapshot": row}) + "\n" for row in pairs(y).tolist()
    ),
    "json lines bare": lambda y: "\n".join(map(json.dumps, pairs(y).tolist())),
    "numpy": lambda y: saved(np.savetxt, y, header="my capture").decode(),
    "numpy columns": lambda y: saved(np.savetxt, y.T, delimiter=",").decode(),
    "numpy printed": lambda y: np.array2string(y, precision=17),
    "matlab": lambda y: table(y, matlab, "   "),
    "matlab literal": lambda y: "[" + table(y, matlab, ", ").replace("\n", ";") + "]",
    "pandas": lambda y: pd.DataFrame(y).to_csv(),
    "pandas columns": lambda y: pd.DataFrame(y.T).to_csv(),
    "pandas no index": lambda y: pd.DataFrame(y).to_csv(index=False),
    "pandas no header": lambda y: pd.DataFrame(y).to_csv(header=False),
    "I and Q": lambda y: iq_frame(y).to_csv(),
    "I and Q, sorted by name": lambda y: (
        iq_frame(y, ("CH{}_RE", "ch{}_im")).sort_index(axis=1).to_csv(sep="\t")
    ),
    "I and Q in a comment": lambda y: "# " + iq_frame(y).to_csv(index=False),
    "excel": lambda y: (
        "Capture 7;;\n\n" + iq_frame(y).to_csv(sep=";", decimal=",", index=False) + ";;\n"
    ),
    "excel quoted": lambda y: iq_frame(y).to_csv(decimal=",", index=False),
    "excel complex": lambda y: table(
        y, lambda z: matlab(z).replace(" ", "").replace(".", ","), ";"
    ),
    "long": lambda y: long_frame(y).sort_values(["snapshot", "Real"]).to_csv(index=False),
    "long, by channel": lambda y: (
        long_frame(y).astype(float).sort_values(["Channel", "snapshot"]).to_csv()
    ),
    "long records": lambda y: json.dumps(
        long_frame(y).sort_values(["snapshot", "Real"]).to_dict("records")
    ),
    "json split": lambda y: json.dumps(iq_frame(y).iloc[:, ::-1].to_dict("split")),
    "json columns": lambda y: json.dumps(iq_frame(y).to_dict()),
    "json index": lambda y: json.dumps(iq_frame(y).to_dict("index")),
    "numpy with positions": lambda y: saved(np.savetxt, np.c_[SLA20[:M], y.T]).decode(),
    "channels out of order": lambda y: channel_frame(y).iloc[:, ::-1].to_csv(),
    "channels and a range": lambda y: channel_frame(y).assign(range_m=4.5).to_csv(),
}
snapshots = st.builds(
    lambda rows, exponent, seed: noise((rows, M), 10.0**exponent, seed),
    st.sampled_from([1, 2, 3, 9]),
    st.integers(-14, 14),
    st.integers(0, 99),
)


@pytest.mark.parametrize("form", BINARY)
@given(y=snapshots)
def test_binary_forms_read_back(form, y):
    np.testing.assert_array_equal(read(BINARY[form](y)), y)


@pytest.mark.parametrize("form", TEXT)
@given(
    y=snapshots,
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_text_forms_read_back(form, y, encoding, end):
    np.testing.assert_allclose(
        read(TEXT[form](y).replace("\n", end).encode(encoding)), y, rtol=1e-9
    )


@pytest.mark.parametrize(
    "head",
    [
        "",
        "I,Q\n",
        "0,1\n",
        "x,y\n",
        "% made today\nMy radar\nReal,Imaginary\n",
        "# reflector at 20 deg, run 3\n",
        "Capture at 10 deg,\n",
        "Frame,12\nI,Q\n",
    ],
)
def test_one_snapshot_as_two_columns(head):
    np.testing.assert_array_equal(read(head + table(pairs(Y[0]), repr)), Y[:1])


@pytest.mark.parametrize(
    "head",
    [
        "# imag real",
        "Q I",
        "Imag part  Real part",
        "qval,ival",
        "QData,IData",
        "imagpart,realpart",
        "Imaginärteil,Realteil",
    ],
)
def test_a_header_that_puts_q_first(head):
    np.testing.assert_array_equal(read(f"{head}\n" + table(pairs(Y[0])[:, ::-1], repr)), Y[:1])


def test_an_index_without_a_header():
    np.testing.assert_array_equal(read(table(np.c_[range(M), pairs(Y[0])], repr)), Y[:1])
    columns = pd.DataFrame(Y.view(float).T).to_csv(header=False)
    np.testing.assert_array_equal(read(columns, iq="alternating"), Y)


@pytest.mark.parametrize("index", [False, True])
def test_one_column_with_decimal_commas(index):
    text = pd.Series(Y[0].view(float)).to_csv(index=index, header=False, sep=";", decimal=",")
    np.testing.assert_array_equal(read(text, iq="alternating"), Y[:1])


def test_a_real_reference_channel_is_no_index():
    y = noise((5, M))
    y[:, 0] = [1, 2, 4, 8, 9]
    np.testing.assert_array_equal(read(table(y, str)), y)


def test_named_channels_are_never_snapshots():
    wide = noise((M, 12))
    text = channel_frame(wide).assign(range_m=4.5).iloc[:, ::-1].to_csv(index=False)
    with pytest.raises(InputError, match="12 samples"):
        read(text)
    np.testing.assert_array_equal(read(text, channels=tuple(range(M))), wide[:, :M])


def test_matlabs_common_factor():
    np.testing.assert_allclose(read("y =\n\n   1.0e+03 *\n\n" + table(Y, matlab, "  ")), 1000 * Y)


def test_a_first_sample_that_looks_like_a_header():
    assert read("0,1\n" + "5,-7\n" * 7)[0].tolist() == [1j] + [5 - 7j] * 7


def test_raw_samples():
    y = (1000 * Y).round()
    contents = {
        "complex64": y.astype("<c8"),
        "complex128": y,
        "int16-iq": pairs(y).astype("<i2"),
        "int16-qi": pairs(y)[..., ::-1].astype("<i2"),
    }
    for name, values in contents.items():
        np.testing.assert_array_equal(read(values.tobytes(), sample_format=name), y)


SQUARE, WIDE = noise((M, M)), noise((3, 12))


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        (saved(np.save, SQUARE), "--layout", {"layout": "columns"}, SQUARE.T),
        (saved(np.save, Y.ravel()), "--layout", {"layout": "rows"}, Y),
        (table(pairs(Y).reshape(3, -1), repr), "--iq", {"iq": "alternating"}, Y),
        (table(np.c_[Y.real, Y.imag], repr), "--iq", {"iq": "blocks"}, Y),
        (saved(np.save, Y.real), "--iq real", {"iq": "real"}, Y.real),
        (Y.tobytes(), "--sample-format", {"sample_format": "complex128"}, Y),
        (saved(np.savez, a=Y, b=2 * Y), "--variable.*'a'.*'b'", {"variable": "b"}, 2 * Y),
        (saved(np.save, WIDE), "--channels", {"channels": tuple(range(11, 3, -1))}, WIDE[:, :3:-1]),
        ("I;Q\n" + "1,234;567\n" * M, "--decimal", {"decimal": "point"}, [[1234 + 567j] * M]),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("--") else "",
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(content, flag, options, expected):
    with pytest.raises(InputError, match=flag):
        read(content)
    np.testing.assert_array_equal(read(content, **options), expected)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (saved(np.save, WIDE[:2].ravel()), {"layout": "rows"}),
        (WIDE[:2].tobytes(), {"sample_format": "complex128"}),
    ],
    ids=["npy", "raw"],
)
def test_picking_from_a_stream_needs_its_width(content, options):
    with pytest.raises(InputError, match="--file-channels"):
        read(content, channels=tuple(range(M)), **options)
    picked = read(content, channels=tuple(range(M)), file_channels=12, **options)
    np.testing.assert_array_equal(picked, WIDE[:2, :M])


def test_a_real_table_that_fits_by_chance_is_not_taken_for_samples():
    content = saved(np.savez, y=WIDE, positions=np.ones((M, 2)))
    with pytest.raises(InputError, match="--variable"):
        read(content)
    np.testing.assert_array_equal(read(content, channels=tuple(range(M))), WIDE[:, :M])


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
        ("Amp,PhaseDeg\n" + "1,0.5\n" * M, "magnitude and phase"),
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


def test_a_large_file_is_read_a_chunk_at_a_time(tmp_path):
    y = noise((100_000, M))
    np.save(tmp_path / "y.npy", y)
    tracemalloc.start()
    total = sum(chunk.sum() for chunk in read_capture(tmp_path / "y.npy", M).chunks(1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == pytest.approx(y.sum())
    assert peak < y.nbytes / 10


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        (iq_frame(Y).assign(range_m=4.5).to_csv().encode(), "'range_m' holds no samples"),
        (b"b,a\n" + b"1,5\n" * M, "'b' for I and 'a' for Q"),
        (saved(np.savez, cube=noise((2, 3, M)), gains=Y[0]), "variable 'gains'"),
    ],
    ids=["column", "header", "variable"],
)
def test_what_is_left_out_or_assumed_is_said(content, remark):
    (note,) = read_capture(content, M).notes
    assert remark in note


def test_the_public_captures_open_as_they_are(measured, cascade):
    picked = read_capture(
        measured / "cascade_two_targets/realData_demo.mat", 20, ReadOptions(channels=tuple(SLA20))
    )
    np.testing.assert_array_equal(picked.read()[0], cascade[SLA20])
    assert len(read_capture(measured / "openradar/snapshots.npz", 8)) == 36
