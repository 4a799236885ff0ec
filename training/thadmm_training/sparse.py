"""A matrix product that skips the zeros which a threshold has just made."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from thadmm.support.jit import kernel


def sparse_product(matrix: Tensor, x: Tensor) -> Tensor:
    """`matrix` applied to each row of x, where x is the output of a threshold.

    The gradient reaches only the nonzero entries of x; the threshold would stop the rest anyway.
    Few entries of a LISTA state are nonzero, so this is several times as fast as a dense product.
    """
    if x.device.type != "cpu" or x.dtype != torch.complex64:
        return x @ matrix.T
    product: Tensor = _SparseProduct.apply(matrix.T, x)
    return product


class _SparseProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, columns: Tensor, x: Tensor) -> Tensor:
        ctx.columns = as_array(columns)
        ctx.save_for_backward(x)
        out = torch.empty(x.shape, dtype=x.dtype)
        _forward(ctx.columns, as_array(x), out.numpy())
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor]:
        (x,) = ctx.saved_tensors
        by_x = torch.empty(x.shape, dtype=x.dtype)
        by_columns = torch.zeros(ctx.columns.shape, dtype=x.dtype)
        _backward(ctx.columns, as_array(x), as_array(grad), by_columns.numpy(), by_x.numpy())
        return by_columns, by_x


def as_array(tensor: Tensor) -> Any:
    """The tensor's values as a contiguous NumPy array, without a copy where possible."""
    return tensor.detach().resolve_conj().contiguous().numpy()


@kernel
def _forward(columns: Any, x: Any, out: Any) -> None:
    for row in range(len(x)):
        target = out[row]
        for i in range(len(target)):
            target[i] = 0
        for j in range(len(columns)):
            value = x[row, j]
            if value.real != 0 or value.imag != 0:
                column = columns[j]
                for i in range(len(target)):
                    target[i] += value * column[i]


@kernel
def _backward(columns: Any, x: Any, grad: Any, by_columns: Any, by_x: Any) -> None:
    for row in range(len(x)):
        g = grad[row]
        for j in range(len(columns)):
            value = x[row, j].conjugate()
            total = np.complex64(0)
            if value.real != 0 or value.imag != 0:
                column, by_column = columns[j], by_columns[j]
                for i in range(len(g)):
                    total += g[i] * column[i].conjugate()
                    by_column[i] += value * g[i]
            by_x[row, j] = total
