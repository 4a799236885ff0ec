"""Every trainable network by name, and the way between a network and its checkpoint."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from thadmm.arrays.grid import Grid
from thadmm.errors import ModelError
from thadmm.models.checkpoint import Checkpoint
from thadmm_training.adaptive import AdaptiveNet
from thadmm_training.compact import CompactNet
from thadmm_training.paper_networks import AdmmNet, Lista, ThadmmNet, Thlista, Tlista

NETWORKS: dict[str, Callable[[Grid, int], nn.Module]] = {
    "adaptive": AdaptiveNet,
    "compact": CompactNet,
    "thadmm-net": ThadmmNet,
    "admm-net": AdmmNet,
    "lista": Lista,
    "tlista": Tlista,
    "thlista": Thlista,
}


def restore(checkpoint: Checkpoint) -> nn.Module:
    """The network that a checkpoint holds, in evaluation mode."""
    about = checkpoint.description
    weights = {name: torch.from_numpy(value) for name, value in checkpoint.weights.items()}
    try:
        network = NETWORKS[about.network](about.grid, about.layers)
        network.load_state_dict(weights)
    except (KeyError, RuntimeError) as error:
        raise ModelError(f"the weights do not fit a '{about.network}' network: {error}") from None
    return network.eval()


def runner(checkpoint: Checkpoint) -> Callable[[NDArray[np.complex64]], NDArray[np.complex64]]:
    """The checkpoint's network as a function from NumPy snapshots to NumPy spectra."""
    network = restore(checkpoint).requires_grad_(False)
    return lambda snapshots: network(torch.from_numpy(snapshots)).numpy()
