"""The thresholding that every network applies between its linear steps."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from thadmm.support.jit import kernel
from thadmm_training.sparse import as_array


def shrink(u: Tensor, beta: Tensor, slope: Tensor | None = None) -> Tensor:
    """u * clip(slope * (1 - beta / |u|), 0, 1): the soft threshold, or a firm one if slope > 1."""
    slope = torch.ones_like(beta) if slope is None else slope
    if u.device.type == "cpu" and u.dtype == torch.complex64:
        fused: Tensor = _FusedShrink.apply(u, beta, slope)
        return fused
    return u * (slope * (1 - beta / u.abs().clamp(min=1e-15))).clamp(0, 1)


class _FusedShrink(torch.autograd.Function):
    """One pass over memory each way. Torch's complex abs and its gradient would take most of a step."""

    @staticmethod
    def forward(ctx: Any, u: Tensor, beta: Tensor, slope: Tensor) -> Tensor:
        ctx.save_for_backward(u, beta, slope)
        z = torch.empty(u.shape, dtype=u.dtype)
        _forward(_floats(u), np.float32(beta.item()), np.float32(slope.item()), _floats(z))
        return z

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        u, beta, slope = ctx.saved_tensors
        by_u = torch.empty(u.shape, dtype=u.dtype)
        by_beta, by_slope = _backward(
            _floats(u),
            np.float32(beta.item()),
            np.float32(slope.item()),
            _floats(grad),
            _floats(by_u),
        )
        return by_u, beta.new_tensor(by_beta), slope.new_tensor(by_slope)


def _floats(tensor: Tensor) -> NDArray[np.float32]:
    return np.asarray(as_array(tensor).reshape(-1).view(np.float32))


_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-30)


@kernel
def _forward(u: Any, beta: Any, slope: Any, z: Any) -> None:
    for i in range(u.size // 2):
        re, im = u[2 * i], u[2 * i + 1]
        gain = min(max(slope * (_ONE - beta / np.sqrt(re * re + im * im + _TINY)), _ZERO), _ONE)
        z[2 * i], z[2 * i + 1] = gain * re, gain * im


@kernel
def _backward(u: Any, beta: Any, slope: Any, grad: Any, by_u: Any) -> tuple[Any, Any]:
    by_beta = by_slope = _ZERO
    for i in range(u.size // 2):
        re, im = u[2 * i], u[2 * i + 1]
        grad_re, grad_im = grad[2 * i], grad[2 * i + 1]
        inverse = _ONE / np.sqrt(re * re + im * im + _TINY)
        soft = _ONE - beta * inverse
        gain = min(max(slope * soft, _ZERO), _ONE)
        by_gain = re * grad_re + im * grad_im if (gain > _ZERO) & (gain < _ONE) else _ZERO
        by_beta -= by_gain * slope * inverse
        by_slope += by_gain * soft
        radial = by_gain * slope * beta * inverse * inverse * inverse
        by_u[2 * i], by_u[2 * i + 1] = gain * grad_re + radial * re, gain * grad_im + radial * im
    return by_beta, by_slope
