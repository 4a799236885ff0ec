"""The recipe that suits an array when the user gives nothing but its geometry."""

from thadmm.arrays.distinct import DistinctPositions
from thadmm.arrays.grid import Grid
from thadmm.arrays.planar import Array, PlanarArray
from thadmm.models.layers import is_diagonal
from thadmm.models.untrained import BINS_PER_BEAM, usual_depth, usual_targets
from thadmm_training.recipe import Recipe

# The batch, and the other numbers of `recipe_for`, follow the shipped recipes.
_BATCH = 64
# What training may take on one core, by the estimate below; a slow machine then still ends in 3 minutes.
_TRAINING_SECONDS = 50


def _seconds_per_step(grid: Grid, layers: int) -> float:
    """Roughly: a layer has a fixed cost, work per bin, its two products, and perhaps an inverse."""
    distinct = DistinctPositions.on(grid)
    bins, size = grid.size, len(distinct)
    inverse = 0 if is_diagonal(distinct.gram()) else 2e-9 * size**3
    return layers * (1.6e-3 + bins * (3.5e-6 + 3.5e-8 * size) + inverse)


def recipe_for(array: Array) -> Recipe:
    """An adaptive network, sized to train in about a minute on one core."""
    grid, layers = Grid.covering(array, BINS_PER_BEAM), usual_depth(array)
    steps = min(3000, max(4, round(_TRAINING_SECONDS / _seconds_per_step(grid, layers))))
    epochs = max(1, round(steps / 100))
    geometry = {"positions": array.axes[0].positions.tolist(), "spacing": array.spacing}
    if isinstance(array, PlanarArray):
        geometry["heights"] = array.axes[1].positions.tolist()
        geometry["signs"] = array.signs.tolist() if (array.signs < 0).any() else None
    return Recipe.parse(
        {
            "array": geometry,
            "network": {
                "kind": "adaptive",
                "layers": layers,
                "grid_size": grid.columns,
                "grid_rows": grid.rows,
            },
            "scenes": {
                "targets": [1, usual_targets(array)],
                "snr_db": [10, 35],
                "equal_share": 0.4,
                "crowded_share": 0.3,
            },
            "training": {
                "loss": "peaks",
                "fresh_scenes": True,
                "epochs": epochs,
                "train_size": _BATCH * (steps // epochs),
                "validation_size": 4 * _BATCH,
                "batch_size": _BATCH,
                "learning_rate": 0.03,
                "schedule": "one-cycle",
                "clip_gradient": 1.0,
            },
        }
    )
