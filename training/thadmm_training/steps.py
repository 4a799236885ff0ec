"""The iterations that the networks unfold, and the Toeplitz algebra that they share."""

from collections.abc import Callable

import torch
from torch import Tensor

Map = Callable[[Tensor], Tensor]


def admm_step(solve: Map, shrink: Map, z: Tensor, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """One ADMM iteration; every tensor is complex (batch, N)."""
    x = solve(z - v)
    u = x + v
    z = shrink(u)
    return x, z, u - z


def scaled(x: Tensor, factor: Tensor) -> Tensor:
    """A complex tensor times a real scalar, on the real view, where the gradient is cheap."""
    return torch.view_as_complex(factor * torch.view_as_real(x))


def hermitian_diagonals(column: Tensor) -> Tensor:
    """The 2N - 1 diagonals, top right to bottom left, of the Hermitian Toeplitz matrix."""
    return torch.cat([column[1:].flip(0).conj(), column[:1].real.to(column.dtype), column[1:]])


def toeplitz(diagonals: Tensor) -> Tensor:
    """T[i, j] = diagonals[i - j + N - 1]."""
    return diagonals.unfold(0, (len(diagonals) + 1) // 2, 1).flip(1)
