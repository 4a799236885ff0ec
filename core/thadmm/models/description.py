"""What a model file and a checkpoint say about themselves."""

import json
from dataclasses import dataclass
from typing import Any

from thadmm.arrays.grid import Grid
from thadmm.arrays.linear import LinearArray
from thadmm.errors import ModelError

FORMAT_VERSION = 1
METADATA_KEY = "thadmm"
# The compact form's spectrum is scaled down if its norm passes this many times the snapshot's RMS.
# Targets give about 1; trained layers can run away on a rare snapshot that looks like noise.
NORM_LIMIT = 2.0


@dataclass(frozen=True)
class Description:
    """The array, the grid and the recipe of a network.

    `level` is the RMS of the snapshots that it was trained on; its thresholds suit that level only.
    """

    grid: Grid
    network: str
    layers: int
    level: float
    max_targets: int
    recipe: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        """What a user needs to choose a model, as JSON values."""
        array = self.grid.array
        return {
            "elements": array.size,
            "positions": array.positions.tolist(),
            "spacing": array.spacing,
            "fov_deg": list(array.fov_deg),
            "resolution_deg": array.resolution_deg,
            "max_targets": self.max_targets,
            "network": self.network,
            "layers": self.layers,
            "grid_size": self.grid.size,
        }

    def to_json(self) -> str:
        """The text stored under `METADATA_KEY`."""
        return json.dumps(
            {
                "format_version": FORMAT_VERSION,
                "positions": self.grid.array.positions.tolist(),
                "spacing": self.grid.array.spacing,
                "grid_size": self.grid.size,
                "network": self.network,
                "layers": self.layers,
                "level": self.level,
                "max_targets": self.max_targets,
                "recipe": self.recipe,
            }
        )

    @classmethod
    def from_json(cls, text: str, source: str) -> "Description":
        """Parse the text; `source` names the file in errors."""
        try:
            fields = json.loads(text)
            version = int(fields["format_version"])
            if version <= FORMAT_VERSION:
                array = LinearArray(fields["positions"], fields["spacing"])
                return cls(
                    grid=Grid(array, int(fields["grid_size"])),
                    network=str(fields["network"]),
                    layers=int(fields["layers"]),
                    level=float(fields["level"]),
                    max_targets=int(fields["max_targets"]),
                    recipe=dict(fields["recipe"]),
                )
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ModelError(f"{source} has a damaged description ({error!r})") from None
        raise ModelError(
            f"{source} has format version {version}, newer than the version {FORMAT_VERSION} "
            "that this thadmm reads; upgrade thadmm"
        )
