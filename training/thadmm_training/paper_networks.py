"""The paper's five networks. Untrained, each is its classical solver, ISTA or ADMM.

Every network maps snapshots, complex (batch, M), to spectra, complex (batch, N). Thresholds and
penalties enter by their magnitude, which keeps them positive without changing the step size.
"""

from functools import partial

import torch
from torch import Tensor, nn

from thadmm.arrays.grid import Grid
from thadmm_training.shrink import shrink
from thadmm_training.sparse import sparse_product
from thadmm_training.steps import admm_step, hermitian_diagonals, scaled, toeplitz


def _per_layer(value: Tensor | float, layers: int) -> nn.ParameterList:
    start = value.to(torch.complex64) if isinstance(value, Tensor) else torch.tensor(value)
    start = start.resolve_conj().contiguous()
    return nn.ParameterList(nn.Parameter(start.clone()) for _ in range(layers))


class AdmmNet(nn.Module):
    """ADMM with a free N x N matrix W, a penalty rho and a threshold beta in each layer."""

    a: Tensor

    def __init__(self, grid: Grid, layers: int, threshold: float = 0.1) -> None:
        super().__init__()
        a = torch.from_numpy(grid.dictionary())
        self.register_buffer("a", a.to(torch.complex64), persistent=False)
        self.w = _per_layer(self.start(a.mH @ a), layers)
        self.rho = _per_layer(1.0, layers)
        self.beta = _per_layer(threshold, layers)

    def start(self, gram: Tensor) -> Tensor:
        """The parameter that stands for W = A^H A."""
        return gram

    def system(self, w: Tensor, rho: Tensor) -> tuple[Tensor, Tensor]:
        """The matrix W and the weight eta of the x-step."""
        return w, rho

    def forward(self, y: Tensor) -> Tensor:
        """x of the last layer."""
        matched = y @ self.a.conj()
        identity = torch.eye(matched.shape[1], device=y.device)
        x = z = v = torch.zeros_like(matched)
        for w, rho, beta in zip(self.w, self.rho, self.beta, strict=True):
            matrix, eta = self.system(w, rho.abs())
            inverse = torch.linalg.inv(matrix + eta * identity)
            solve = partial(_solve, inverse, matched, eta)
            x, z, v = admm_step(solve, partial(shrink, beta=beta.abs()), z, v)
        return x


def _solve(inverse: Tensor, matched: Tensor, eta: Tensor, w: Tensor) -> Tensor:
    """(W + eta I)^-1 (A^H y + eta w)."""
    return (matched + scaled(w, eta)) @ inverse.T


class ThadmmNet(AdmmNet):
    """ADMM-Net whose W is Hermitian Toeplitz, kept as its first column and shifted to be PSD."""

    def start(self, gram: Tensor) -> Tensor:
        """The first column."""
        return gram[:, 0]

    def system(self, w: Tensor, rho: Tensor) -> tuple[Tensor, Tensor]:
        """eta = max(-lambda_min, 0) + rho."""
        matrix = toeplitz(hermitian_diagonals(w))
        # The smallest eigenvalue starts (N - M)-fold, where only eigenvalues have a gradient.
        return matrix, torch.relu(-torch.linalg.eigvalsh(matrix)[0]) + rho


class Lista(nn.Module):
    """ISTA with free matrices: x = S_beta(W1 x + W2 y) in each layer."""

    def __init__(self, grid: Grid, layers: int, threshold: float = 0.1) -> None:
        super().__init__()
        a = torch.from_numpy(grid.dictionary())
        mu = 1 / torch.linalg.matrix_norm(a, 2) ** 2
        self.w1 = _per_layer(self.start(torch.eye(grid.size) - mu * a.mH @ a), layers)
        self.w2 = _per_layer(mu * a.mH, layers)
        self.beta = _per_layer(threshold, layers)

    def start(self, matrix: Tensor) -> Tensor:
        """The parameter that stands for W1 = I - mu A^H A."""
        return matrix

    def matrix(self, w1: Tensor) -> Tensor:
        """W1, from its parameter."""
        return w1

    def forward(self, y: Tensor) -> Tensor:
        """x of the last layer."""
        x = y.new_zeros(len(y), len(self.w2[0]))
        for w1, w2, beta in zip(self.w1, self.w2, self.beta, strict=True):
            x = shrink(sparse_product(self.matrix(w1), x) + y @ w2.T, beta.abs())
        return x


class Tlista(Lista):
    """LISTA whose W1 is Toeplitz."""

    def start(self, matrix: Tensor) -> Tensor:
        """The 2N - 1 diagonals."""
        return hermitian_diagonals(matrix[:, 0])

    def matrix(self, w1: Tensor) -> Tensor:
        """W1, from its parameter."""
        return toeplitz(w1)


class Thlista(Lista):
    """LISTA whose W1 is Hermitian Toeplitz."""

    def start(self, matrix: Tensor) -> Tensor:
        """The first column."""
        return matrix[:, 0]

    def matrix(self, w1: Tensor) -> Tensor:
        """W1, from its parameter."""
        return toeplitz(hermitian_diagonals(w1))
