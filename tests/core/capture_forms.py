"""The ways in which snapshots get saved, for the tests of the reader."""

import io
import json

import h5py
import numpy as np
import pandas as pd
import scipy.io

from tests.support import SLA20, noise, pairs, saved
from thadmm import ReadOptions, read_capture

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
