"""Plain ADMM in the network's own graph and depth: what is left when the training is taken away."""

import dataclasses
import math

import numpy as np

from thadmm.models.checkpoint import Checkpoint
from thadmm.models.description import Description
from thadmm.models.network import Network
from thadmm_export.compact_graph import compact_graph


def untrained_admm(about: Description, *, threshold: float = 0.05, rho: float = 1.0) -> Network:
    """`threshold` is relative to the snapshot's RMS."""
    ones = np.ones(about.layers)
    weights = {
        "log_d": np.zeros((about.layers, about.grid.array.size)),
        "log_eta": math.log(rho) * ones,
        "log_beta": math.log(threshold) * ones,
        "log_slope": 0 * ones,
        "log_scale": 0 * ones,
        "alpha": ones,
        "gamma": ones,
    }
    description = dataclasses.replace(about, network="compact", level=1.0)
    return Network(compact_graph(Checkpoint(description, weights)).SerializeToString(), "ADMM")
