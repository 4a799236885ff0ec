"""Heat maps of a capture: range-azimuth, range-Doppler and Doppler-time."""

import os
import shutil
import tempfile
import zipfile
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from thadmm import InputError
from thadmm.arrays.steering import plane_waves
from thadmm.support.atomic import atomic_writer, naming
from thadmm_radar.frames import Frames
from thadmm_radar.outputs.tables import npy_member
from thadmm_radar.pipeline import Pipeline
from thadmm_radar.points import Points
from thadmm_radar.processing import near_field
from thadmm_radar.processing.cfar import estimate_noise
from thadmm_radar.processing.detection import Detections
from thadmm_radar.processing.range_doppler import RangeDoppler
from thadmm_radar.radar import Radar

Reals = NDArray[np.float64]

# The axes of one frame's map.
KINDS = {
    "range-azimuth": ("range_m", "azimuth_deg"),
    "range-doppler": ("range_m", "velocity_mps"),
    "doppler-time": ("velocity_mps",),
}
# -30 dB stands for no power at all, as in the Doppler bin that static removal empties.
_LEAST_POWER = 1e-3
# The bins of the main lobe of Hann's window, from its top.
_MAIN_LOBE = np.arange(-2, 3)
# Snapshots are read in blocks of about so many values, which bounds the memory on a cascade.
_BLOCK_VALUES = 1 << 18


@dataclass(frozen=True, eq=False)
class Map:
    """One frame's heat map. The axes that its kind lacks are None.

    Attributes
    ----------
    kind : str
    frame : int
    time_s : float
        When the frame began, after frame 0. NaN if the profile has no frame period.
    power_db : float32 ndarray of shape (ranges, azimuths), (ranges, velocities) or (velocities,)
        Summed over the axes that the map lacks, over the same sum of noise. Noise alone is near 0.
    range_m, azimuth_deg, velocity_mps : ndarray or None
        Each rises evenly. Azimuth is positive to the left, and velocity away from the radar.

    Examples
    --------
    >>> from thadmm_radar import example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> (noise,) = make_maps(Radar(profile), simulate_frames(profile, []), "doppler-time")
    >>> noise.power_db.shape == noise.velocity_mps.shape, bool(abs(noise.power_db).max() < 1)
    (True, True)
    """

    kind: str
    frame: int
    time_s: float
    power_db: NDArray[np.float32]
    range_m: Reals | None = None
    azimuth_deg: Reals | None = None
    velocity_mps: Reals | None = None


def make_maps(
    radar: Radar | Pipeline, frames: Frames, kind: str = "range-azimuth"
) -> Iterator[Map]:
    """A map of each frame, calibrated as its points are, and within the radar's limits of range.

    Parameters
    ----------
    radar : Radar or Pipeline
        A `Radar` is put into a `Pipeline` with the default options, so that it self-calibrates.
    frames : Capture, Live or iterable
        As `Pipeline.run` takes them.
    kind : {"range-azimuth", "range-doppler", "doppler-time"}, default "range-azimuth"

    Returns
    -------
    iterator of Map

    Raises
    ------
    InputError
        If the kind is unknown or needs more than one loop, or no bin lies within the limits of range.

    Examples
    --------
    >>> import numpy as np
    >>> from thadmm_radar import Target, example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> frames = simulate_frames(profile, [Target(4.0, 3.0, azimuth_deg=30)], snr_db=40)
    >>> (found,) = make_maps(Radar(profile), frames, "range-azimuth")
    >>> row, column = np.unravel_index(found.power_db.argmax(), found.power_db.shape)
    >>> print(found.range_m[row].round(), found.azimuth_deg[column])
    4.0 30.0
    """
    pipeline = radar if isinstance(radar, Pipeline) else Pipeline(radar)
    if kind not in KINDS:
        raise InputError(f"`kind` must be one of {', '.join(KINDS)}, not {kind!r:.40}")
    if "velocity_mps" in KINDS[kind] and pipeline.radar.profile.loops == 1:
        raise InputError("a frame of one loop measures no velocity; use `kind=range-azimuth`")
    return _maps(pipeline, frames, kind)


def _maps(pipeline: Pipeline, frames: Frames, kind: str) -> Iterator[Map]:
    for number, points in pipeline.run(frames, point_notes=False):
        assert pipeline.spectra
        power, axes = _power(kind, pipeline.radar, pipeline.spectra, points)
        power_db = 10 * np.log10(np.maximum(power, _LEAST_POWER), dtype=np.float32)
        yield Map(kind, number, points.frame_time_s, power_db, **axes)


def _power(
    kind: str, radar: Radar, spectra: RangeDoppler, points: Points
) -> tuple[Reals, dict[str, Reals]]:
    """Over the noise, and its axes."""
    (loops, _, bins), gains = spectra.values.shape, radar.gains
    columns = np.arange(1, bins)  # Bin 0 holds the receivers' offset.
    range_m, _ = radar.extractor.motion(columns.astype(float), np.zeros(1))
    kept = radar.within_range(columns, range_m)
    if not kept.any():
        raise InputError(
            "no range bin lies between `min_range_m` and `max_range_m`; they are "
            f"{radar.profile.range_bin_m:.3g} m wide, and end at {radar.antennas.reach_m:.3g} m"
        )
    columns, range_m = columns[kept], range_m[kept]
    thermal = estimate_noise(spectra, radar.cfar_false_alarm).thermal[columns, None]
    noise = thermal * gains.noise_gain * gains.live.sum()
    if kind == "range-azimuth":
        azimuth_deg, power = _beams(radar, spectra, points, columns, range_m)
        return power / (loops * noise), {"range_m": range_m, "azimuth_deg": azimuth_deg}
    power = (np.abs(gains.multipliers) ** 2).astype(np.float32) @ np.abs(spectra.values) ** 2
    power = np.fft.fftshift(power, axes=0).T[columns] / noise
    velocity_mps = (np.arange(loops) - loops // 2) * radar.profile.velocity_bin_mps
    if kind == "doppler-time":
        return power.mean(axis=0), {"velocity_mps": velocity_mps}
    return power, {"range_m": range_m, "velocity_mps": velocity_mps}


def _beams(
    radar: Radar, spectra: RangeDoppler, points: Points, columns: NDArray[np.intp], range_m: Reals
) -> tuple[Reals, Reals]:
    """The azimuths, and (ranges, azimuths): the Bartlett beamformer's power, summed over Doppler.

    Antennas at different heights add in power, which by Parseval's theorem sums over elevation.
    """
    antennas, extractor = radar.antennas, radar.extractor
    loops, channels, _ = spectra.values.shape
    azimuth_deg = np.linspace(-90, 90, 721 if extractor.wide else 181)  # 5 or more per beam width.
    u = np.sin(np.radians(-azimuth_deg if radar.mirror else azimuth_deg))
    x, z = (antennas.tx_m + antennas.rx_m).T / antennas.profile.wavelength_m
    level, live = np.isclose(z[:, None], z), radar.gains.live.astype(float)
    far = live * plane_waves(x, -u) * extractor.factors(np.column_stack([u, 0 * u]))
    # A measured response is scaled height by height, so that noise is level over the azimuth.
    far = (far * np.sqrt(live @ level / (np.abs(far) ** 2 @ level + 1e-30))).astype(np.complex64)
    doppler_bins, power = _doppler_bins(radar, spectra, points), np.empty((len(columns), len(u)))
    step = max(1, _BLOCK_VALUES // (channels * max(loops, len(u))))
    for block in (slice(first, first + step) for first in range(0, len(columns), step)):
        at = doppler_bins[columns[block]].ravel(), np.repeat(columns[block], loops).astype(float)
        read, _ = extractor.read(spectra, Detections(*at, *np.ones((3, len(at[0])))), at[0])
        y = read.astype(np.complex64).reshape(-1, loops, channels)
        ranges, sines = np.broadcast_arrays(range_m[block, None], u if extractor.wide else 0.0)
        front = near_field.wave_front(antennas, ranges.ravel(), sines.ravel())
        steering = far * front.reshape(len(y), -1, channels)
        power[block] = np.vecdot(steering, steering @ (level * (y.conj().mT @ y))).real
    return azimuth_deg, power


def _doppler_bins(radar: Radar, spectra: RangeDoppler, points: Points) -> Reals:
    """(range bins, loops): each cell's speed. Around a point it is the point's, which may be folded."""
    loops, _, bins = spectra.values.shape
    speeds = np.tile(np.fft.fftfreq(loops, 1 / loops).round(), (bins, 1))
    if radar.unfolds:
        points = points[np.argsort(points.snr_db)]  # The strongest is written last.
        rows = points.velocity_mps / radar.profile.velocity_bin_mps
        bin_0_m, _ = radar.extractor.motion(0 * rows, rows)
        columns = (points.range_m - bin_0_m) / radar.profile.range_bin_m
        rows, columns = np.rint([rows, columns]).astype(np.intp)[..., None, None] + _MAIN_LOBE
        speeds[columns.mT % bins, rows % loops] = rows
    return speeds


def alike(maps: Iterable[Map]) -> Iterator[Map]:
    """These maps, of which there must be at least one, and all of one kind and shape."""
    forms = set()
    for one in maps:
        forms.add((one.kind, one.power_db.shape))
        if len(forms) > 1:
            raise InputError(f"the map of frame {one.frame} differs in kind or shape")
        yield one
    if not forms:
        raise InputError("there is no frame to make a map of")


def write_maps(path: str | os.PathLike[str], maps: Iterable[Map]) -> int:
    """Write maps of one kind atomically as .npz, with only one of them in memory at a time.

    Parameters
    ----------
    path : str or path
        It gets `power_db` with the frames as its first axis, `frame`, `time_s` and the other axes.
    maps : iterable of Map

    Returns
    -------
    int
        The number of frames.

    Raises
    ------
    InputError
        If there is no map, or they differ in kind or shape.

    Examples
    --------
    >>> from thadmm_radar import example_profile, simulate_frames
    >>> profile = example_profile("iwr6843isk")
    >>> write_maps("maps.npz", make_maps(Radar(profile), simulate_frames(profile, [], frames=2)))
    2
    """
    numbers, times_s = array("q"), array("d")
    # The header needs the number of frames. The usual temporary folder may be too small, or in memory.
    with atomic_writer(path) as stream, tempfile.TemporaryFile(dir=Path(path).parent) as spool:
        for one in alike(maps):
            numbers.append(one.frame)
            times_s.append(one.time_s)
            with naming(path):
                spool.write(one.power_db.astype("<f4").tobytes())
        axes = {name: getattr(one, name) for name in KINDS[one.kind]}
        shape = (len(numbers), *one.power_db.shape)
        spool.seek(0)
        with zipfile.ZipFile(stream, "w") as archive:
            with npy_member(archive, "power_db", np.dtype("<f4"), shape) as member:
                shutil.copyfileobj(spool, member)
            for name, values in {"frame": numbers, "time_s": times_s, **axes}.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, values)
    return len(numbers)
