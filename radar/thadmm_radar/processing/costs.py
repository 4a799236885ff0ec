"""The estimator's penalised cost, by which other explanations of a cell are compared with its fit."""

from typing import Any

import numpy as np

from thadmm.arrays.beamformer import energies
from thadmm_radar.gains import ChannelGains
from thadmm_radar.processing.angles import Fits
from thadmm_radar.processing.cells import DETECTION_THRESHOLD, Cells, Reals


class Costs:
    """For B cells. A cost is the number of targets, plus the energy that they leave, in penalties.

    `energy` is each cell's, and `noise` the noise's part of it. The `penalty` is what one target
    must explain. `lowest` is the cost of the explanation that stands, at first that of the `fits`.
    """

    def __init__(self, cells: Cells, fits: Fits, gains: ChannelGains) -> None:
        self.energy, self.noise = energies(cells.snapshots), gains.live.sum() * cells.noise_power
        array_error = 10 ** (gains.array_error_db / 10) * self.energy
        self.penalty = np.maximum(DETECTION_THRESHOLD * cells.noise_power, array_error)
        self.lowest = self.of(fits, slice(None))

    def of(self, fits: Fits, cells: Any) -> Reals:
        """The costs of fits to these `cells`, one for each."""
        residual = self.energy[cells] * 10 ** (np.fmin(fits.residual_db, 0) / 10)
        return residual / self.penalty[cells] + fits.counts
