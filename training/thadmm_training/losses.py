"""What the trainer minimises. Spectra are complex (batch, N), each target in its nearest bin."""

from collections.abc import Callable

import torch
from torch import Tensor

from thadmm.arrays.grid import Grid


def _energy(x: Tensor) -> Tensor:
    return torch.view_as_real(x).square().sum(dim=(1, 2))


def nmse(estimate: Tensor, truth: Tensor, grid: Grid) -> Tensor:
    """The paper's loss: errors and energies are each summed over the batch, then divided."""
    return _energy(estimate - truth).sum() / _energy(truth).sum()


def smoothed(estimate: Tensor, truth: Tensor, grid: Grid) -> Tensor:
    """Forgives a peak that is a bin off, which the fit mends, but not one that is missing."""
    # Least squares hedges by making peaks too low; aiming high offsets that.
    truth = 1.22 * truth
    # With phases referred to the array's centre, a target has one phase in neighbouring bins.
    to_centre = torch.from_numpy(grid.array.to_centre(grid.frequencies)).to(truth)
    blurred = error = (estimate - truth) * to_centre
    for _ in range(2):  # Two running sums of three bins make a triangle of five, of energy 19.
        blurred = blurred + blurred.roll(1, 1) + blurred.roll(-1, 1)
    # The plain error keeps peaks narrow; the power below 1 keeps hopeless scenes from ruling.
    ratios = (_energy(blurred) / 19 + 0.25 * _energy(error)) / _energy(truth)
    return (ratios**0.8).mean()


LOSSES: dict[str, Callable[..., Tensor]] = {"nmse": nmse, "smoothed": smoothed}
