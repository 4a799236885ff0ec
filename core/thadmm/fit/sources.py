"""Where the fit's starting peaks come from: the fused network, another method's spectra, or none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.grid import Grid
from thadmm.errors import InputError
from thadmm.fit.starts import BEAMFORMER, FUSED, GIVEN, NOWHERE, Start
from thadmm.models.layers import Layers
from thadmm.spectra.fused import weights_of
from thadmm.spectra.planes import layout_of, planes_hold

# Snapshots of unit energy, as (B, M, 2) pairs, to spectra (B, N).
Spectrum = Callable[[NDArray[np.float32]], NDArray[np.complex64]]


@dataclass(frozen=True)
class Source:
    """`start` is what the kernel reads, and `given` the same for spectra that were computed before.

    A `spectrum` is computed for every row. The kernel's own sources run only where they are needed.
    """

    start: Sequence[Start]
    given: Sequence[Start]
    spectrum: Spectrum | None = None

    @classmethod
    def fused(cls, layers: Layers) -> "Source":
        """The network, inside the kernel."""
        grid = layers.places.grid
        return cls(
            Start.new(kind=FUSED, layout=layout_of(grid), network=weights_of(layers)), _given(grid)
        )

    @classmethod
    def computed(cls, grid: Grid, spectrum: Spectrum) -> "Source":
        """Any method's spectra on `grid`."""
        given = _given(grid)
        return cls(given, given, spectrum)

    @classmethod
    def beamformer(cls, grid: Grid) -> "Source":
        """The snapshot's own beams. It has no spectrum to report."""
        return cls(Start.new(kind=BEAMFORMER), _given(grid))

    @classmethod
    def nowhere(cls, grid: Grid) -> "Source":
        """No peaks, which leaves the greedy search. It has no spectrum to report."""
        return cls(Start.new(kind=NOWHERE), _given(grid))


def _given(grid: Grid) -> Sequence[Start]:
    grid.check_limits()
    if not planes_hold(grid):
        raise InputError(f"a grid of {grid.rows} rows needs more than {grid.columns} columns")
    return Start.new(kind=GIVEN, layout=layout_of(grid))
