"""A test for first-order multipath: an echo that goes out one way and comes back another.

Beside a wall, one echo leaves towards the target and returns by the wall, and another does the
reverse. Both paths are equally long and equally strong, so one cell holds

    y = x1 t(d1) r(d2) + x2 t(d2) r(d1),    |x1| = |x2|

with t and r the steering vectors of the transmitters and of the receivers. That is no plane wave, so
the estimator explains it by several false targets. Here this model is fitted too, and their costs are
compared. See Zheng and others, "Detection of ghost targets for automotive radar in the presence of
multipath", IEEE Trans. SP, 2024.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from thadmm.arrays.beamformer import energies
from thadmm.arrays.steering import phasors, plane_waves
from thadmm.support import simd
from thadmm.support.jit import kernel
from thadmm.support.simd import SINGLES, load, singles, spread, store
from thadmm_radar.antennas import Antennas
from thadmm_radar.processing.angles import Fits
from thadmm_radar.processing.cells import Cells, Extractor, Reals
from thadmm_radar.processing.costs import Costs

Singles = NDArray[np.float32]
Waves = NDArray[np.complex64]

# The model costs as two targets do and a little more, in penalties and in noise powers, since it can
# be just those two. Set on simulated pairs and triples, of which under 0.003 then pass for multipath.
_OWN_COST, _NOISE_MARGIN = 2.05, 1.0
# Phase errors of 30 degrees leave a lone target this share of its cell: exp(-0.52^2).
_ALONE = 0.75
# In penalties: the most that it may leave beside the noise, as for the estimator's status "ok".
_MOST_LEFT = 4.0
# The search's grid, and the share of a cell that its nearest point can miss: (pi / bins)^2 / 12 along
# each of two axes, at most. Its few elevations lie about the horizon, where walls put their echoes.
_BINS_PER_BEAM, _GRID_LOSS, _ELEVATIONS, _HIGHEST_SINE = 3, 0.18, 5, 0.6
# The receivers' beam towards either path holds half of the cell, less the grid's loss and the noise.
_LEAST_BEAM = 0.3
# Gauss-Newton steps, and the longest in direction sines, which is about half a chip's beam width.
_STEPS, _LONGEST_STEP = 2, 0.15
# Keeps the equations regular where the two paths coincide.
_RIDGE = 1e-3


def multipath_cells(
    cells: Cells, fits: Fits, costs: Costs, tested: NDArray[np.intp], extractor: Extractor
) -> NDArray[np.intp]:
    """Those of the `tested` cells that two crossed paths explain, and better than their targets."""
    antennas, gains = extractor.antennas, extractor.gains
    energy, noise, penalty = costs.energy[tested], costs.noise[tested], costs.penalty[tested]
    most = (costs.lowest[tested] - _OWN_COST) * penalty - _NOISE_MARGIN * cells.noise_power[tested]
    most = np.minimum(most, noise + _MOST_LEFT * penalty)
    if min(antennas.tdm_slots, antennas.receivers) < 2 or not (most > 0).any():
        return tested[:0]
    y = cells.snapshots[tested[:, None], antennas.channels] * gains.model_signs
    y, most = (y / np.sqrt(energy)[:, None]).astype(np.complex64), most / energy
    matrices = y.reshape(len(y), antennas.tdm_slots, -1)
    # Two paths make a matrix of rank two. One target on uneven channels makes one of rank one, and
    # the model could mimic that.
    powers = np.linalg.eigvalsh(matrices @ matrices.conj().mT)
    strongest = np.abs(fits.amplitudes[tested, 0]) ** 2 * gains.live.sum()
    alone = (powers[:, -2] * energy < penalty) & (strongest > _ALONE * energy)
    rows = np.flatnonzero((powers[:, :-2].sum(axis=1) < most) & ~alone)
    model = _crossed_paths(antennas)
    sines, shares = model.search(matrices[rows])
    near = 1 - shares - _GRID_LOSS < most[rows]
    if len(rows := rows[near]):
        rows = rows[model.residuals(y[rows], sines[near], extractor) < most[rows]]
    return tested[rows]


class _CrossedPaths:
    """The model on one array. Its parameters are the sines of d1 and then of d2, one or two each."""

    def __init__(self, antennas: Antennas) -> None:
        tx, rx = (one / antennas.profile.wavelength_m for one in (antennas.tx_m, antennas.rx_m))
        extent = np.ptp(tx + rx, axis=0)
        self._axes = axes = 1 + bool(extent[1])
        # (paths, parameters, channels): the phase per unit of each sine.
        slopes = [np.hstack([a[:, :axes], b[:, :axes]]).T for a, b in ((tx, rx), (rx, tx))]
        self._slopes = (-2 * np.pi * np.array(slopes)).astype(np.float32)
        columns, rows = np.ceil(_BINS_PER_BEAM * (2 * extent + 1)).astype(int)
        self._u = _centres(simd.padded(int(columns), SINGLES))
        self._w = _centres(rows if axes > 1 else 1)
        self._w = self._w[np.abs(self._w) < min(_HIGHEST_SINE, _ELEVATIONS / rows)]
        grid = np.stack(np.meshgrid(self._u, self._w), axis=-1)
        t, r = (
            plane_waves(places, grid, single=True).mT / np.sqrt(len(places))
            for places in (tx[:: antennas.receivers], rx[: antennas.receivers])
        )
        r = r if np.ptp(rx[:, 1]) else r[:1]  # Level receivers see every elevation alike.
        overlaps = (t[0].T @ t[0].conj()) * (r[0].conj().T @ r[0])
        self._tables = [
            np.ascontiguousarray([a.real, a.imag], np.float32) for a in (t, r, overlaps)
        ]

    def search(self, matrices: Waves) -> tuple[Singles, Reals]:
        """The best grid point for each (transmitters, receivers) of unit energy, and its share."""
        best, shares = np.zeros((len(matrices), 3), np.intp), np.zeros(len(matrices))
        room = np.empty((2, matrices.shape[1], len(self._u)), np.float32)
        t, r, overlaps = self._tables
        _best_pairs(matrices.view(np.float32), t, r, overlaps, room, best, shares)
        w, first, second = self._w[best[:, 0]], self._u[best[:, 1]], self._u[best[:, 2]]
        sines = [first, w, second, w] if self._axes > 1 else [first, second]
        return np.array(sines, np.float32).T, shares

    def residuals(self, y: Waves, sines: Singles, extractor: Extractor) -> Reals:
        """The energy that the model leaves, after Gauss-Newton steps from these `sines`."""
        live = extractor.gains.live
        weights, count = (live / np.sqrt(live.sum())).astype(np.float32), sines.shape[1]
        for step in range(_STEPS + 1):
            a = phasors(sines @ self._slopes) * weights
            if extractor.gains.response:
                a *= self._measured(sines, extractor)
            beams, overlap = np.sum(a.conj() * y, axis=2), np.sum(a[0].conj() * a[1], axis=1)
            apart = 1 + _RIDGE - np.abs(overlap) ** 2
            x = (beams - np.array([overlap, overlap.conj()]) * beams[::-1]) / apart
            echoes = x[..., None] * a
            left = y - echoes[0] - echoes[1]
            if step < _STEPS:
                turns = 1j * np.sum(echoes[:, :, None] * self._slopes[:, None], axis=0)
                columns = [turns, a.swapaxes(0, 1), 1j * a.swapaxes(0, 1), left[:, None]]
                jacobian = np.ascontiguousarray(np.hstack(columns)).view(np.float32)
                system = jacobian[:, :-1] @ jacobian.mT
                normal = system[..., :-1] + _RIDGE * np.eye(count + 4)
                move = np.linalg.solve(normal, system[..., -1:])[:, :count, 0]
                sines = sines + move.clip(-_LONGEST_STEP, _LONGEST_STEP).astype(np.float32)
        # The second term is what it costs to make the two sizes equal.
        return energies(left) + (np.abs(x[0]) - np.abs(x[1])) ** 2 * apart / 2

    def _measured(self, sines: Singles, extractor: Extractor) -> Waves:
        """(2, B, channels): each path's measured response, as the transmitters' times the receivers'."""
        pairs = np.zeros((2, len(sines), 2))
        pairs[..., : self._axes] = np.hsplit(sines, 2)
        factors = extractor.factors(pairs).reshape(2, len(sines), extractor.antennas.tdm_slots, -1)
        both = factors.mean(axis=3, keepdims=True) * factors[::-1].mean(axis=2, keepdims=True)
        both = both.reshape(2, len(sines), -1)
        return np.asarray(both / np.sqrt(energies(both) / both.shape[2])[..., None], np.complex64)


_crossed_paths = lru_cache(maxsize=8)(_CrossedPaths)


def _centres(count: int) -> Reals:
    return (2 * np.arange(count) + 1) / count - 1


@kernel
def _best_pairs(
    y: Singles,
    t: Singles,
    r: Singles,
    overlaps: Singles,
    z: Singles,
    best: NDArray[np.intp],
    shares: Reals,
) -> None:
    """Each cell's best elevation and two azimuths, by what both paths' beams a and b hold together:

        (|a|^2 + |b|^2 - 2 Re(conj(a) overlap b)) / (1 - |overlap|^2)

    `t` and `r` are (parts, elevations, antennas, azimuths), and `z` takes the receivers' beams.
    """
    _, elevations, transmitters, azimuths = t.shape
    for cell in range(len(y)):
        for e in range(elevations):
            for p in range(transmitters * (e < r.shape[1])):
                for j in range(0, azimuths, SINGLES):
                    re = im = singles(0)
                    for q in range(r.shape[2]):
                        c, s = spread(y, (cell, p, 2 * q)), spread(y, (cell, p, 2 * q + 1))
                        u, v = load(r, (0, e, q, j)), load(r, (1, e, q, j))
                        re, im = re + c * u - s * v, im + c * v + s * u
                    store(z, (0, p, j), re)
                    store(z, (1, p, j), im)
            for i in range(azimuths):
                beam = np.float32(0)
                for p in range(transmitters):
                    beam += z[0, p, i] ** 2 + z[1, p, i] ** 2
                for j in range(0, i * (beam > _LEAST_BEAM), SINGLES):
                    a_re = a_im = b_re = b_im = singles(0)
                    for p in range(transmitters):
                        c, s = spread(t, (0, e, p, i)), spread(t, (1, e, p, i))
                        u, v = load(z, (0, p, j)), load(z, (1, p, j))
                        a_re, a_im = a_re + c * u - s * v, a_im + c * v + s * u
                        c, s = spread(z, (0, p, i)), spread(z, (1, p, i))
                        u, v = load(t, (0, e, p, j)), load(t, (1, e, p, j))
                        b_re, b_im = b_re + c * u - s * v, b_im + c * v + s * u
                    c, s = load(overlaps, (0, i, j)), load(overlaps, (1, i, j))
                    both = c * (a_re * b_re + a_im * b_im) - s * (a_re * b_im - a_im * b_re)
                    total = a_re * a_re + a_im * a_im + b_re * b_re + b_im * b_im - both - both
                    share = total / (singles(1 + _RIDGE) - c * c - s * s)
                    top = simd.largest(share)
                    if top > shares[cell]:
                        lane = simd.lowest_bit(simd.above(singles(top), share) ^ 0xFF)
                        shares[cell], best[cell, 0], best[cell, 1], best[cell, 2] = (
                            top,
                            e,
                            i,
                            j + lane,
                        )
