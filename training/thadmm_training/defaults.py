"""The recipe that suits an array when the user gives nothing but its geometry."""

import math

import numpy as np

from thadmm.arrays.linear import LinearArray
from thadmm.errors import InputError
from thadmm.fit.workspace import MAX_BINS
from thadmm_training.recipe import Recipe

_BINS_PER_WIDTH = 5


def recipe_for(array: LinearArray) -> Recipe:
    """A compact network, sized to train in about a minute on one core."""
    grid_size = max(32, 32 * math.ceil(_BINS_PER_WIDTH * array.aperture / 32))
    if grid_size > MAX_BINS:
        raise InputError(
            f"an aperture of {array.aperture:g} needs {grid_size} bins, over the limit of "
            f"{MAX_BINS}; positions count in units of the spacing, not in millimetres"
        )
    distinct = len(np.unique(array.positions))
    # A sparse array's side lobes take more layers to clear than a filled one's.
    filled = distinct > 0.9 * array.aperture
    layers = 6 if filled else 9
    # Large arrays get fewer steps, in proportion to the time that one takes.
    load = layers * (1 + grid_size / 160 * (1 + array.size / 60) + (array.size / 110) ** 3)
    epochs = min(20, max(1, round(1000 / load)))
    steps = min(100, max(4, round(100_000 / load)))
    return Recipe.parse(
        {
            "array": {"positions": array.positions.tolist(), "spacing": array.spacing},
            "network": {"kind": "compact", "layers": layers, "grid_size": grid_size},
            "scenes": {
                "targets": [1, min(16, max(1, round(0.4 * distinct)))],
                "snr_db": [15, 35],
                "equal_share": 0.3,
            },
            "training": {
                "loss": "smoothed",
                "fresh_scenes": True,
                "epochs": epochs,
                "train_size": 64 * steps,
                "validation_size": 512,
                "batch_size": 64,
                "learning_rate": 0.05,
                "schedule": "cosine",
                "clip_gradient": 1.0,
            },
        }
    )
