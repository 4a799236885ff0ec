"""Labels decide the order of the channels, however they are spelled, counted and laid out."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.capture_forms import M, Y, iq_frame, read, table
from tests.support import noise, pairs, saved
from thadmm import InputError, read_capture

SHUFFLED = [3, 0, 6, 1, 7, 2, 5, 4]
NAMES = [
    "tx{t}_rx{r}",
    "RX{r}TX{t}",
    "Tx {t} - Rx {r}",
    "T{t}R{r}",
    "r{r}_t{t}",
    "receiver {r} transmitter {t}",
    "ch{m}",
    "Channel #{m}",
    "ANT{m:02}",
    "virt[{m}]",
    "RX{m}",
    "y({m})",
]


def names(pattern, base):
    return [pattern.format(t=m // 4 + base, r=m % 4 + base, m=m + base) for m in range(M)]


def long_table(y, base=1):
    snapshot, m = np.indices(y.shape).reshape(2, -1)
    keys = {"frame": snapshot, "tx": m // 4 + base, "rx": m % 4 + base}
    return pd.DataFrame(keys | {"I": y.real.ravel(), "Q": y.imag.ravel()})


def split(y, labels):
    parts = {"re": y.real, "im": y.imag}
    return {f"{n}_{part}": parts[part][:, m] for m, n in labels for part in ("im", "re")}


# Each takes the snapshots, and (channel, name) in the order in which the file is to have them.
LAYOUTS = {
    "header": lambda y, labels: pd.DataFrame({n: y[:, m] for m, n in labels}).to_csv(index=False),
    "header of I and Q": lambda y, labels: pd.DataFrame(split(y, labels)).to_csv(sep=";"),
    "rows": lambda y, labels: pd.DataFrame({n: y[:, m] for m, n in labels}).T.to_csv(),
    "bare rows": lambda y, labels: pd.DataFrame({n: y[:, m] for m, n in labels}).T.to_csv(
        header=False
    ),
    "rows of I and Q": lambda y, labels: pd.DataFrame(split(y, labels)).T.to_csv(),
    "long": lambda y, labels: pd.DataFrame(
        [(n, b, y[b, m].real, y[b, m].imag) for m, n in labels for b in range(len(y))],
        columns=["Antenna", "snapshot", "I", "Q"],
    ).to_csv(index=False),
    "two header rows": lambda y, labels: "\n".join(
        [
            ",".join(f"{n}," for _, n in labels),
            ",".join(["I,Q"] * M),
            table(pairs(y[:, [m for m, _ in labels]]).reshape(len(y), -1), repr),
        ]
    ),
    "npz": lambda y, labels: saved(np.savez, **{n: y[:, m] for m, n in labels}),
    "json": lambda y, labels: json.dumps({n: pairs(y[:, m]).tolist() for m, n in labels}),
    "json lines": lambda y, labels: "\n".join(
        json.dumps({n: {"re": row[m].real, "im": row[m].imag} for m, n in labels}) for row in y
    ),
    "json records": lambda y, labels: json.dumps(
        [{"channel": n, "samples": pairs(y[:, m]).tolist()} for m, n in labels]
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=25)
@given(
    pattern=st.sampled_from(NAMES),
    base=st.sampled_from([0, 1]),
    order=st.permutations(range(M)),
    rows=st.sampled_from([1, 2, 3, 4]),
)
def test_named_channels_in_any_order(layout, pattern, base, order, rows):
    y, named = noise((rows, M)), names(pattern, base)
    np.testing.assert_allclose(read(LAYOUTS[layout](y, [(m, named[m]) for m in order])), y)


@given(
    columns=st.permutations(["frame", "tx", "rx", "I", "Q"]),
    spelling=st.sampled_from(
        [("tx", "rx"), ("Transmitter", "Receiver"), ("TX #", "RX #"), ("txIdx", "rx_ant")]
    ),
    by=st.sampled_from([["frame", "rx"], ["rx", "tx", "frame"], ["frame", "I"]]),
    base=st.sampled_from([0, 1]),
    form=st.sampled_from(["csv", "records", "list", "split", "npz", "mat"]),
)
def test_a_row_per_transmitter_and_receiver(columns, spelling, by, base, form):
    frame = long_table(Y, base).sort_values(by)[columns]
    frame = frame.rename(columns=dict(zip(["tx", "rx"], spelling, strict=True)))
    arrays = {name: frame[name].to_numpy() for name in frame}
    content = {
        "csv": frame.to_csv,
        "npz": lambda: saved(np.savez, **arrays),
        "mat": lambda: saved(scipy.io.savemat, arrays),
    }.get(form, lambda: json.dumps(frame.to_dict(form)))()
    np.testing.assert_allclose(read(content), Y)


@pytest.mark.parametrize(
    "head", ["Ch #", "#", "", "channel no.", "Element", "idx", "n", "Kanal", "port"]
)
def test_numbered_rows(head):
    rows = "".join(f"{m + 1},{Y[0, m].real},{Y[0, m].imag}\n" for m in SHUFFLED)
    np.testing.assert_array_equal(read(f"{head},I,Q\n{rows}"), Y[:1])
    np.testing.assert_array_equal(read(f"# {head or 'ch'},I,Q\n{rows}"), Y[:1])
    np.testing.assert_array_equal(read(rows), Y[:1])


GRID = pd.DataFrame(Y[0].reshape(2, 4), ["TX1", "TX2"], ["RX1", "RX2", "RX3", "RX4"])
LEVELS = pd.MultiIndex.from_product([[1, 2], [1, 2, 3, 4]], names=["tx", "rx"])
CUBE = Y.reshape(3, 2, 4)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (GRID.iloc[::-1, ::-1].to_csv(), Y[:1]),
        (GRID.T.iloc[::-1].to_csv(), Y[:1]),
        (GRID.to_csv(index=False), Y[:1]),
        (pd.DataFrame(Y, columns=LEVELS).iloc[:, SHUFFLED].to_csv(), Y),
        (pd.DataFrame(Y, columns=LEVELS).swaplevel(axis=1).sort_index(axis=1).to_csv(), Y),
        (pd.DataFrame(Y, columns=LEVELS).rename_axis("frame").iloc[:, ::-1].to_csv(), Y),
        (pd.DataFrame(Y, columns=LEVELS).iloc[:, ::-1].to_csv(index=False), Y),
        (pd.DataFrame(Y.T, LEVELS).iloc[SHUFFLED].to_csv(), Y),
        ("TX2,,,,TX1,,,\n" + "RX1,RX2,RX3,RX4," * 2 + "\n" + table(np.roll(Y, 4, 1), str), Y),
        (
            "channel,7,6,5,4,3,2,1,0\nI,"
            + table(Y[:1, ::-1].real, repr)
            + "Q,"
            + table(Y[:1, ::-1].imag, repr),
            Y[:1],
        ),
        (pd.DataFrame(Y).iloc[:, ::-1].to_csv(index=False), Y),
        (pd.DataFrame(Y).iloc[:, SHUFFLED].to_csv(), Y),
        (pd.Series(Y[0]).iloc[::-1].to_csv(), Y[:1]),
        (pd.DataFrame(Y).iloc[::-1].to_csv(), Y[::-1]),
        (
            long_table(Y[:1])[["rx", "tx", "I", "Q"]]
            .iloc[SHUFFLED]
            .to_csv(header=False, index=False),
            Y[:1],
        ),
        (
            "TX,RX,I,Q\n"
            + "".join(f"TX{m // 4},RX{m % 4},{Y[0, m].real},{Y[0, m].imag}\n" for m in SHUFFLED),
            Y[:1],
        ),
        ("".join(f"TX{m // 4},RX{m % 4},{Y[0, m]}\n" for m in SHUFFLED), Y[:1]),
        (pd.DataFrame(Y, columns=np.arange(-4, 4) / 2).iloc[:, ::-1].to_csv(index=False), Y),
        (pd.DataFrame(Y, columns=list("ABCDEFGH")).iloc[:, SHUFFLED].to_csv(), Y),
        (pd.DataFrame(Y.T, LEVELS.to_flat_index()).iloc[SHUFFLED].to_csv(), Y),
        (pd.DataFrame(Y.T, names("{t}/{r}", 1)).rename_axis("pair").iloc[::-1].to_csv(), Y),
        (long_table(Y).rename(columns={"tx": "chirp"}).sort_values("rx").to_csv(), Y),
        (long_table(Y).drop(columns=["tx", "rx"]).to_csv(), Y),
        (json.dumps(iq_frame(noise((M, M))).to_dict()), noise((M, M))),
        (saved(np.save, CUBE[0]), Y[:1]),
        (saved(np.save, CUBE[0].T), Y[:1]),
        (saved(np.save, pairs(CUBE[0])), Y[:1]),
        (saved(np.save, noise((5, 2, 4))), noise((5, M))),
        (saved(scipy.io.savemat, {"y": noise((5, 2, 4)).T}), noise((5, M))),
        (saved(np.savez, tx2=CUBE[:, 1], tx1=CUBE[:, 0]), Y),
        (saved(np.savez, y=Y[:, SHUFFLED], channels=SHUFFLED), Y),
        (saved(np.savez, y=Y[:2], tx=[2, 0], rx=[0, 1, 2, 3]), Y[:2]),
        (
            saved(np.savez, y=Y.T[SHUFFLED], tx=np.array(SHUFFLED) // 4, rx=np.array(SHUFFLED) % 4),
            Y,
        ),
        (json.dumps([{"tx": t, "values": pairs(CUBE[0, t]).tolist()} for t in (1, 0)]), Y[:1]),
        (
            json.dumps(
                {f"rx{r}": {f"tx{t}": str(CUBE[0, t, r]) for t in (1, 0)} for r in range(4)}
            ),
            Y[:1],
        ),
        (json.dumps({str(m): pairs(Y[0, m]).tolist() for m in SHUFFLED}), Y[:1]),
        (json.dumps([[{"ch": m, "i": z[m].real, "q": z[m].imag} for m in SHUFFLED] for z in Y]), Y),
    ],
    ids=lambda value: repr(value[:24]) if isinstance(value, str) else "",
)
def test_other_arrangements(content, expected):
    np.testing.assert_allclose(read(content), expected)


LEVEL = {"db": 20 * np.log10(np.abs(Y[0])), "linear": np.abs(Y[0]), "power": np.abs(Y[0]) ** 2}


@pytest.mark.parametrize(
    ("level", "unit", "phase", "per_turn"),
    [
        ("level_db", "db", "phase_deg", 360),
        ("Magnitude (dB)", "db", "Phase (°)", 360),
        ("Power [dBm]", "db", "Angle [rad]", 2 * np.pi),
        ("magdB", "db", "phaseRad", 2 * np.pi),
        ("dBFS", "db", "degrees", 360),
        ("S21(DB)", "db", "S21(DEG)", 360),
        ("Amp", "linear", "PhaseDeg", 360),
        ("abs", "linear", "arg_radians", 2 * np.pi),
        ("|y|", "linear", "phase y / pi", 2),
        ("amplitude (V)", "linear", "phase (cycles)", 1),
        ("power_linear", "power", "phase_mrad", 2000 * np.pi),
        ("Power (mW)", "power", "Phase in degrees", 360),
    ],
)
def test_polar_values_in_stated_units(level, unit, phase, per_turn):
    columns = {phase: np.angle(Y[0]) / (2 * np.pi) * per_turn, level: LEVEL[unit]}
    frame = pd.DataFrame(columns)
    for content in frame.to_csv(index=False), frame.iloc[::-1].to_csv(), saved(np.savez, **columns):
        np.testing.assert_allclose(read(content), Y[:1])


def test_polar_values_wide_and_with_a_row_of_units():
    wide = {
        f"ch{m}_{name}": f(Y[:, m])
        for m in SHUFFLED
        for name, f in [("mag", abs), ("phase_rad", np.angle)]
    }
    np.testing.assert_allclose(read(pd.DataFrame(wide).to_csv()), Y)
    rows = table(np.c_[LEVEL["db"], np.angle(Y[0], deg=True)], repr)
    np.testing.assert_allclose(read(f"Level,Phase\ndB,deg\n{rows}"), Y[:1])
    np.testing.assert_allclose(read(f"# level [dB]  phase [deg]\n{rows}"), Y[:1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (long_table(Y).drop(index=10).to_csv(index=False), "does not have each channel once"),
        ("ch,I,Q\n" + "".join(f"{m},1,2\n" for m in [0, 1, 2, 3, 4, 5, 6, 6]), "each channel once"),
        (
            ",I,Q\n#REF!,1,2\n" + "".join(f"{6 - m},1,{m}\n" for m in range(7)),
            "row 2.*numbers the rows",
        ),
        ("level_db,phase\n" + "1,0.5\n" * M, "'phase' states no unit"),
        ("power,phase_deg\n" + "1,0.5\n" * M, "'power' states no unit"),
        ("amplitude,phase_deg\n" + "-3,0.5\n" * M, "negative"),
        ("I0,Q0,I1\n" + "1,2,3\n" * M, "'I1' has no partner"),
    ],
    ids=lambda value: value[:16],
)
def test_labels_that_do_not_add_up(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_square_of_transmitters_and_receivers_needs_its_layout():
    y = noise((4, 4))
    with pytest.raises(InputError, match="layout=tx-rx or layout=rx-tx"):
        read_capture(saved(np.save, y), 16)
