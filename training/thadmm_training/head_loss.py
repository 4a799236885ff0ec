"""A loss on the targets that the head of `thadmm.estimation.head` makes of a spectrum.

Its peaks and sweeps are restated in torch, without the late slot, which the network does not start.
Gradients flow through the centroids, and through each decision as if it were a sigmoid: the
straight-through estimator (Bengio, Leonard and Courville, 2013).
"""

import math

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from thadmm.estimation.head import LEAST_PEAK, Head
from thadmm_training.datasets import Dataset

# An estimate this many FFT bins from a target counts as half a match: the limit that the
# evaluation of angles graphs uses.
_HALF_MATCH_BINS = 0.3
# What a ghost costs, where a missed target costs 1. Chosen; on the five boards of one chip it gave
# 14 to 29% fewer ghosts in crowded cells.
_GHOST_COST = 2.0


def _above(value: Tensor, threshold: Tensor) -> Tensor:
    soft = torch.sigmoid(2 * ((value + 1e-9).log() - (threshold + 1e-9).log()))
    return (value > threshold) + (soft - soft.detach())


def _power(x: Tensor) -> Tensor:
    return torch.view_as_real(x).square().sum(dim=-1)


class HeadLoss:
    """Per scene: missed targets, ghosts, and the logarithm of the residual over the threshold."""

    def __init__(self, head: Head, device: torch.device) -> None:
        def tensor(x: ArrayLike) -> Tensor:
            return torch.tensor(np.asarray(x), dtype=torch.float32, device=device)

        self._head, x, axes = head, head.positions, head.array.axes
        self._around = torch.from_numpy(head.neighbours(head.window).T).to(device)
        self._centres, self._bin = tensor(head.centres), tensor(head.bin_widths)
        self._window, self._signs = tensor(head.window), tensor(head.array.signs)
        self._phases = tensor(2 * math.pi * x.T)
        self._newton = tensor(head.newton)
        self._periods = tensor([axis.period or 1e9 for axis in axes])
        self._near = tensor(
            [_HALF_MATCH_BINS / (axis.aperture + 0.5 / axis.spacing) for axis in axes]
        )

    def __call__(self, spectra: Tensor, scenes: Dataset) -> Tensor:
        """The mean over the `scenes`, whose `spectra` are complex (B, N)."""
        f, reported, residual = self.targets(spectra, scenes)
        real = scenes.frequencies.isfinite().all(dim=2)
        gaps = f[:, None] - scenes.frequencies.nan_to_num()[:, :, None]  # (B, targets, slots, D)
        gaps = gaps - self._periods * (gaps / self._periods).round()
        match = real[:, :, None] / (1 + (gaps / self._near).square().sum(dim=3))
        missed = real * (1 - (match * reported[:, None]).amax(dim=2))
        ghosts = reported * (1 - match.amax(dim=1))
        return (missed.sum(dim=1) + _GHOST_COST * ghosts.sum(dim=1) + residual.log1p()).mean()

    def targets(self, spectra: Tensor, scenes: Dataset) -> tuple[Tensor, Tensor, Tensor]:
        """The slots' frequencies (B, K, D), 1 for each that is detected, and the residual (B,)."""
        head = self._head
        starts, used = self._peaks((_power(spectra) + 1e-12).sqrt())
        energy = _power(scenes.snapshots).sum(dim=1)
        residual = scenes.snapshots * self._signs / energy.sqrt()[:, None]
        least = (head.threshold * scenes.noise_power / energy).clamp(min=head.array_error)
        f, detected = list(starts.unbind(1)), list(used.unbind(1))
        waves, signals = [self._wave(x) for x in f], [torch.zeros_like(residual)] * head.slots
        for index, sweep in enumerate(head.sweeps):
            for k in range(head.slots):
                residual = residual + signals[k]
                demodulated = residual * waves[k].conj()
                mean = demodulated.mean(dim=1, keepdim=True)
                power = _power(mean)
                if index:
                    step = (demodulated * mean.conj()).imag @ self._newton / (power + 1e-6)
                    f[k] = f[k] + step.clamp(-self._bin, self._bin)
                    waves[k] = self._wave(f[k])
                detected[k] = used[:, k] * _above(
                    head.array.size * power[:, 0], sweep.share * least
                )
                signals[k] = mean * detected[k][:, None] * waves[k]
                residual = residual - signals[k]
        return torch.stack(f, 1), torch.stack(detected, 1), _power(residual).sum(dim=1) / least

    def _peaks(self, magnitudes: Tensor) -> tuple[Tensor, Tensor]:
        around = magnitudes[:, self._around]
        mass = torch.where(magnitudes >= around.amax(dim=2), around.sum(dim=2), 0)
        mass, bins = mass.topk(self._head.slots)
        around = around.take_along_dim(bins[:, :, None], dim=1)
        shifts = around @ self._window / (around.sum(dim=2, keepdim=True) + 1e-6)
        return self._centres[bins] + shifts * self._bin, _above(mass, LEAST_PEAK * mass[:, :1])

    def _wave(self, f: Tensor) -> Tensor:
        phases = f @ self._phases
        return torch.complex(phases.cos(), phases.sin())
