"""Which method gives the search its initial peaks: the fused network, any other spectrum, or none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.grid import Grid
from thadmm.errors import InputError
from thadmm.fit.initial_peaks import BEAMFORMER, DEFERRED, FUSED, GIVEN, NO_PEAKS, Start
from thadmm.models.layers import Layers
from thadmm.spectra.fused import weights_of
from thadmm.spectra.planes import layout_of, planes_hold

# Snapshots of unit energy, as (B, M, 2) pairs, to spectra (B, N).
Spectrum = Callable[[NDArray[np.float32]], NDArray[np.complex64]]

_DEFERRED = Start.new(kind=DEFERRED)


@dataclass(frozen=True)
class Initialiser:
    """A method as the kernels read it. Each runs only on the rows that the greedy pass leaves open.

    `start` runs inside the kernel, unless `spectrum` computes the spectra outside it. `given` is
    the record that goes with spectra from outside.
    """

    start: Sequence[Start]
    given: Sequence[Start]
    spectrum: Spectrum | None = None

    @classmethod
    def fused(cls, layers: Layers) -> "Initialiser":
        """The network, inside the kernel."""
        grid = layers.distinct.grid
        return cls(
            Start.new(kind=FUSED, layout=layout_of(grid), network=weights_of(layers)), _given(grid)
        )

    @classmethod
    def computed(cls, grid: Grid, spectrum: Spectrum) -> "Initialiser":
        """Any method's spectra on `grid`."""
        return cls(_DEFERRED, _given(grid), spectrum)

    @classmethod
    def beamformer(cls, grid: Grid) -> "Initialiser":
        """The snapshot's own beams. It has no spectrum to report."""
        return cls(Start.new(kind=BEAMFORMER), _given(grid))

    @classmethod
    def no_peaks(cls, grid: Grid) -> "Initialiser":
        """No peaks, which leaves the greedy search. It has no spectrum to report."""
        return cls(Start.new(kind=NO_PEAKS), _given(grid))


def _given(grid: Grid) -> Sequence[Start]:
    grid.check_limits()
    if not planes_hold(grid):
        raise InputError(f"a grid of {grid.rows} rows needs more than {grid.columns} columns")
    return Start.new(kind=GIVEN, layout=layout_of(grid))
