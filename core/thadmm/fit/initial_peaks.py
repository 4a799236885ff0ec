"""Initial estimates for the search: the peaks of the network's spectrum, another's, or the beams."""

import math

import numpy as np
from numpy.typing import NDArray

from thadmm.fit.beamformer import form_beams
from thadmm.fit.channels import Channels
from thadmm.fit.geometry import MAX_TARGETS, Geometry, wrap
from thadmm.fit.least_squares import SNAPSHOT, Solution
from thadmm.fit.search import SAME_LOBE
from thadmm.fit.stepwise import Workspace, clear
from thadmm.spectra.fused import State, Weights, run_layers
from thadmm.spectra.peaks import MAX_PEAKS, Peaks, pick_peaks, plane_index
from thadmm.spectra.planes import GridLayout, Planes
from thadmm.support.jit import inlined, inner
from thadmm.support.records import Record
from thadmm.support.simd import SINGLES, load, root, singles, store

# Where the peaks come from. With DEFERRED, a row that needs them is only marked; Python then
# computes the spectra of the marked rows, and GIVEN finishes those rows.
FUSED, DEFERRED, GIVEN, BEAMFORMER, NO_PEAKS = range(5)

Spectra = NDArray[np.complex64]


class Start(Record):
    """A source of peaks, of one of those kinds. `layout` is the grid of its spectra."""

    kind: int
    layout: GridLayout
    network: Weights


@inner
def _pick(array: Geometry, layout: GridLayout, planes: Planes, limit: int, peaks: Peaks) -> None:
    """The peaks of `planes.magnitudes`, with their frequencies in beam widths."""
    pick_peaks(layout, planes.magnitudes, limit, peaks)
    for k in range(peaks.count):
        for d in range(2):
            peaks.f[d, k] = wrap(array, d, peaks.f[d, k] * array.aperture[d])


@inner
def beam_peaks(array: Geometry, limit: int, workspace: Workspace, peaks: Peaks) -> None:
    """The peaks of the snapshot's own beams."""
    layout, magnitudes = array.beams.layout, workspace.planes.magnitudes
    clear(array, workspace, workspace.trial)
    form_beams(array, workspace.trial, workspace.planes)
    for at in range(0, layout.rows * layout.stride, SINGLES):
        store(magnitudes, at, root(load(magnitudes, at)))
    _pick(array, layout, workspace.planes, limit, peaks)


@inlined
def network_peaks(
    array: Geometry,
    start: Start,
    channels: Channels,
    limit: int,
    workspace: Workspace,
    state: State,
    peaks: Peaks,
) -> None:
    """Run the fused network on the solver's snapshot, for the peaks of its spectrum."""
    layout, planes = start.layout, workspace.planes
    y = workspace.solver.steering[SNAPSHOT]
    run_layers(start.network, y, channels.indices, channels.live, state, planes)
    for at in range(0, layout.rows * layout.stride, SINGLES):
        store(planes.magnitudes, at, singles(0))
    side = state.newest
    for i in range(state.counts[side]):
        at = plane_index(layout, state.rows[side, i], state.columns[side, i])
        planes.magnitudes[at] = math.sqrt(state.re[side, i] ** 2 + state.im[side, i] ** 2)
    _pick(array, layout, planes, limit, peaks)


@inner
def given_peaks(
    array: Geometry, layout: GridLayout, spectrum: Spectra, limit: int, planes: Planes, peaks: Peaks
) -> None:
    """The peaks of a spectrum that was computed before."""
    for row in range(layout.rows):
        for column in range(layout.columns):
            value, at = spectrum[row * layout.columns + column], plane_index(layout, row, column)
            planes.magnitudes[at] = math.sqrt(value.real**2 + value.imag**2)
    _pick(array, layout, planes, limit, peaks)


@inner
def merge_peaks(array: Geometry, more: Peaks, peaks: Peaks) -> None:
    """Add `more` to `peaks`, scaled so that the highest of each weigh the same."""
    count, scale = peaks.count, peaks.mass[0] / more.mass[0] if peaks.count else 1.0
    for j in range(more.count):
        for k in range(count):
            fx = wrap(array, 0, peaks.f[0, k] - more.f[0, j])
            fz = wrap(array, 1, peaks.f[1, k] - more.f[1, j])
            if fx * fx + fz * fz <= SAME_LOBE**2:
                peaks.mass[k] += scale * more.mass[j]
                break
        else:
            if peaks.count < MAX_PEAKS:
                new, peaks.count = peaks.count, peaks.count + 1
                peaks.mass[new] = scale * more.mass[j]
                peaks.f[0, new], peaks.f[1, new] = more.f[0, j], more.f[1, j]


@inner
def take_peaks(
    array: Geometry, layout: GridLayout, spectrum: Spectra, peaks: Peaks, s: Solution
) -> None:
    """Make each peak a target as it stands on the grid, leaving out the bins of aliases."""
    for n in peaks.bins[: peaks.count]:
        row, column = divmod(n, layout.columns)
        fx = (column / layout.columns - 0.5) * layout.spans[0] * array.aperture[0]
        fz = (row / layout.rows - 0.5) * layout.spans[1] * array.aperture[1]
        own = s.count < MAX_TARGETS
        for d, f in enumerate((fx, fz)):
            own &= array.period[d] == 0 or -array.period[d] <= 2 * f + 1e-9 < array.period[d]
        if own:
            turn = 2 * math.pi * (array.centre[0] * fx + array.centre[1] * fz)
            s.f[0, s.count], s.f[1, s.count] = fx, fz
            s.x[s.count] = spectrum[n] * complex(math.cos(turn), math.sin(turn))
            s.count += 1
