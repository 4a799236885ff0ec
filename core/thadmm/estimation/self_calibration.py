"""Each channel's gain from the targets that happen to be in view, at unknown angles.

Whatever the gains, the ratio of two cells that hold one target each is a plane wave. That picks
such cells, and gives a start. Directions and gains are then fitted by alternating least
squares (Weiss and Friedlander, "Eigenstructure methods for direction finding with sensor gain and
phase uncertainties", 1990).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm.arrays.beamformer import Beamformer, energies
from thadmm.arrays.calibration import checked_snapshots, live_array
from thadmm.arrays.dead_channels import find_dead, name_antennas, receivers_of
from thadmm.arrays.gains import USUAL_ARRAY_ERROR_DB, Calibration, decibels
from thadmm.arrays.planar import Array
from thadmm.arrays.steering import Complex, Floats
from thadmm.errors import InputError
from thadmm.estimation.estimator import Estimator
from thadmm.estimation.options import Options
from thadmm.estimation.snapshots import as_numbers

# A weaker cell's noise is as large as errors of 15 degrees.
LEAST_SNR_DB = 12
# The snapshots that are looked at, the strong ones that are kept, those tried as the start, and
# those that judge it. These and the turns below were chosen to bound the time.
MOST_ROWS, MOST_CELLS, _STARTS, _VOTERS = 4096, 256, 16, 96
_TURNS, _FOLDS = 6, 4
# One wave leaves no more of a lone target than this share, for coupling and the antennas'
# patterns, and this many times the noise. OpenRadar's lone movers leave 0.01 to 0.05 uncalibrated.
_LONE_SHARE, _LONE_NOISE = 0.03, 1.5
# An array is right if one wave leaves this multiple of the noise, plus this share (1 degree) for
# the near field. Both were chosen.
_RIGHT_NOISE, _RIGHT_SHARE = 1.25, 3e-4
# Cells within this many beam widths may be one object, so they never check each other. Chosen.
_SAME_DIRECTION_BEAMS = 0.4
# On cells that were left out, the gains must divide the residual by this: twice, if there are only
# two directions, since those agree by chance more easily. Chosen, as 3 dB.
_LEAST_IMPROVEMENT = 2.0
# Gains that leave one wave in this share of the cells cannot spoil more than they mend. Chosen.
_SAFE_LONE_SHARE = 0.7
# No cell counts as less noisy than this share, so that one strong cell does not decide. Chosen.
_LEAST_NOISE_SHARE = 3e-3
# The array error covers this share of the cells. They were picked for fitting well, so it is
# doubled, and has a floor. All three were chosen.
_COVERED_SHARE, _ERROR_FACTOR, _LEAST_ERROR_DB = 0.9, 2.0, -30.0
# The highest of n beams of noise holds about ln(n) + 0.6 noise powers, and a grid has some 100.
_NOISE_BEAM = 5.0
# Signs that gains are a rigid group of targets, set on simulated pairs and triples against errors
# per antenna and per channel. A second wave leaves this share of what one does, or of what lies
# outside rank one; a third leaves that share.
_PAIR_OF_ONE_WAVE, _PAIR_OF_RANK, _TRIPLE_OF_RANK = 0.05, 0.25, 0.1
# A group changes the magnitudes too: they hold this share of the error, or more.
_GROUP_MAGNITUDES = 0.2


@dataclass(frozen=True, eq=False)
class GainFit:
    """A calibration, and the evidence for it from the lone targets, which lie in so many `directions`.

    `before` and `after` are the shares of each one's energy that one wave leaves: as it came, and
    under the gains of other directions.
    """

    calibration: Calibration
    before: Floats
    after: Floats
    directions: int


def self_calibrate(
    array: Array,
    snapshots: ArrayLike,
    noise_power: ArrayLike,
    receivers: int | None = None,
    *,
    ignore_channels: Iterable[int] | None = None,
) -> Calibration:
    """Find each channel's gain and phase from cells whose angles nobody knows.

    It needs cells of 12 dB or more that hold one target each, at least a beam width apart; 60 mixed
    cells are plenty. A phase ramp across the array looks like a turn of it and cannot be found, so
    the array points where it did before.

    Parameters
    ----------
    array : LinearArray or PlanarArray
    snapshots : complex array_like of shape (B, M)
        Of very many, a bounded number is used, drawn from all of them.
    noise_power : float or array_like of shape (B,)
        Per channel.
    receivers : int, optional
        Channels per transmitter, which helps to pick the cells. By default the positions tell.
    ignore_channels : iterable of int, optional
        Channels to record as dead, whatever they hold.

    Returns
    -------
    Calibration

    Raises
    ------
    InputError
        If the cells cannot show the gains, or the gains do not explain other cells clearly better
        than none, as on an array that is right already, or they look like a group of targets that
        move together. The message says which.

    Examples
    --------
    >>> import numpy as np
    >>> from thadmm import LinearArray, simulate
    >>> scenes = simulate(LinearArray.uniform(8), 60, targets=1, snr_db=30, seed=0)
    >>> gains = np.exp(1j * np.radians([0, 20, -20, 0, 0, -20, 20, 0]))
    >>> found = self_calibrate(LinearArray.uniform(8), gains * scenes.snapshots, scenes.noise_power)
    >>> bool(abs(found.gains - gains).max() < 0.02)
    True
    """
    return fit_gains(array, snapshots, noise_power, receivers, ignore_channels).calibration


def fit_gains(
    array: Array,
    snapshots: ArrayLike,
    noise_power: ArrayLike,
    receivers: int | None,
    ignore_channels: Iterable[int] | None,
) -> GainFit:
    """`self_calibrate`, with its evidence."""
    given, options = np.atleast_2d(as_numbers(snapshots)), Options.parse(noise_power=noise_power)
    if options.noise_power is None:
        raise InputError("self-calibration needs `noise_power`, to tell the strong cells")
    options.check_rows(len(given))
    rows = drawn(len(given), MOST_ROWS)
    y, ignored = checked_snapshots(array, given[rows], ignore_channels, receivers)
    noise = np.broadcast_to(options.noise_powers, len(given))[rows] * np.sum(~ignored) / energies(y)
    strong = np.flatnonzero(noise <= 10 ** (-LEAST_SNR_DB / 10))
    strong = strong[drawn(len(strong), MOST_CELLS)]
    if len(strong) < 2:
        raise declined(
            f"it needs two or more cells of {LEAST_SNR_DB} dB over the noise, "
            f"but there {'is one' if len(strong) else 'are none'}"
        )
    y, noise = (y / np.sqrt(energies(y))[:, None])[strong] * array.signs, noise[strong]
    dead = ignored.copy()
    power = np.mean(np.abs(y[:, ~ignored]) ** 2, axis=0) - noise.mean() / np.sum(~ignored)
    dead[~ignored] = find_dead(np.sqrt(np.maximum(power, 0)), None)
    receivers = receivers or receivers_of(array)
    cells = _Cells(Beamformer(live_array(array, dead), ratios=True), y[:, ~dead], noise)
    needed = not (dead & ~ignored).any()  # Dead channels are worth a calibration in any case.
    best = noise <= np.median(noise)
    left = np.median(cells.lone(np.ones(1, np.complex128))[1][best] / (noise[best] + _RIGHT_SHARE))
    if needed and left < _RIGHT_NOISE:
        raise declined("the array needs none, as its channels match within the noise")
    found = cells.fitted(cells.start(np.argsort(outside_rank_one(y, receivers) + noise)))
    found = found / cells.beams.steering(cells.beams.strongest(found[None])[0])[0]
    antennas = name_antennas(dead & ~ignored, receivers)
    try:
        residual_db, error_db, evidence = _validate(cells, found, needed=needed)
    except InputError as error:
        if needed:
            raise
        # A pair of targets can cancel in a channel too, so the user must say that it is dead.
        channels = ",".join(map(str, np.flatnonzero(dead)))
        raise InputError(
            f"{error.marked}. Some channels look dead; `ignore_channels={channels}` leaves them out"
        ) from None
    gains = np.ones(array.size, np.complex128)
    gains[~dead] = found * np.exp(-1j * np.angle(found.sum())) / np.abs(found).mean()
    if needed and _is_group(cells.beams.array, found, _live_table(gains, dead, receivers)):
        raise declined(
            "the gains that it found are the sum of a few plane waves, as targets that move "
            "together would give; move one reflector across the view"
        )
    dead_channels = tuple(np.flatnonzero(dead).tolist())
    result = Calibration(array, gains, residual_db, dead_channels, error_db, antennas, 0.0, True)
    return GainFit(result, *evidence)


def declined(reason: str) -> InputError:
    """The error that says why the array is left as it is."""
    return InputError(f"self-calibration declined: {reason}")


@dataclass(frozen=True, eq=False)
class _Cells:
    """Snapshots of the live channels, and the share of each one's energy that is noise."""

    beams: Beamformer
    y: Complex
    noise: Floats

    def lone(self, gains: Complex, noise: float = 0.0) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """One wave per cell, under gains with this noise: where, what is left, and if that is all."""
        frequencies, shares = self.beams.strongest(self.y / gains)
        return (
            frequencies,
            1 - shares,
            1 - shares < _LONE_SHARE + _LONE_NOISE * (self.noise + noise),
        )

    def start(self, likely: NDArray[np.intp]) -> Complex:
        """The cell that others agree with in the most directions, unless no gains do as well."""
        tried = {*likely[: _STARTS // 2], *drawn(len(self.y), _STARTS // 2)}
        starts = [(np.ones(self.y.shape[1], np.complex128), 0.0)]
        starts += [(self.y[n], self.noise[n]) for n in sorted(tried) if self.y[n].all()]

        rows = drawn(len(self.y), _VOTERS)
        voters = _Cells(self.beams, self.y[rows], self.noise[rows])

        def votes(start: tuple[Complex, float]) -> float:
            frequencies, _, lone = voters.lone(*start)
            groups = self.beams.directions(frequencies[lone], _SAME_DIRECTION_BEAMS)
            return np.sum(np.bincount(groups) ** 0.25)

        gains, noise = max(starts, key=votes)
        return self.updated(gains, *self.lone(gains, noise))

    def fitted(self, gains: Complex) -> Complex:
        for _ in range(_TURNS):
            gains = self.updated(gains, *self.lone(gains))
        return gains

    def updated(
        self, gains: Complex, frequencies: Floats, residuals: Floats, used: NDArray[np.bool_]
    ) -> Complex:
        """Each channel's gain by least squares. A cell that fits badly has little weight."""
        if not used.any():
            return gains
        aligned = self.y[used] * self.beams.steering(-frequencies[used])
        amplitudes = (aligned / gains).mean(axis=1)
        weights = amplitudes.conj() / (residuals[used] + np.median(residuals[used]) + 1e-9) ** 2
        return weights @ aligned / (weights @ amplitudes)


def _validate(
    cells: _Cells, gains: Complex, *, needed: bool
) -> tuple[float, float, tuple[Floats, Floats, int]]:
    """Cross-validation by direction: the residual and the array error in dB, and the evidence."""
    beams = cells.beams
    frequencies, residuals, lone = cells.lone(gains)
    y, noise = cells.y[lone], cells.noise[lone]
    before = 1 - beams.strongest(y)[1]
    if beams.distances(frequencies[lone]).max(initial=0) < 1:
        raise declined(
            "it needs lone targets a beam width apart, since in one direction a second target "
            "looks like a gain; if there are ghosts, move a reflector across the view"
        )
    groups = np.full(len(lone), -1)
    groups[lone] = beams.directions(frequencies[lone], _SAME_DIRECTION_BEAMS)
    held_out = np.empty_like(y)
    for fold in range(_FOLDS):
        out = groups % _FOLDS == fold
        others = cells.updated(gains, frequencies, residuals, lone & ~out)
        held_out[out[lone]] = y[out[lone]] / others
    frequencies, shares = beams.strongest(held_out)
    was, now = (
        np.average(x, weights=1 / (noise + _LEAST_NOISE_SHARE)) for x in (before, 1 - shares)
    )
    if needed and was + 1e-5 <= (now + 1e-5) * _LEAST_IMPROVEMENT ** (1 + (groups.max() < 2)):
        raise declined(
            f"it does not clearly help, as lone targets have a residual of "
            f"{decibels(was):.0f} dB without it, and {decibels(now):.0f} dB with it"
        )
    if needed and lone.mean() < _SAFE_LONE_SHARE and _spoils(cells, gains):
        raise declined(
            "it found gains that suit some cells and spoil more, as a pair of targets "
            "that moves together would give; move one reflector across the view"
        )
    waves = beams.steering(frequencies)
    errors = held_out - waves * (held_out * waves.conj()).mean(axis=1, keepdims=True)
    ghosts = beams.strongest(errors)[1] * (1 - shares) - _NOISE_BEAM * noise / y.shape[1]
    error_db = decibels(_ERROR_FACTOR * np.quantile(ghosts, _COVERED_SHARE))
    # No higher than the default, which would hide pairs that a perfect array shows.
    error_db = min(max(error_db, _LEAST_ERROR_DB), USUAL_ARRAY_ERROR_DB)
    return decibels(now), error_db, (before, 1 - shares, int(groups.max()) + 1)


def _spoils(cells: _Cells, gains: Complex) -> bool:
    """Whether all the cells together need more targets with the gains. A residual counts as some."""
    y = np.concatenate([cells.y / gains, cells.y])
    noise = np.tile(cells.noise, 2) * energies(y) / y.shape[1]
    frame = _estimator(cells.beams.array).estimate_batch(y, noise_power=noise, max_evaluations=12)
    needed = frame.counts + 10 ** ((frame.residual_db - USUAL_ARRAY_ERROR_DB) / 10)
    with_gains, without = needed.reshape(2, -1).sum(axis=1)
    return bool(with_gains > without)


@lru_cache(maxsize=4)
def _estimator(array: Array) -> Estimator:
    """Gains turn an array a little, which must not take a target over this one's horizon."""
    return Estimator.for_array(array.with_spacing(2 * array.spacing), threads=1)


def _is_group(array: Array, gains: Complex, table: Complex) -> bool:
    """Whether a few plane waves explain the live `gains` better than errors of the antennas do.

    A rigid group of targets passes the test of ratios. But each wave takes four real parameters,
    so it needs four channels to be told from chance.
    """

    def left(waves: int) -> float:
        found = _estimator(array).estimate(gains, max_targets=waves, array_error_db=-60)
        return float(10 ** (found.residual_db / 10))

    if array.size < 8:
        return False
    one, two = left(1), left(2)
    outside = outside_rank_one(table.reshape(1, -1), table.shape[1])[0]
    uneven = np.var(np.abs(gains)) / np.mean(np.abs(gains) ** 2) > _GROUP_MAGNITUDES * one
    return bool(
        (uneven and (two < _PAIR_OF_ONE_WAVE * one or outside > _LONE_SHARE))
        or two < _PAIR_OF_RANK * outside
        or (array.size >= 12 and left(3) < _TRIPLE_OF_RANK * outside)
    )


def _live_table(gains: Complex, dead: NDArray[np.bool_], receivers: int | None) -> Complex:
    """The gains by transmitter and receiver, without the dead antennas."""
    live = ~dead.reshape(-1, receivers or 1)
    return gains.reshape(live.shape)[live.any(axis=1)][:, live.any(axis=0)]


def outside_rank_one(y: Complex, receivers: int | None) -> Floats:
    """Whatever the antennas' gains, one target gives a transmitter-by-receiver matrix of rank one."""
    values = np.linalg.svd(y.reshape(len(y), -1, receivers or 1), compute_uv=False)
    return np.asarray(1 - values[:, 0] ** 2 / energies(y))


def drawn(rows: int, most: int) -> NDArray[np.intp]:
    """At most so many row numbers, at random, since an even step can keep meeting the same object."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, most), replace=False))
