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

from thadmm_radar.processing import tdm
from thadmm_radar.processing.angles import Fits
from thadmm_radar.processing.cells import Cells, Extractor, Reals
from thadmm_radar.processing.costs import Costs
from thadmm_radar.processing.detection import Detections
from thadmm_radar.processing.range_doppler import RangeDoppler
from thadmm_radar.processing.targets import Targets

# No faster speed is believed that needs more targets than this.
MOST_TARGETS = 2
# Nearly all that lies within this many bins of zero Doppler stands still.
STILL_BINS = 0.5
# The penalties by which a faster speed must win, per target. It is under 1 so that one fast target
# beats two slow ones that mimic it. Near the noise such a pair is no rarity, so noise powers are added.
# Both were chosen, and the margin was raised after a trial on OpenRadar's measured frame.
_MARGIN, _NOISE_MARGIN = 0.75, 3.0
# Wherever an array can tell, one target at a wrong speed leaves more of its cell than this. Chosen 3 dB
# over the usual array error.
_SETTLED_DB = -15.0
# A cascade has eleven other speeds. Its beams tell them apart well, so only the likeliest are fitted:
# as many as a chip with four transmitters has.
_MOST_TRIES = 3
# The fit may explain this share of a cell more than the beamformer's one wave does. Chosen as a bound.
_BEAM_LOSS = 0.02
# The stronger of two targets holds half of their energy, less what their side lobes cancel.
_LEAST_PAIR_SHARE = 0.42


def unfold(
    slow: Targets,
    spectra: RangeDoppler,
    found: Detections,
    fits: Fits,
    costs: Costs,
    extractor: Extractor,
    estimate: Callable[[Cells], Fits],
) -> Targets:
    """The `slow` targets of the `fits`, or those of `estimate` at a faster speed where that wins.

    The `costs` of such cells are lowered.
    """
    unsettled = (fits.counts != 1) | ~(fits.residual_db < _SETTLED_DB)
    if not unsettled.any():
        return slow
    test = _AmbiguityTest(costs, found.doppler_bins, extractor)
    if not len(doubtful := np.flatnonzero(unsettled & test.doubtful())):
        return slow
    bins, shares = _speeds(spectra, found[doubtful], extractor)
    promising = test.promising(doubtful, shares[:, 1:])
    # Most shoulders and still cells are clutter, which no speed explains. Their beam must grow.
    clutter = found.shoulder | (np.abs(found.doppler_bins) < STILL_BINS)
    promising &= ~clutter[doubtful, None] | (shares[:, 1:] > shares[:, :1])
    if not promising.any():
        return slow
    owners = doubtful[promising.nonzero()[0]]
    tries = replace(found[owners], doppler_bins=bins[:, 1:][promising])
    fast_fits = estimate(extractor.cells(spectra, tries))
    if not (won := test.winners(fast_fits, owners)).any():
        return slow
    fast = Targets.of(tries, fast_fits)
    costs.lowest[owners[won]] = costs.of(fast_fits, owners)[won]
    fast = replace(fast, cell=owners[fast.cell])[won[fast.cell]]
    return Targets.joined([slow[~np.isin(slow.cell, fast.cell)], fast])


def _speeds(spectra: RangeDoppler, found: Detections, extractor: Extractor) -> tuple[Reals, Reals]:
    """(detections, TDM slots): its own Doppler bin and then its aliases, and one wave's share there."""
    loops, antennas = len(spectra.power), extractor.antennas
    bins, steps = tdm.aliases(found.doppler_bins, antennas.slot_times, loops, antennas.tdm_slots)
    y = (extractor.read(spectra, found)[0][:, None] * steps).reshape(bins.size, -1)
    shares = extractor.one_wave_shares(y, found.range_bins.repeat(bins.shape[1]))
    return bins, shares.reshape(bins.shape)


class _AmbiguityTest:
    """Compares the costs of B cells at their other speeds with those at the slowest."""

    def __init__(self, costs: Costs, doppler_bins: Reals, extractor: Extractor) -> None:
        self.costs, noise_power = costs, costs.noise / extractor.gains.live.sum()
        still = np.abs(doppler_bins) < STILL_BINS
        self.prior = _NOISE_MARGIN * noise_power / costs.penalty + still

    def doubtful(self) -> NDArray[np.bool_]:
        """The cells that another speed could explain better, leaving nothing but noise."""
        at_best = 1 + self.costs.noise / (2 * self.costs.penalty) + self._margin(1, slice(None))
        return self.costs.lowest > at_best

    def promising(self, cells: NDArray[np.intp], shares: Reals) -> NDArray[np.bool_]:
        """Which tries can win, from the (cells, tries) shares of their strongest beams.

        Fitting a cell at a wrong speed is slow, since no few targets explain it.
        """
        rows = cells[:, None]
        energy = self.costs.energy[rows] / self.costs.penalty[rows]
        alone = energy * (1 - shares) + 1 + self._margin(1, rows)
        at_best = np.minimum(alone - energy * _BEAM_LOSS, 2 + self._margin(2, rows))
        likely = shares >= np.sort(shares)[:, -_MOST_TRIES:][:, :1]
        to_beat = np.minimum(self.costs.lowest[rows], alone.min(axis=1, keepdims=True))
        likely &= shares > _LEAST_PAIR_SHARE * (
            1 - self.costs.noise[rows] / self.costs.energy[rows]
        )
        return likely & (at_best <= to_beat)

    def winners(self, fast: Fits, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        """The rows of `fast` that beat their `cells`. A cell's rows are in order of speed."""
        tried = self.costs.of(fast, cells) + self._margin(fast.counts, cells)
        tried[(np.asarray(fast.status) != "ok") | (fast.counts == 0)] = np.inf
        best = self.costs.lowest.copy()
        np.minimum.at(best, cells, tried)
        # Of tries that are about as good as the best, the slowest wins.
        good = np.flatnonzero((tried <= best[cells] + 0.1) & (tried < self.costs.lowest[cells]))
        won = np.zeros(len(cells), np.bool_)
        won[good[np.unique(cells[good], return_index=True)[1]]] = True
        return won

    def _margin(self, targets: Any, cells: Any) -> Reals:
        return _MARGIN * targets + self.prior[cells]
