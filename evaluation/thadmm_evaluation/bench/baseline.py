"""The baseline: the paper's network as one would run it without this project."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thadmm import Grid


def torch_baseline(grid: Grid, layers: int = 15) -> Callable[[NDArray[Any]], object]:
    """Dense complex64 ADMM layers in eager torch on one thread, each with its own cached inverse."""
    import torch

    torch.set_num_threads(1)
    a = grid.dictionary()
    gram = a.conj().T @ a
    etas = [1 + layer / layers for layer in range(layers)]
    inverses = [
        torch.from_numpy(
            np.linalg.inv(gram + eta * np.eye(grid.size)).T.astype(np.complex64, order="C")
        )
        for eta in etas
    ]
    back = torch.from_numpy(a.conj().astype(np.complex64))

    @torch.inference_mode()
    def run(snapshots: NDArray[Any]) -> object:
        matched = torch.from_numpy(snapshots) @ back
        x = z = v = torch.zeros_like(matched)
        for inverse, eta in zip(inverses, etas, strict=True):
            x = (matched + eta * (z - v)) @ inverse
            u = x + v
            z = u * (1 - 0.1 / u.abs()).clamp(min=0)
            v = u - z
        return x

    return run
