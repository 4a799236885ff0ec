"""Which targets can be trusted by themselves, and which are ghosts."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from thadmm_radar.points import STATUS_CODES
from thadmm_radar.processing.targets import Targets

# The widest error bars of an "ok" target that shares its cell. On 30 simulated rooms, 0.97 of the
# targets within them lie on a scatterer, and 0.7 of the others. Real pairs and triples stay within.
_AZIMUTH_STD_DEG, _ELEVATION_STD_DEG = 3.0, 8.0
_WORDS = np.array([*STATUS_CODES]).dtype


def unwanted(only_ok: bool, keep_ghosts: bool) -> NDArray[np.str_]:
    """The statuses whose points are left out."""
    if only_ok:
        return np.array([status for status in STATUS_CODES if status != "ok"])
    return np.array([] if keep_ghosts else ["multipath", "image"], _WORDS)


def judge(
    targets: Targets,
    view_deg: tuple[float, float],
    multipath: NDArray[np.intp],
    images: NDArray[np.bool_],
) -> Targets:
    """The targets with their final status. `multipath` lists cells, and `images` has an entry for each.

    A target lies at the edge of the view if twice its error bar reaches there.
    """
    across, up = targets.azimuth_std_deg, targets.elevation_std_deg
    wide = (targets.in_cell > 1) & ((across > _AZIMUTH_STD_DEG) | (up > _ELEVATION_STD_DEG))
    edge = np.abs(targets.azimuth_deg) + 2 * across > view_deg[0] - 1e-6
    edge |= np.abs(targets.elevation_deg) + 2 * up > view_deg[1] - 1e-6
    status, crossed = targets.status.astype(_WORDS), np.zeros(len(images), np.bool_)
    crossed[multipath] = True
    status[(wide | edge) & (status == "ok")] = "uncertain"
    status[crossed[targets.cell]] = "multipath"
    status[images[targets.cell]] = "image"
    return replace(targets, status=status)
