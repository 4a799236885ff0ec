"""A network for any array at once: plain ADMM, with weights that follow from the geometry."""

from dataclasses import dataclass

import numpy as np

from thadmm.arrays.grid import Grid
from thadmm.arrays.planar import Array, coordinates
from thadmm.models.description import Description
from thadmm.models.layers import Layers

# Chosen: a peak is then at most a tenth of a beam width off, well within reach of the fit.
BINS_PER_BEAM = 5
# For `Layers.untrained`. Set on crowded scenes of sparse and filled lines; `thadmm evaluate --suite starts`
# repeats that search for one model.
ADMM_THRESHOLD, ADMM_PENALTY = 0.6, 1 / 256


def usual_targets(array: Array) -> int:
    """The most targets that one snapshot of this array usually tells apart.

    Each takes 1 + D / 2 complex numbers, and together they may take 0.6 of the distinct positions, as
    8 targets do on `sla20`. The limit of 16 is half of what the fit can hold.
    """
    distinct = len(np.unique(coordinates(array), axis=0))
    return min(16, max(1, round(distinct * 0.6 / (1 + len(array.axes) / 2))))


def usual_depth(array: Array) -> int:
    """A sparse array's side lobes take more layers to clear than a filled one's, as in the recipes."""
    along = array.axes[0]
    half_waves = 2 * along.aperture * along.spacing
    return 8 if len(np.unique(along.positions)) > 0.8 * half_waves else 14


@dataclass(frozen=True)
class Untrained:
    """Plain ADMM, which stands in for a `Network` in `Estimator.for_array`.

    It has no graph, so only the fused engine runs it.

    Examples
    --------
    >>> from thadmm import LinearArray
    >>> Untrained.for_array(LinearArray.uniform(8)).description.network
    'untrained'
    """

    description: Description

    @classmethod
    def for_array(cls, array: Array, max_targets: int | None = None) -> "Untrained":
        """On a grid that covers the field of view of `array`, for up to `max_targets`."""
        grid = Grid.covering(array, BINS_PER_BEAM)
        most = max_targets or usual_targets(array)
        return cls(Description(grid, "untrained", usual_depth(array), 1.0, most, {}))

    def layers(self) -> Layers:
        """The weights.

        :meta private:
        """
        about = self.description
        return Layers.untrained(about.grid, about.layers, ADMM_THRESHOLD, ADMM_PENALTY)
