"""The flags that name an array: a model, or the positions of its antennas."""

from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import typer

from thadmm_cli.command import flag_table
from thadmm_cli.console import note, numbers

if TYPE_CHECKING:
    from thadmm.arrays.planar import Array
    from thadmm.models.description import Description

# What results and errors call an array that is given by its positions.
OWN_ARRAY = "array"
# In half wavelengths. Other gaps suggest that the positions are in millimetres or metres.
_USUAL_GAP = 0.7, 1.2


ARRAY_FLAGS = flag_table(
    "The array",
    {
        "--model -m NAME": "A name from 'thadmm models', or an .onnx file. [default: sla20]",
        "--positions LIST": "In place of a model: each channel's place along the array, such as "
        "0,1,4,6. The unit is half a wavelength, unless --spacing says otherwise.",
        "--heights LIST": "For a planar array: each channel's height, in the same unit.",
        "--spacing NUMBER": "Wavelengths per unit of position: 0.257 for millimetres at 77 GHz. "
        "With a model, for another carrier frequency. [default: the model's, or 0.5]",
    },
)


def own_array(flags: Mapping[str, Any], spacing: float | None) -> "Array | None":
    """The array that the flags spell out, if they do."""
    from thadmm import LinearArray, PlanarArray

    positions, heights = flags["positions"], flags["heights"]
    if positions is None:
        if heights is not None:
            raise typer.BadParameter("--heights needs --positions")
        return None
    x, unit = numbers(positions, "--positions"), 0.5 if spacing is None else spacing
    array: Array = (
        LinearArray(x, unit)
        if heights is None
        else PlanarArray(x, numbers(heights, "--heights"), unit)
    )
    closest = min(high - low for low, high in pairwise(sorted(set(x))))
    if spacing is None and not _USUAL_GAP[0] <= closest <= _USUAL_GAP[1]:
        note(
            f"Takes --positions as half wavelengths, which puts the closest {closest / 2:.3g} "
            "wavelengths apart; for another unit, give --spacing."
        )
    return array


def model_flag(flags: Mapping[str, Any]) -> str | None:
    """The model that the user chose, `OWN_ARRAY` for positions, or None."""
    if flags["positions"] is not None and flags["model"]:
        raise typer.BadParameter("give --model or --positions, not both")
    return flags["model"] if flags["positions"] is None else OWN_ARRAY


def describe(model: str) -> tuple[str, "Description"]:
    """A model's name and description, with no kernel compiled."""
    from thadmm.models.catalogue import read_model
    from thadmm.models.network import Network

    name, content = read_model(model)
    return name, Network(content, f"model '{model}'").description


def chosen_array(
    flags: Mapping[str, Any], model: str, spacing: float | None
) -> tuple[str, "Array"]:
    """The name and the antennas of the flags' array, or else of `model`."""
    if array := own_array(flags, spacing):
        return OWN_ARRAY, array
    name, description = describe(model)
    array = description.grid.array
    return name, array if spacing is None else array.with_spacing(spacing)
