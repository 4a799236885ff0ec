"""Velocity unfolding: a test of the hypotheses for a TDM radar's ambiguous speed.

Speeds that differ by a span fall in one Doppler bin, but leave different phase steps between the
transmitters (Roos and others, "Enhancement of Doppler unambiguity for chirp-sequence modulated
TDM-MIMO radars", 2018). A wrong step leaves no plane wave, so the estimator needs more targets to
explain the cell, or cannot. A step can also pass for two close targets, or for another elevation, so
the slowest speed is kept unless another is clearly better.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.beamformer import energies
from thadmm_radar.processing import tdm
from thadmm_radar.processing.angles import Fits
from thadmm_radar.processing.cells import DETECTION_THRESHOLD, Cells, Extractor, Reals
from thadmm_radar.processing.detection import Detections
from thadmm_radar.processing.range_doppler import RangeDoppler
from thadmm_radar.processing.targets import Targets

# No faster speed is believed that needs more targets than this.
MOST_TARGETS = 2
# Nearly all that lies within this many bins of zero Doppler stands still.
STILL_BINS = 0.5
# The penalties by which a faster speed must win, per target. It is under 1 so that one fast target
# beats two slow ones that mimic it. Near the noise such a pair is no rarity, so noise powers are added.
_MARGIN, _NOISE_MARGIN = 0.75, 3.0
# Wherever an array can tell, one target at a wrong speed leaves more of its cell than this.
_SETTLED_DB = -15.0
# A cascade has eleven other speeds. Its beams tell them apart well, so only the likeliest are fitted.
_MOST_TRIES = 3
# The fit may explain this share of a cell more than the beamformer's one wave does.
_BEAM_LOSS = 0.02


def unfold(
    slow: Targets,
    spectra: RangeDoppler,
    found: Detections,
    cells: Cells,
    fits: Fits,
    extractor: Extractor,
    estimate: Callable[[Cells], Fits],
) -> Targets:
    """The `slow` targets of the `fits`, or those of `estimate` at a faster speed where that wins."""
    unsettled = (fits.counts != 1) | ~(fits.residual_db < _SETTLED_DB)
    if not unsettled.any():
        return slow
    test = _AmbiguityTest(cells, fits, found.doppler_bins, extractor)
    if not len(doubtful := np.flatnonzero(unsettled & test.doubtful())):
        return slow
    tries, shares = other_speeds(spectra, found[doubtful], extractor)
    if not (promising := test.promising(doubtful, shares)).any():
        return slow
    owners, tries = doubtful[promising.nonzero()[0]], tries[promising.ravel()]
    fast_fits = estimate(extractor.cells(spectra, tries))
    won, fast = test.winners(fast_fits, owners), Targets.of(tries, fast_fits)
    fast = replace(fast, cell=owners[fast.cell])[won[fast.cell]]
    return Targets.joined([slow[~np.isin(slow.cell, fast.cell)], fast])


def other_speeds(
    spectra: RangeDoppler, found: Detections, extractor: Extractor
) -> tuple[Detections, Reals]:
    """Each detection at its other speeds, and (detections, speeds): one wave's share there."""
    bins = tdm.aliases(found.doppler_bins, len(spectra.power), extractor.antennas.tdm_slots)
    tries = replace(found[np.indices(bins.shape)[0].ravel()], doppler_bins=bins.ravel())
    shares = extractor.one_wave_shares(extractor.read(spectra, tries)[0], tries.range_bins)
    return tries, shares.reshape(bins.shape)


class _AmbiguityTest:
    """Compares the fits of B cells by residual energy, in model-order penalties, plus their order."""

    def __init__(self, cells: Cells, fits: Fits, doppler_bins: Reals, extractor: Extractor) -> None:
        gains, noise = extractor.gains, cells.noise_power
        self.energy, self.noise = energies(cells.snapshots), gains.live.sum() * noise
        array_error = 10 ** (gains.array_error_db / 10) * self.energy
        self.penalty = np.maximum(DETECTION_THRESHOLD * noise, array_error)
        self.prior = _NOISE_MARGIN * noise / self.penalty + (np.abs(doppler_bins) < STILL_BINS)
        self.slow_costs = self._costs(fits, slice(None))

    def doubtful(self) -> NDArray[np.bool_]:
        """The cells that another speed could explain better, leaving nothing but noise."""
        return self.slow_costs > 1 + self.noise / (2 * self.penalty) + self._margin(1, slice(None))

    def promising(self, cells: NDArray[np.intp], shares: Reals) -> NDArray[np.bool_]:
        """Which tries can win, from the (cells, tries) shares of their strongest beams.

        Fitting a cell at a wrong speed is slow, since no few targets explain it.
        """
        rows = cells[:, None]
        energy = self.energy[rows] / self.penalty[rows]
        alone = energy * (1 - shares) + 1 + self._margin(1, rows)
        at_best = np.minimum(alone - energy * _BEAM_LOSS, 2 + self._margin(2, rows))
        likely = shares >= np.sort(shares)[:, -_MOST_TRIES:][:, :1]
        to_beat = np.minimum(self.slow_costs[rows], alone.min(axis=1, keepdims=True))
        return likely & (at_best <= to_beat)

    def winners(self, fast: Fits, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        """The rows of `fast` that beat their `cells`. A cell's rows are in order of speed."""
        tried = self._costs(fast, cells) + self._margin(fast.counts, cells)
        tried[(np.asarray(fast.status) != "ok") | (fast.counts == 0)] = np.inf
        best = self.slow_costs.copy()
        np.minimum.at(best, cells, tried)
        # Of tries that are about as good as the best, the slowest wins.
        good = np.flatnonzero((tried <= best[cells] + 0.1) & (tried < self.slow_costs[cells]))
        won = np.zeros(len(cells), np.bool_)
        won[good[np.unique(cells[good], return_index=True)[1]]] = True
        return won

    def _costs(self, fits: Fits, cells: Any) -> Reals:
        residual = self.energy[cells] * 10 ** (np.fmin(fits.residual_db, 0) / 10)
        return residual / self.penalty[cells] + fits.counts

    def _margin(self, targets: Any, cells: Any) -> Reals:
        return _MARGIN * targets + self.prior[cells]
