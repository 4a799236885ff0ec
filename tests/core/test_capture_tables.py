import numpy as np
import pandas as pd
import pytest

from tests.core.capture_forms import M, Y, channel_frame, matlab, read, table
from tests.support import noise, pairs
from thadmm import InputError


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
