"""What the trainer minimises. Spectra are complex (batch, N), each target in its nearest bin."""

from collections.abc import Callable

import torch
from torch import Tensor

from thadmm.arrays.grid import Grid

# A target that is missed altogether counts as having this share, which bounds its gradient.
_LEAST_SHARE = 1e-3
# The other weights in the losses below were chosen, for the reasons beside them. Changing one changes
# what the shipped recipes train.


def _energy(x: Tensor) -> Tensor:
    return torch.view_as_real(x).square().sum(dim=(1, 2))


def nmse(estimate: Tensor, truth: Tensor, grid: Grid) -> Tensor:
    """The paper's loss: errors and energies are each summed over the batch, then divided."""
    return _energy(estimate - truth).sum() / _energy(truth).sum()


def _summed_near(x: Tensor, grid: Grid, reach: int, rise: int) -> Tensor:
    """Each bin's sum over `reach` bins to either side, and on a plane over `rise` rows."""
    x = x.unflatten(1, (grid.rows, grid.columns))
    for dim, bins in (2, reach), (1, rise if grid.rows > 1 else 0):
        x = sum((x.roll(step, dim) + x.roll(-step, dim) for step in range(1, bins + 1)), x)
    return x.flatten(1)


def _blurred_energy(error: Tensor, grid: Grid) -> Tensor:
    """The error's energy after a blur that leaves one lone bin's energy as it is."""
    # With phases referred to the array's centre, a target has one phase in neighbouring bins.
    error = error * torch.from_numpy(grid.array.to_centre(grid.frequencies)).to(error)
    # Two running sums of three bins make a triangle of five, of energy 19; one has energy 3.
    blurred = _summed_near(_summed_near(error, grid, 1, 1), grid, 1, 0)
    return _energy(blurred) / (19 * (3 if grid.rows > 1 else 1))


def smoothed(estimate: Tensor, truth: Tensor, grid: Grid) -> Tensor:
    """Forgives a peak that is a bin off, which the fit mends, but not one that is missing."""
    # Least squares hedges by making peaks too low; aiming high offsets that.
    truth = 1.22 * truth
    error = estimate - truth
    # The plain error keeps peaks narrow; the power below 1 keeps hopeless scenes from ruling.
    ratios = (_blurred_energy(error, grid) + 0.25 * _energy(error)) / _energy(truth)
    return (ratios**0.8).mean()


def peaks(estimate: Tensor, truth: Tensor, grid: Grid) -> Tensor:
    """What the fit needs: each target holds its share of the spectrum's mass, within two bins.

    The first term is the divergence of those shares from the true ones; it is the only one that
    minds a weak target as much as its amplitude, and not its power. The squared errors, plain and
    blurred, keep the peaks narrow and of the right height.
    """
    mass = (torch.view_as_real(estimate).square().sum(dim=2) + 1e-12).sqrt()
    shares = _summed_near(mass, grid, 2, 1) / mass.sum(dim=1, keepdim=True)
    wanted = truth.abs() / truth.abs().sum(dim=1, keepdim=True)
    divergence = (wanted * ((wanted + _LEAST_SHARE) / (shares + _LEAST_SHARE)).log()).sum(dim=1)
    error = estimate - truth
    ratios = (_energy(error) + 0.5 * _blurred_energy(error, grid)) / _energy(truth)
    return (divergence + ratios).mean()


LOSSES: dict[str, Callable[..., Tensor]] = {"nmse": nmse, "smoothed": smoothed, "peaks": peaks}
