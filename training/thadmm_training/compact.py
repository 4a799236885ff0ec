"""THADMM-Net in its compact form: W = A^H diag(d) A, so each layer solves an M x M system."""

from functools import partial

import torch
from torch import Tensor, nn

from thadmm.arrays.grid import Grid
from thadmm.models.description import NORM_LIMIT
from thadmm_training.shrink import shrink
from thadmm_training.steps import admm_step, scaled


class CompactNet(nn.Module):
    """Snapshots, complex (batch, M), to spectra, complex (batch, N).

    With d > 0, W is Hermitian, Toeplitz and positive semi-definite for any positions. A layer has
    M weights d, a penalty eta, an over-relaxation alpha of the x-step, a weight gamma on the dual
    variable, and a firm threshold with a slope and a scale. Untrained, it is ADMM on the snapshot
    scaled to unit RMS.
    """

    a: Tensor
    gram: Tensor

    def __init__(self, grid: Grid, layers: int) -> None:
        super().__init__()
        a = torch.from_numpy(grid.dictionary())
        self.register_buffer("a", a.to(torch.complex64), persistent=False)
        self.register_buffer("gram", a @ a.mH, persistent=False)
        self.log_d = nn.Parameter(torch.zeros(layers, grid.array.size))
        self.log_eta = nn.Parameter(torch.full((layers,), grid.size / 8).log())
        self.log_beta = nn.Parameter(torch.full((layers,), 0.03).log())
        self.log_slope = nn.Parameter(torch.zeros(layers))
        self.log_scale = nn.Parameter(torch.zeros(layers))
        self.alpha = nn.Parameter(torch.ones(layers))
        self.gamma = nn.Parameter(torch.ones(layers))

    def forward(self, y: Tensor) -> Tensor:
        """z of the last layer, in the input's units."""
        rms = y.abs().square().mean(dim=1, keepdim=True).sqrt().clamp(min=1e-30)
        y = y / rms
        d = self.log_d.exp()
        eta = torch.diag_embed(self.log_eta.exp()[:, None].expand_as(d))
        # Double precision: repeated or crowded positions make A A^H singular.
        inverses = self.alpha[:, None, None] * torch.linalg.inv(d[:, :, None] * self.gram + eta)
        z = v = y.new_zeros(len(y), self.a.shape[1])
        thresholds = torch.stack([self.log_beta, self.log_slope, self.log_scale], dim=1).exp()
        layers = d, inverses.to(y.dtype), thresholds, self.gamma
        for weights, inverse, (beta, slope, scale), gamma in zip(*layers, strict=True):
            solve = partial(self._solve, y, weights, inverse)
            firm = partial(_firm, beta=beta, slope=slope, scale=scale)
            _, z, v = admm_step(solve, firm, z, scaled(v, gamma))
        if not self.training:  # The loss must see a layer that runs away.
            z = z / (torch.linalg.vector_norm(z, dim=1, keepdim=True) / NORM_LIMIT).clamp(min=1)
        return z * rms

    def _solve(self, y: Tensor, d: Tensor, inverse: Tensor, w: Tensor) -> Tensor:
        """(W + eta I)^-1 (A^H y + eta w) = w + A^H (diag(d) A A^H + eta I)^-1 (y - d A w)."""
        return w + (y - d * (w @ self.a.T)) @ inverse.T @ self.a.conj()


def _firm(u: Tensor, beta: Tensor, slope: Tensor, scale: Tensor) -> Tensor:
    return scaled(shrink(u, beta, slope), scale)
