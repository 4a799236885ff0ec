import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.core.capture_forms import BINARY, TEXT, M, Y, iq_frame, read, table
from tests.support import SLA20, noise, pairs, saved
from thadmm import InputError, ReadOptions, read_capture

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


@pytest.mark.slow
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
        (saved(np.save, SQUARE), "layout", {"layout": "columns"}, SQUARE.T),
        (saved(np.save, Y.ravel()), "layout", {"layout": "rows"}, Y),
        (table(pairs(Y).reshape(3, -1), repr), "iq=alternating", {"iq": "alternating"}, Y),
        (table(np.c_[Y.real, Y.imag], repr), "iq=alternating", {"iq": "blocks"}, Y),
        (saved(np.save, Y.real), "iq=real", {"iq": "real"}, Y.real),
        (Y.tobytes(), "sample_format", {"sample_format": "complex128"}, Y),
        (saved(np.savez, a=Y, b=2 * Y), "variable.*'a'.*'b'", {"variable": "b"}, 2 * Y),
        (
            saved(np.save, WIDE),
            "channels picks",
            {"channels": tuple(range(11, 3, -1))},
            WIDE[:, :3:-1],
        ),
        ("I;Q\n" + "1,234;567\n" * M, "decimal=point", {"decimal": "point"}, [[1234 + 567j] * M]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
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
    with pytest.raises(InputError, match="file_channels"):
        read(content, channels=tuple(range(M)), **options)
    picked = read(content, channels=tuple(range(M)), file_channels=12, **options)
    np.testing.assert_array_equal(picked, WIDE[:2, :M])


def test_a_real_table_that_fits_by_chance_is_not_taken_for_samples():
    content = saved(np.savez, y=WIDE, positions=np.ones((M, 2)))
    with pytest.raises(InputError, match="variable"):
        read(content)
    np.testing.assert_array_equal(read(content, channels=tuple(range(M))), WIDE[:, :M])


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
