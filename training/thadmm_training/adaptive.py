"""THADMM-Net with a threshold that adapts to the residual and to each bin's neighbours.

`thadmm.models.layers` has the equations, and runs the weights that are trained here.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from thadmm.arrays.distinct import DistinctPositions
from thadmm.arrays.grid import Grid
from thadmm.models.description import NORM_LIMIT
from thadmm.models.layers import NEIGHBOURS, is_diagonal
from thadmm_training.gather import gather_peaks, neighbour_table
from thadmm_training.steps import scaled


class AdaptiveNet(nn.Module):
    """Snapshots, complex (batch, M), to spectra, complex (batch, N), for a line or a plane.

    As in the compact form, W = A^H diag(d) A is Hermitian and Toeplitz; on a plane, in blocks.
    """

    a: Tensor
    gram: Tensor
    merging: Tensor
    to_origin: Tensor
    neighbours: Tensor

    def __init__(self, grid: Grid, layers: int) -> None:
        super().__init__()
        distinct = DistinctPositions.on(grid)
        self.diagonal = is_diagonal(distinct.gram())
        for name, value in {
            "a": distinct.dictionary().astype(np.complex64),
            "gram": distinct.gram(),
            "merging": distinct.merging(distinct.mean_weights).astype(np.complex64),
            "to_origin": distinct.to_origin().astype(np.complex64),
            "neighbours": neighbour_table(grid),
        }.items():
            self.register_buffer(name, torch.from_numpy(value), persistent=False)

        def each_layer(value: float, *shape: int) -> nn.Parameter:
            return nn.Parameter(torch.full((layers, *shape), value))

        first_peak = len(distinct) / grid.size  # Of one target, after the first solve.
        self.log_d = each_layer(0.0, len(distinct))
        self.log_eta = each_layer(math.log(grid.size / 8))
        self.log_beta = each_layer(math.log(0.2 * first_peak))
        self.log_follow = each_layer(math.log(0.2 * first_peak))
        self.log_slope, self.log_scale = each_layer(0.0), each_layer(0.0)
        self.alpha, self.gamma, self.momentum = each_layer(1.0), each_layer(1.0), each_layer(0.0)
        # `rivals` is the lateral inhibition, under the name that checkpoints have for it.
        self.taps, self.rivals = each_layer(0.0, len(NEIGHBOURS)), each_layer(0.0, len(NEIGHBOURS))

    def forward(self, y: Tensor) -> Tensor:
        """z of the last layer, in the input's units."""
        rms = _rms(y).clamp(min=1e-30)
        y = (y / rms) @ self.merging
        d, gram = self.log_d.exp(), self.gram.to(y.dtype)
        z = before = y.new_zeros(len(y), self.a.shape[1])
        az = a_before = av = torch.zeros_like(y)  # A z, A (the z before) and A v
        for t, inverse in enumerate(self._inverses(d).to(y.dtype)):
            lead, a_lead = (
                now + scaled(now - earlier, self.momentum[t])
                for now, earlier in ((z, before), (az, a_before))
            )
            error = y - d[t] * (a_lead - scaled(av, self.gamma[t]))
            r = error * inverse if self.diagonal else error @ inverse.T
            u = torch.addmm(lead, r, self.a.conj())
            threshold = self.log_beta[t].exp() + self.log_follow[t].exp() * _rms(y - az)
            shape = torch.stack([self.log_slope[t], self.log_scale[t]]).exp()
            before, a_before = z, az
            z = gather_peaks(u, threshold, shape, self.taps[t], self.rivals[t], self.neighbours)
            az = z @ self.a.T
            av = a_lead + r @ gram.T - az
        if not self.training:  # The loss must see a layer that runs away.
            z = z / (torch.linalg.vector_norm(z, dim=1, keepdim=True) / NORM_LIMIT).clamp(min=1)
        return z * self.to_origin * rms

    def _inverses(self, d: Tensor) -> Tensor:
        alpha, eta = self.alpha[:, None], self.log_eta.exp()[:, None]
        if self.diagonal:
            return alpha / (d * self.gram.diagonal().real + eta)
        # Double precision: crowded positions make A A^H singular.
        system = d[:, :, None] * self.gram + torch.diag_embed(eta.expand_as(d))
        inverses: Tensor = alpha[:, None] * torch.linalg.inv(system)
        return inverses


def _rms(x: Tensor) -> Tensor:
    return (2 * torch.view_as_real(x).square().mean(dim=(1, 2)) + 1e-36).sqrt()[:, None]
