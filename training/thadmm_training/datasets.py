"""A recipe's scenes as tensors."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from thadmm.arrays.simulation import simulate
from thadmm_training.recipe import Recipe


@dataclass(frozen=True)
class Dataset:
    """Snapshots (B, M) and the spectra (B, N) that the network should give for them."""

    snapshots: Tensor
    truth: Tensor

    @classmethod
    def draw(cls, recipe: Recipe, size: int, stream: list[int], device: torch.device) -> "Dataset":
        """The same recipe and `stream` always give the same scenes."""
        grid = recipe.grid
        scenes = simulate(
            grid.array, size, seed=[recipe.seed, *stream], **recipe.scenes.model_dump()
        )
        snapshots, truth = scenes.snapshots, recipe.training.aim * scenes.on_grid(grid)
        return cls(
            *(torch.from_numpy(x.astype(np.complex64)).to(device) for x in (snapshots, truth))
        )

    @property
    def level(self) -> float:
        """The RMS of all snapshots together."""
        return float(self.snapshots.abs().square().mean().sqrt())
