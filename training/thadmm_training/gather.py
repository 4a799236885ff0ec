"""The adaptive network's threshold, which gathers each peak into few bins."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from thadmm.arrays.grid import Grid
from thadmm.models.layers import NEIGHBOURS
from thadmm.support.jit import inner, kernel
from thadmm_training.sparse import as_array

_TINY = 1e-30


def neighbour_table(grid: Grid) -> NDArray[np.int64]:
    """(N, pairs, 2): the bins of each bin's pairs of neighbours."""
    bins = np.arange(grid.size).reshape(grid.rows, grid.columns)
    steps = [step for step in NEIGHBOURS if grid.rows > 1 or not step[0]]
    pairs = [
        [np.roll(bins, side * np.array(step), (0, 1)).ravel() for side in (1, -1)] for step in steps
    ]
    return np.ascontiguousarray(np.transpose(pairs, (2, 0, 1)))


def gather_peaks(
    u: Tensor,
    threshold: Tensor,
    shape: Tensor,
    taps: Tensor,
    inhibition: Tensor,
    neighbours: Tensor,
) -> Tensor:
    """z from u, complex (batch, N). `threshold` is (batch, 1), and `shape` holds the slope and the scale."""
    if u.device.type == "cpu" and u.dtype == torch.complex64:
        fused: Tensor = _Fused.apply(u, threshold, shape, taps, inhibition, neighbours)
        return fused

    def around(x: Tensor, weights: Tensor) -> Tensor:
        return (x[:, neighbours].sum(dim=3) * weights[: neighbours.shape[1]]).sum(dim=2)

    mu = (u + around(u, taps)).abs().clamp(min=_TINY**0.5)
    return shape[1] * (shape[0] * (1 - (threshold + around(mu, inhibition)) / mu)).clamp(0, 1) * u


class _Fused(torch.autograd.Function):
    """Most bins are cut to zero and have no gradient, so this is several times as fast as torch."""

    @staticmethod
    def forward(ctx: Any, *inputs: Tensor) -> Tensor:
        ctx.inputs = [as_array(x) for x in inputs]
        u = ctx.inputs[0]
        z, filtered = np.empty_like(u), np.empty_like(u)
        ctx.kept = filtered, np.empty(u.shape, np.float32), np.empty(u.shape, np.float32)
        _forward(*[*ctx.inputs, *ctx.kept, z])
        return torch.from_numpy(z)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        by_inputs = [np.zeros_like(x) for x in ctx.inputs[:-1]]
        by_mu = np.zeros(grad.shape[1], np.float32)
        _backward(*[*ctx.inputs, *ctx.kept, as_array(grad), by_mu, *by_inputs])
        return *map(torch.from_numpy, by_inputs), None


@inner
def _times(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inner
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@kernel
def _forward(
    u: Any, threshold: Any, shape: Any, taps: Any, inhibition: Any, near: Any,
    filtered: Any, mu: Any, soft: Any, z: Any,
) -> None:  # fmt: skip
    for b in range(len(u)):
        for n in range(len(near)):
            value = u[b, n]
            for i in range(near.shape[1]):
                value += _times(u[b, near[n, i, 0]] + u[b, near[n, i, 1]], taps[i])
            filtered[b, n], mu[b, n] = value, np.sqrt(_dot(value, value) + np.float32(_TINY))
        for n in range(len(near)):
            level = threshold[b, 0]
            for i in range(near.shape[1]):
                level += inhibition[i] * (mu[b, near[n, i, 0]] + mu[b, near[n, i, 1]])
            soft[b, n] = np.float32(1) - level / mu[b, n]
            gain = min(max(shape[0] * soft[b, n], np.float32(0)), np.float32(1))
            z[b, n] = _times(u[b, n], shape[1] * gain)


@kernel
def _backward(
    u: Any, threshold: Any, shape: Any, taps: Any, inhibition: Any, near: Any,
    filtered: Any, mu: Any, soft: Any, grad: Any, by_mu: Any,
    by_u: Any, by_threshold: Any, by_shape: Any, by_taps: Any, by_inhibition: Any,
) -> None:  # fmt: skip
    slope, scale = shape[0], shape[1]
    for b in range(len(u)):
        for n in range(len(near)):
            if soft[b, n] <= 0:
                continue
            gain, along = min(slope * soft[b, n], 1), _dot(u[b, n], grad[b, n])
            by_u[b, n] += _times(grad[b, n], scale * gain)
            by_shape[1] += gain * along
            if gain < 1:
                by_shape[0] += scale * along * soft[b, n]
                by_level = -scale * along * slope / mu[b, n]
                by_threshold[b, 0] += by_level
                by_mu[n] -= by_level * (1 - soft[b, n])
                for i in range(near.shape[1]):
                    for side in range(2):
                        by_inhibition[i] += by_level * mu[b, near[n, i, side]]
                        by_mu[near[n, i, side]] += by_level * inhibition[i]
        for n in range(len(near)):
            if by_mu[n] != 0:
                by_filtered = _times(filtered[b, n], by_mu[n] / mu[b, n])
                by_mu[n] = 0
                by_u[b, n] += by_filtered
                for i in range(near.shape[1]):
                    for side in range(2):
                        by_taps[i] += _dot(by_filtered, u[b, near[n, i, side]])
                        by_u[b, near[n, i, side]] += _times(by_filtered, taps[i])
