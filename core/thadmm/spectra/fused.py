"""The network in one kernel. `thadmm.models.layers` has its equations.

z has few bins that are not zero, so it is kept as a list, and A z visits only those. The dual
variable v enters only as A v, and A A^H r follows from the solve's own equation.
"""

import math
from typing import Any

import numpy as np

from thadmm.arrays.grid import COLUMN_STEP, MAX_BINS, MAX_CHANNELS
from thadmm.models.description import NORM_LIMIT
from thadmm.models.layers import Layers, is_diagonal
from thadmm.spectra.planes import MARGIN, GridLayout, Planes, close_rows, rows_around
from thadmm.spectra.transform import Transform, transform, transform_of
from thadmm.support import simd
from thadmm.support.jit import inner
from thadmm.support.records import Complexes, Doubles, Indices, Record, Singles, Table, shaped
from thadmm.support.simd import (
    SINGLES,
    WIDE,
    load,
    load_wide,
    padded,
    singles,
    spread,
    spread_wide,
    store,
    wide,
)

# The size of a fixed table. Chosen: over four times the deepest shipped network.
MAX_LAYERS = 64
# The columns of `Weights.numbers`; taps and inhibition have three each.
_GAMMA, _MOMENTUM, _BETA, _FOLLOW, _SLOPE, _SCALE, _TAPS, _INHIBITION = 0, 1, 2, 3, 4, 5, 6, 9


class Weights(Record):
    """A network's weights, as the kernel reads them. `room` is the positions, in whole vectors."""

    transform: Transform
    channels: int
    room: int
    depth: int
    dense: bool
    position_of: Indices = shaped(MAX_CHANNELS)
    merging: Doubles = shaped(MAX_CHANNELS)
    numbers: Singles = shaped(MAX_LAYERS, 12)
    solve_at: Indices = shaped(MAX_LAYERS)
    vectors: Table  # (layers, d and alpha / d and eta / d, room)
    solves: Table  # per unique layer: (room,), or if dense (positions, real and imaginary, room)
    along: Table  # (columns, real and imaginary, room)
    up: Table  # (rows, real and imaginary, room)
    to_origin: Complexes = shaped(MAX_BINS)


class State(Record):
    """One snapshot's way through the layers. The lists hold z and the z before, turn about."""

    y: Singles = shaped(2, MAX_CHANNELS)
    az: Singles = shaped(2, MAX_CHANNELS)
    a_before: Singles = shaped(2, MAX_CHANNELS)
    av: Singles = shaped(2, MAX_CHANNELS)
    error: Singles = shaped(2, MAX_CHANNELS)
    alive: Indices = shaped(MAX_BINS // 64)  # a bit per bin
    newest: int
    counts: Indices = shaped(2)
    rows: Indices = shaped(2, MAX_BINS + 24)
    columns: Indices = shaped(2, MAX_BINS + 24)
    re: Singles = shaped(2, MAX_BINS + 80)
    im: Singles = shaped(2, MAX_BINS + 80)


def can_fuse(layers: Layers) -> bool:
    """Whether the kernel can run this network."""
    return layers.distinct.grid.columns % COLUMN_STEP == 0 and len(layers.layers) <= MAX_LAYERS


def weights_of(layers: Layers) -> dict[str, Any]:
    """The fields of `Weights`."""
    distinct, array = layers.distinct, layers.distinct.grid.array
    room, gram = padded(len(distinct), SINGLES), distinct.gram()
    dense = not is_diagonal(gram)

    def roomy(rows: Any) -> Any:
        """The last axis filled up to `room`, and complex numbers as two rows."""
        rows = np.asarray(rows)
        rows = np.stack([rows.real, rows.imag], axis=-2) if np.iscomplexobj(rows) else rows
        return np.pad(rows, [(0, 0)] * (rows.ndim - 1) + [(0, room - len(distinct))])

    unique = list({id(layer): layer for layer in layers.layers}.values())
    inverses = [layer.inverse(gram) for layer in unique]
    solves = roomy([inverse.T if dense else inverse.real for inverse in inverses])
    each = layers.layers
    return {
        "transform": transform_of(distinct),
        "channels": array.size,
        "room": room,
        "depth": len(each),
        "dense": dense,
        "position_of": distinct.of_channel,
        # The kernel takes snapshots of unit norm with the signs undone, and the layers unit RMS.
        "merging": layers.weights * array.signs * math.sqrt(array.size),
        "numbers": [
            [x.gamma, x.momentum, x.beta, x.follow, x.slope, x.scale, *x.taps, *x.inhibition]
            for x in each
        ],
        "solve_at": [unique.index(layer) * solves[0].size for layer in each],
        "vectors": roomy([[x.d, np.divide(x.alpha, x.d), np.divide(x.eta, x.d)] for x in each]),
        "solves": solves,
        "along": roomy(distinct.waves(0).T),
        "up": roomy(distinct.waves(1).T),
        "to_origin": distinct.to_origin(),
    }


@inner
def _solve(net: Weights, layer: int, state: State, planes: Planes) -> float:
    """r into `planes.values`, and A u into `state.av`. Returns rms(y - A z)."""
    gamma, momentum = spread(net.numbers, (layer, _GAMMA)), spread(net.numbers, (layer, _MOMENTUM))
    room, at, missing = net.room, 3 * layer * net.room, singles(0)
    for part in range(2):
        for p in range(0, room, SINGLES):
            y, az = load(state.y, (part, p)), load(state.az, (part, p))
            a_lead = az + momentum * (az - load(state.a_before, (part, p)))
            error = y - load(net.vectors, at + p) * (a_lead - gamma * load(state.av, (part, p)))
            missing += (y - az) * (y - az)
            store(state.a_before, (part, p), az)
            store(state.error, (part, p), error)
            store(state.av, (part, p), a_lead + error * load(net.vectors, at + room + p))
    for p in range(0, room, SINGLES):
        first = net.solve_at[layer] + p
        if net.dense:
            re = im = singles(0)
            for q in range(net.transform.positions):
                a, b = (
                    load(net.solves, first + 2 * q * room),
                    load(net.solves, first + (2 * q + 1) * room),
                )
                c, d = spread(state.error, (0, q)), spread(state.error, (1, q))
                re, im = re + (a * c - b * d), im + (a * d + b * c)
        else:
            a = load(net.solves, first)
            re, im = a * load(state.error, (0, p)), a * load(state.error, (1, p))
        eta = load(net.vectors, at + 2 * room + p)
        store(planes.values, (0, p), re)
        store(planes.values, (1, p), im)
        store(state.av, (0, p), load(state.av, (0, p)) - eta * re)
        store(state.av, (1, p), load(state.av, (1, p)) - eta * im)
    return math.sqrt(simd.total(missing) / net.transform.positions)


@inner
def _filter(layout: GridLayout, numbers: Singles, layer: int, planes: Planes) -> None:
    """mu into `planes.magnitudes`."""
    re, im = planes.re, planes.im
    close_rows(layout, re)
    close_rows(layout, im)
    near, far = spread_wide(numbers, (layer, _TAPS)), spread_wide(numbers, (layer, _TAPS + 1))
    rise, planar = spread_wide(numbers, (layer, _TAPS + 2)), layout.rows > 1
    for row in range(layout.rows):
        below, here, above = rows_around(layout, row)
        for column in range(0, layout.columns, WIDE):
            n = here + column
            a = load_wide(re, n) + near * (load_wide(re, n - 1) + load_wide(re, n + 1))
            b = load_wide(im, n) + near * (load_wide(im, n - 1) + load_wide(im, n + 1))
            a += far * (load_wide(re, n - 2) + load_wide(re, n + 2))
            b += far * (load_wide(im, n - 2) + load_wide(im, n + 2))
            if planar:
                a += rise * (load_wide(re, below + column) + load_wide(re, above + column))
                b += rise * (load_wide(im, below + column) + load_wide(im, above + column))
            store(planes.magnitudes, n, simd.root(a * a + b * b + 1e-30))
    close_rows(layout, planes.magnitudes)


@inner
def _threshold(
    layout: GridLayout, numbers: Singles, layer: int, rms: float, planes: Planes, state: State
) -> None:
    """Each bin's threshold into `planes.thresholds`, and whether mu is over it into `state.alive`."""
    mu, planar = planes.magnitudes, layout.rows > 1
    least = wide(numbers[layer, _BETA] + numbers[layer, _FOLLOW] * rms)
    near = spread_wide(numbers, (layer, _INHIBITION))
    far = spread_wide(numbers, (layer, _INHIBITION + 1))
    rise, n, bits = spread_wide(numbers, (layer, _INHIBITION + 2)), 0, 0
    for row in range(layout.rows):
        below, here, above = rows_around(layout, row)
        for column in range(0, layout.columns, WIDE):
            at = here + column
            threshold = least + near * (load_wide(mu, at - 1) + load_wide(mu, at + 1))
            threshold += far * (load_wide(mu, at - 2) + load_wide(mu, at + 2))
            if planar:
                threshold += rise * (load_wide(mu, below + column) + load_wide(mu, above + column))
            store(planes.thresholds, at, threshold)
            bits = (bits if n & 63 else 0) | simd.above(load_wide(mu, at), threshold) << (n & 63)
            state.alive[np.uint64(n >> 6)] = bits
            n += WIDE


@inner
def _gather(layout: GridLayout, numbers: Singles, layer: int, planes: Planes, state: State) -> None:
    """List the new z, in place of the oldest."""
    side, count = np.uint64(1 - state.newest), np.uint64(0)
    slope, scale, one = numbers[layer, _SLOPE], numbers[layer, _SCALE], np.float32(1)
    for word in range((layout.rows * layout.columns + 63) >> 6):
        bits = state.alive[word]
        while bits:
            n = 64 * word + simd.lowest_bit(bits)
            bits &= bits - 1
            row = np.int64(np.uint32(n) // np.uint32(layout.columns)) if layout.rows > 1 else 0
            at = np.uint64(n + (row + 1) * MARGIN)
            gain = scale * min(slope * (one - planes.thresholds[at] / planes.magnitudes[at]), one)
            state.rows[side, count], state.columns[side, count] = row, n - row * layout.columns
            state.re[side, count], state.im[side, count] = (
                gain * planes.re[at],
                gain * planes.im[at],
            )
            count += np.uint64(1)
    state.newest, state.counts[side] = 1 - state.newest, count


@inner
def _project(net: Weights, state: State) -> None:
    """A z into `state.az`, and A v = A u - A z into `state.av`."""
    side, room, planar = np.uint64(state.newest), net.room, net.transform.layout.rows > 1
    for p in range(0, room, SINGLES):
        ac = bd = ad = bc = singles(0)
        for i in range(state.counts[side]):
            at = 2 * room * state.columns[side, i] + p
            a, b = load(net.along, at), load(net.along, at + room)
            if planar:
                at = 2 * room * state.rows[side, i] + p
                c, d = load(net.up, at), load(net.up, at + room)
                a, b = a * c - b * d, a * d + b * c
            c, d = spread(state.re, (side, i)), spread(state.im, (side, i))
            ac, bd, ad, bc = ac + a * c, bd + b * d, ad + a * d, bc + b * c
        store(state.az, (0, p), ac - bd)
        store(state.az, (1, p), ad + bc)
        store(state.av, (0, p), load(state.av, (0, p)) - (ac - bd))
        store(state.av, (1, p), load(state.av, (1, p)) - (ad + bc))


@inner
def run_layers(
    net: Weights, y: Doubles, channels: Indices, live: int, state: State, planes: Planes
) -> float:
    """Leave z in the state's newest list, and return the factor that brings it to y's units.

    `y` is (2, live) and of unit norm, and `channels` says which channel each sample is.
    """
    layout, numbers = net.transform.layout, net.numbers
    for part in range(2):
        for p in range(0, net.room, SINGLES):
            store(state.y, (part, p), singles(0))
            store(state.az, (part, p), singles(0))
            store(state.a_before, (part, p), singles(0))
            store(state.av, (part, p), singles(0))
        for m in range(live):
            state.y[part, net.position_of[channels[m]]] += net.merging[channels[m]] * y[part, m]
        state.counts[part] = 0
    for layer in range(net.depth):
        if layer:
            _project(net, state)
        rms = _solve(net, layer, state, planes)
        transform(net.transform, planes)
        for side in range(2):
            momentum = numbers[layer, _MOMENTUM]
            share = np.float32(1) + momentum if side == state.newest else -momentum
            for i in range(state.counts[side]):
                at = np.uint64(
                    state.rows[side, i] * layout.stride + MARGIN + state.columns[side, i]
                )
                planes.re[at] += share * state.re[side, i]
                planes.im[at] += share * state.im[side, i]
        _filter(layout, numbers, layer, planes)
        _threshold(layout, numbers, layer, rms, planes, state)
        _gather(layout, numbers, layer, planes, state)
    energy = 0.0
    for i in range(state.counts[state.newest]):
        energy += state.re[state.newest, i] ** 2 + state.im[state.newest, i] ** 2
    return 1 / math.sqrt(net.channels * max(energy / NORM_LIMIT**2, 1.0))
