"""Random places for the targets of simulated scenes."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.linear import LinearArray
from thadmm.arrays.planar import Array, PlanarArray
from thadmm.errors import InputError

Law = Literal["uniform", "paper"]

# On a plane, a target that has found no free place after this many draws never will. Chosen, for time.
_DRAWS = 2000


def place_targets(
    array: Array,
    counts: NDArray[np.int64],
    most: int,
    separation: float | None,
    law: Law,
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    """Frequencies for (B, 1) `counts` of targets, padded with NaN to `most` per scene."""
    laws = ("uniform", "paper") if isinstance(array, LinearArray) else ("uniform",)
    if law not in laws:
        raise InputError(f"`law` must be {' or '.join(map(repr, laws))}, not {law!r}")
    if isinstance(array, PlanarArray):
        return _on_a_plane(array, counts, most, 0.5 if separation is None else separation, rng)
    span = 2 * array.max_frequency
    gap = span / (3 * array.size) if separation is None else separation
    if not 0 <= gap * most < span:
        raise _too_many(most, f"{gap:.3g} apart in a field {span:.3g} wide")
    draws = rng.random((len(counts), most))
    present = np.arange(most) < counts
    if law == "paper":
        offsets = _crowded_offsets(draws, counts, span, gap)
    else:
        offsets = _uniform_offsets(np.where(present, draws, np.nan), counts, array, gap, rng)
    return np.where(present, offsets - span / 2, np.nan)


def _too_many(most: int, distance: str) -> InputError:
    return InputError(
        f"{most} targets cannot keep {distance}; ask for fewer targets or a smaller separation"
    )


def _on_a_plane(
    array: PlanarArray,
    counts: NDArray[np.int64],
    most: int,
    beams: float,
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    """Each target is drawn again until it is visible and clear of the earlier ones."""
    edges = np.array([axis.max_frequency for axis in array.axes])
    widths = np.array([axis.rayleigh_width for axis in array.axes])
    periods = np.array([axis.period or 1e9 * array.spacing for axis in array.axes])
    f = np.full((len(counts), most, 2), np.nan)
    for k in range(most):
        waiting = np.flatnonzero(counts > k)
        for _ in range(_DRAWS):
            f[waiting, k] = rng.uniform(-edges, edges, (len(waiting), 2))
            gaps = f[waiting, :k] - f[waiting, k, None]
            gaps -= periods * np.rint(gaps / periods)
            close = (np.linalg.norm(gaps / widths, axis=2) < beams).any(axis=1)
            waiting = waiting[close | (np.linalg.norm(f[waiting, k], axis=1) > array.spacing)]
            if not len(waiting):
                break
        else:
            raise _too_many(most, f"{beams:.3g} beam widths apart in this field")
    return f


def _uniform_offsets(
    draws: NDArray[np.float64],
    counts: NDArray[np.int64],
    array: LinearArray,
    gap: float,
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    """Sorted uniform points in the room that the gaps leave, with the gaps put back in."""
    span = 2 * array.max_frequency
    gaps = gap * np.arange(draws.shape[1])
    if span == array.period:
        # On a circle: pin one target, spread the others, then turn the whole scene.
        draws[:, :1] = 0
        offsets = np.sort(draws, axis=1) * (span - counts * gap) + gaps
        return np.asarray((offsets + span * rng.random(counts.shape)) % span)
    length = min(span, (array.period or np.inf) - gap)
    offsets = np.sort(draws, axis=1) * (length - (counts - 1) * gap) + gaps
    return np.asarray(offsets + (span - length) / 2)


def _crowded_offsets(
    draws: NDArray[np.float64], counts: NDArray[np.int64], span: float, gap: float
) -> NDArray[np.float64]:
    """Each target takes a uniform share of the room that the ones below it left."""
    used = 1 - np.cumprod(1 - draws, axis=1)
    return np.asarray(used * (span - (counts - 1) * gap) + gap * np.arange(draws.shape[1]))
