"""The stages in their order: samples, range-Doppler map, detections, cells, angles, points."""

import copy
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from thadmm import Board, CalibrationFacts, Estimator, Gains, InputError
from thadmm.estimation.options import Options
from thadmm_radar.antennas import Antennas
from thadmm_radar.gains import channel_gains
from thadmm_radar.mount import Placement
from thadmm_radar.points import Points
from thadmm_radar.processing import grouping, statuses, unfolding
from thadmm_radar.processing.angles import Fits, ServedModel, Service
from thadmm_radar.processing.cells import Cells, Extractor
from thadmm_radar.processing.costs import Costs
from thadmm_radar.processing.detection import (
    DEFAULT_FALSE_ALARM,
    Detections,
    check_false_alarm,
    detect_cells,
)
from thadmm_radar.processing.images import mirror_images
from thadmm_radar.processing.interference import blank_interference
from thadmm_radar.processing.multipath import multipath_cells
from thadmm_radar.processing.range_doppler import RangeDoppler, range_doppler, single_precision
from thadmm_radar.processing.targets import Targets
from thadmm_radar.profiles.profile import Profile

# The chance that noise adds a point to a cell. A frame has hundreds of cells.
_GHOST_CHANCE = 1e-3
# The search's fits per cell. No few waves explain a cell of a wall or a chair, so restarts there are
# wasted. With 2 to 4 simulated targets on one chip, or 8 on a cascade, 2,000 find 0.004 more at most.
_EVALUATIONS = 10
# Targets that lie 4 bins apart, a main lobe's width, fill a sixteenth of a map. A room has about 200 cells.
_MAP_SHARE, _FEWEST_CELLS = 16, 1024


@dataclass(frozen=True, eq=False)
class Stages:
    """What each stage made of one frame.

    `left_out` counts the points of each status that were, and the "cells" beyond `max_cells`.
    """

    spectra: RangeDoppler
    found: Detections
    cells: Cells
    points: Points
    left_out: Counter[str]


class Radar:
    """A board and its profile, which together turn a frame's samples into points.

    `points` runs every stage. They are `spectra`, `detect` and `locate`, which in turn uses
    `cells` and `estimate`. A `Radar` keeps nothing from one frame to the next: a `Pipeline` adds
    self-calibration, times and the check of the setup.

    Parameters
    ----------
    profile : Profile
    board : str or Board, optional
        By default the profile's.
    cfar_false_alarm : float, default 1e-6
        The chance that noise in one range-Doppler cell is detected.
    remove_static : bool, default False
        Subtract whatever does not move.
    unfold : bool, default True
        Report a speed beyond the Doppler span where the array can tell.
    min_range_m, max_range_m : float, optional
        Leave out what is nearer or further.
    calibration : optional
        Anything that `Estimator.estimate` takes, for all of the board's channels. By default the
        profile's calibration line.
    ignore_channels : sequence of int, optional
        Broken channels, numbered as the board's model has them: `tx * receivers + rx`.
    array_error_db : float, optional
        No point is reported that explains less of its cell's energy. By default the calibration's
        figure, or else -18.
    max_targets : int, optional
        The most points per cell.
    mirror : bool, default False
        Negate both angles, as for a board that is upside down.
    client : thadmm_client.Client, optional
        Send the cells to this service, in place of estimating here.
    dense : bool, default False
        Give points for every cell over the threshold, and not only for each target's highest.
    mount : sequence of 6 floats, optional
        The radar's pose on its carrier: x, y and z in metres, then roll, pitch and yaw in degrees,
        as in ROS, where a positive pitch looks down. The points' x, y and z are then the carrier's.
    min_z_m, max_z_m : float, optional
        Leave out the points that lie lower or higher.
    only_ok : bool, default False
        Keep only the points whose status is "ok".
    keep_ghosts : bool, default False
        Keep the points whose status is "multipath" or "image", unless `only_ok` is set.
    max_cells : int, optional
        The most cells of a frame that get angles, which bounds its time. Peaks go first, and the
        strongest. By default a sixteenth of the map and at least 1,024; with `dense`, all.

    Attributes
    ----------
    notes, warnings : list of str
        What was assumed about this setup, and why it may be wrong, with options in backticks.

    Raises
    ------
    InputError
        If an option is out of range, or the profile or the calibration does not suit the board.

    Examples
    --------
    >>> from thadmm_radar import Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> cube = next(simulate_frames(profile, [Target(4.0, -2.0, azimuth_deg=30)], snr_db=40))
    >>> points = Radar(profile).points(cube)
    >>> points.range_m.round(1), points.velocity_mps.round(1), points.azimuth_deg.round()
    (array([4.]), array([-2.]), array([30.]))
    >>> radar = Radar(profile)
    >>> spectra = radar.spectra(cube)
    >>> cells = radar.cells(spectra, radar.detect(spectra))
    >>> cells.snapshots.shape, radar.estimate(cells).counts
    ((1, 12), array([1]))
    """

    def __init__(
        self,
        profile: Profile,
        board: Board | str | None = None,
        *,
        cfar_false_alarm: float = DEFAULT_FALSE_ALARM,
        remove_static: bool = False,
        unfold: bool = True,
        min_range_m: float = 0.0,
        max_range_m: float | None = None,
        calibration: Any = None,
        ignore_channels: ArrayLike | None = None,
        array_error_db: float | None = None,
        max_targets: int | None = None,
        mirror: bool = False,
        client: Service | None = None,
        dense: bool = False,
        mount: Sequence[float] | None = None,
        min_z_m: float | None = None,
        max_z_m: float | None = None,
        only_ok: bool = False,
        keep_ghosts: bool = False,
        max_cells: int | None = None,
    ) -> None:
        self._given = {
            "ignore_channels": ignore_channels,
            "array_error_db": array_error_db,
            "max_targets": max_targets,
            "mirror": mirror,
        }
        self.antennas = antennas = Antennas(profile, board)
        self.cfar_false_alarm = check_false_alarm(cfar_false_alarm)
        self.remove_static, self.dense = remove_static, dense
        self._served = None if client is None else ServedModel(client, antennas)
        self.unfolds = unfold and antennas.tdm_slots > 1 and profile.loops > 2
        self._ranges_m = _interval(min_range_m, np.inf if max_range_m is None else max_range_m)
        self._shoulder_share = 0.0 if dense else grouping.shoulder_share(antennas)
        self.placement = Placement(mount, min_z_m, max_z_m)
        self._unwanted = statuses.unwanted(only_ok, keep_ghosts)
        self.max_cells = _most_cells(max_cells, profile.loops * profile.samples, dense)
        self._calibrate(calibration)
        # Once glibc has freed a block, it keeps twice as much for the next. Else it may hand each
        # frame's arrays back to the system, and the page faults take as long as the transforms.
        np.empty(min(4 * 8 * math.prod(antennas.shape), 30 << 20), np.uint8)

    def _calibrate(self, calibration: Any) -> None:
        given, antennas = Options.parse(calibration=calibration, **self._given), self.antennas
        self.gains = gains = channel_gains(antennas, given)
        self.extractor, self.mirror = Extractor(antennas, gains), given.mirror
        self.profile = replace(antennas.profile, range_bias_m=gains.range_bias_m)
        self._view_deg = antennas.view_deg(gains.ignored)
        self.notes, self.warnings = [*gains.notes], [*gains.warnings]
        self.notes += self.placement.notes(antennas, gains.live)
        self._options: dict[str, Any] = {
            "spacing": antennas.spacing,
            "ignore_channels": gains.ignored,
            "array_error_db": gains.remaining_error_db,
            "max_targets": given.max_targets,
            "false_alarm": _GHOST_CHANCE,
            "max_evaluations": _EVALUATIONS,
        }
        if gains.response:  # The cells have had the gains.
            facts = CalibrationFacts(array_response=gains.response)
            self._options["calibration"] = Gains.of(np.ones(antennas.board_size), facts)

    def with_calibration(self, calibration: Any) -> Self:
        """A copy of this radar that has this `calibration` in place of its own."""
        other = copy.copy(self)
        other._calibrate(calibration)
        return other

    def without(self, channels: Sequence[int]) -> Self:
        """A copy of this radar that also leaves out these `channels` of the board.

        :meta private:
        """
        other = copy.copy(self)
        ignored = {*self.gains.ignored, *channels} - {*self.antennas.unused}
        other._given = self._given | {"ignore_channels": sorted(ignored)}
        other._calibrate(self.gains.calibration)
        return other

    @cached_property
    def estimator(self) -> Estimator:
        """The shipped model for these antennas, or else an untrained one; loaded on first use."""
        model = self.antennas.model
        return Estimator.load(model) if model else Estimator.for_array(self.antennas.board.array)

    def points(self, cube: ArrayLike) -> Points:
        """All the stages on one frame.

        Parameters
        ----------
        cube : array_like of shape (loops, channels, samples)
            Complex or real, with the channels in the order of the chirps.

        Returns
        -------
        Points

        Raises
        ------
        InputError
            If the shape does not fit the profile, or a sample is not finite.
        """
        return self.stages(cube).points

    def stages(self, cube: ArrayLike) -> Stages:
        """The same, with what came before the points.

        :meta private:
        """
        spectra = self.spectra(cube)
        found = self._detect(spectra, left_out := Counter[str]())
        cells = self.cells(spectra, found)
        return Stages(
            spectra, found, cells, self._locate(spectra, found, cells, left_out), left_out
        )

    def spectra(self, cube: ArrayLike) -> RangeDoppler:
        """`range_doppler` of a `cube` of the profile's shape, with other radars' interference blanked."""
        self.antennas.check_shape(np.shape(cube))
        live = self.gains.live
        frame = single_precision(
            cube if live.all() else np.where(live[:, None], cube, 0), real=self.antennas.real
        )
        frame, blanked = blank_interference(frame, live.reshape(self.antennas.tdm_slots, -1))
        return replace(range_doppler(frame, remove_static=self.remove_static), blanked=blanked)

    def detect(self, spectra: RangeDoppler) -> Detections:
        """The `Detections` in these `spectra`, within the ranges asked for, less mirror images."""
        return self._detect(spectra, Counter())

    def _detect(self, spectra: RangeDoppler, left_out: Counter[str]) -> Detections:
        found = detect_cells(spectra, self.cfar_false_alarm, self._shoulder_share)
        range_m, _ = self.extractor.motion(found.range_bins, found.doppler_bins)
        kept = self.within_range(found.range_bins, range_m)
        found.image[:] = kept & mirror_images(spectra, found, self.antennas)
        if "image" in self._unwanted and found.image.any():
            left_out["image"] += int(np.sum(found.image & ~found.shoulder))
            kept &= ~found.image
        left_out["cells"] += max(int(kept.sum()) - self.max_cells, 0)
        return (found if kept.all() else found[kept]).at_most(self.max_cells)

    def within_range(self, bins: NDArray[Any], range_m: NDArray[Any]) -> NDArray[np.bool_]:
        """Which range `bins`, at `range_m`, lie within the limits and outside the image band.

        :meta private:
        """
        kept = (range_m > self._ranges_m[0]) & (range_m <= self._ranges_m[1])
        return kept & (bins < self.profile.samples / 2) if self.profile.image_band else kept

    def cells(self, spectra: RangeDoppler, peaks: Detections) -> Cells:
        """The `Cells` at the `peaks` of these `spectra`, taking no speed to be folded."""
        return self.extractor.cells(spectra, peaks)

    def estimate(self, cells: Cells, **options: Any) -> Fits:
        """The estimator's `Frame` for these `cells`, from the service if there is one.

        `options` are those of `Estimator.estimate_batch`. The angles are not yet mirrored.
        """
        options = self._options | {"noise_power": cells.noise_power} | options
        if self._served:
            return self._served.estimate(cells.snapshots, self.gains.calibrated, options)
        return self.estimator.estimate_batch(cells.snapshots, **options)

    def locate(self, spectra: RangeDoppler, peaks: Detections) -> Points:
        """The `Points` at the `peaks` of these `spectra`: `cells`, `estimate` and the later stages."""
        return self._locate(spectra, peaks, self.cells(spectra, peaks), Counter())

    def _locate(
        self, spectra: RangeDoppler, found: Detections, cells: Cells, left_out: Counter[str]
    ) -> Points:
        if not len(found):
            none = np.empty(0)
            return self.placement(Points.at(none, none, none, none, none, np.empty(0, str)))
        fits = self.estimate(cells)
        targets, costs = Targets.of(found, fits), Costs(cells, fits, self.gains)
        if self.unfolds:
            most = min(unfolding.MOST_TARGETS, self._options["max_targets"] or np.inf)
            estimate = partial(self.estimate, max_targets=most)
            targets = unfolding.unfold(
                targets, spectra, found, fits, costs, self.extractor, estimate
            )
        if not self.dense:
            targets = grouping.group(targets, spectra, found, self.extractor)
        shared = np.unique(targets.cell[fits.counts[targets.cell] > 1])
        crossed = multipath_cells(cells, fits, costs, shared, self.extractor)
        targets = statuses.judge(targets, self._view_deg, crossed, found.image)
        if (unwanted := (targets.status[:, None] == self._unwanted).any(axis=1)).any():
            left_out.update(targets.status[unwanted].tolist())
            targets = targets[~unwanted]
        return self.placement(targets.points(found, self.extractor, mirror=self.mirror))


def _most_cells(given: int | None, map_size: int, dense: bool) -> int:
    if given is None:
        return map_size if dense else max(map_size // _MAP_SHARE, _FEWEST_CELLS)
    if not isinstance(given, Integral) or given < 1:
        raise InputError(f"`max_cells` must be a whole number, 1 or more, not {given!r:.40}")
    return int(given)


def _interval(nearest: float, furthest: float) -> tuple[float, float]:
    if not (isinstance(nearest, Real) and isinstance(furthest, Real) and 0 <= nearest < furthest):
        raise InputError(
            f"`min_range_m` must be 0 or more and under `max_range_m`, not {nearest} and {furthest}"
        )
    return nearest, furthest
