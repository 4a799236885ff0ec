"""The memory that the kernels work in: fixed-size records, allocated once per thread.

Inside the fit a snapshot has unit energy, and positions are measured from the array's centre.
"""

from typing import Any

import numpy as np

from thadmm.support.jit import kernel

MAX_TARGETS = 32
MAX_CHANNELS = 1000
MAX_BINS = 8192
MAX_PEAKS = 48

# No count is decided by what lies under this share of the energy (-110 dB): rounding errors do.
RESIDUAL_FLOOR = 1e-11

Record = Any
Array = Any

_K, _M = MAX_TARGETS, MAX_CHANNELS

SOLUTION = np.dtype(
    [
        ("count", np.int64),
        ("rss", np.float64),  # residual energy
        ("cost", np.float64),  # log(rss) and the penalties of `count` targets
        ("f", np.float64, _K),
        ("x", np.complex128, _K),
        ("worth", np.float64, _K),  # the growth of rss if this target were left out
        ("r_re", np.float64, _M),
        ("r_im", np.float64, _M),
    ],
    align=True,
)

WORKSPACE = np.dtype(
    [
        # The array and the search's settings.
        ("channels", np.int64),
        ("positions", np.float64, _M),
        ("centre", np.float64),
        ("spacing", np.float64),
        ("period", np.float64),  # 0 if the response does not repeat
        ("width", np.float64),  # Rayleigh width
        ("bins", np.int64),
        ("expected", np.int64),  # the most targets in the model's training scenes
        ("capacity", np.int64),  # the most targets in a fit
        ("restarts", np.int64),
        ("patience", np.int64),
        ("slack", np.float64),
        # One snapshot.
        ("y_re", np.float64, _M),
        ("y_im", np.float64, _M),
        ("penalty", np.float64, _K + 1),  # penalty[k] is the price of k targets
        ("work", np.int64),  # least-squares fits so far
        ("peak_count", np.int64),
        ("peak_bin", np.int64, MAX_PEAKS),
        ("peak_power", np.float64, MAX_PEAKS),
        ("peak_f", np.float64, MAX_PEAKS),
        ("peak_score", np.float64, MAX_PEAKS),
        # The last least-squares fit. Q is diag(positions).
        ("a_re", np.float64, (_K, _M)),
        ("a_im", np.float64, (_K, _M)),
        ("chol", np.complex128, (_K, _K + 1)),  # L L^H = A^H A, with 1 / L[k, k] on the diagonal
        ("first", np.complex128, (_K, _K + 1)),  # [j, i] is a_i^H Q a_j
        ("second", np.complex128, (_K, _K + 1)),  # [i, j] is a_i^H Q^2 a_j, for j <= i
        ("gradient", np.float64, _K),
        ("hessian", np.float64, (_K, _K + 1)),
        # Scratch.
        ("factor", np.float64, (_K, _K + 1)),
        ("step", np.float64, _K),
        ("previous", np.float64, _K),
        ("column", np.complex128, _K),
        ("variance", np.float64, _K),
        ("order", np.int64, _K),
        ("sums", np.float32, (4, MAX_BINS // 2 + 24)),
        ("power", np.float32, MAX_BINS + 2),
        ("maxima", np.int32, MAX_BINS // 2 + 2),
    ],
    align=True,
)


@kernel
def copy_solution(w: Record, source: Record, target: Record) -> None:
    """Copy the part of a solution that is in use."""
    target.count, target.rss, target.cost = source.count, source.rss, source.cost
    for k in range(source.count):
        target.f[k], target.x[k], target.worth[k] = source.f[k], source.x[k], source.worth[k]
    for m in range(w.channels):
        target.r_re[m], target.r_im[m] = source.r_re[m], source.r_im[m]


@kernel
def wrap(w: Record, f: float) -> float:
    """The alias of a frequency, or of a difference of two, that is closest to zero."""
    return f - w.period * np.rint(f / w.period) if w.period > 0 else f


@kernel
def squared(z: complex) -> float:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag
