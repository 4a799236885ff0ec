"""The time from a frame's samples to its points, and how far the points of rooms can be trusted."""

import json
import os
import tempfile
import timeit
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import thadmm_radar as tr
from thadmm_evaluation.bench.checkouts import named, script_on
from thadmm_evaluation.report import Report, Table, Track
from thadmm_radar.simulation import room_profile

# Targets on a lattice of so many ranges and speeds, so that each has a peak of its own.
_RANGES, _SPEEDS, _SNR_DB = 25, 4, 20
_ROOMS, _EGO_MPS, _FILE_FRAMES = 10, 0.8, (20, 200)
# What every release's `Profile` takes.
_KEYS = "start_ghz slope_mhz_per_us sample_rate_ksps samples idle_us adc_start_us ramp_end_us "
_KEYS += "loops transmitters real board"


@dataclass(frozen=True)
class _Scene:
    profile: tr.Profile
    cubes: list[NDArray[Any]]
    rooms: tuple[tr.Room, ...] = ()
    calibration: str | None = None
    compared: bool = True


def bench_frames(
    board: str, *, rounds: int, track: Track = iter, against: Path | None = None
) -> Report:
    """On one thread, with default options. Each version runs in a process of its own, in turns."""
    scenes = dict(_scenes(board))
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        checkouts = [None, against] if against else [None]
        asks = [stack.enter_context(script_on(one, "frame_worker.py", board)) for one in checkouts]
        rows = {
            name: _timed(scenes[name], f"{folder}/{number}.npy", asks, rounds)
            for number, name in track(list(enumerate(scenes)))
        }
        scaling = _scaling(scenes["Rooms"], f"{folder}/capture.bin")
    columns = ["Cells", "Points", "Median", "Slowest"]
    columns += ["The other", "Times as fast"] if against else []
    title = "Milliseconds from a cube to its points" + (
        f", against {named(against)}" if against else ""
    )
    speed = Table(title, "Frames", columns, rows, ".1f")
    tables = {"frame": speed, "trust": _trust(scenes), "scaling": scaling}
    return Report("points", {"model": board, "rounds": rounds}, tables)


def _scenes(board: str) -> Iterator[tuple[str, _Scene]]:
    profile = room_profile(board)
    for name, own, ego_mps in (
        ("Rooms", profile, 0),
        (f"Rooms from a robot at {_EGO_MPS} m/s", profile, _EGO_MPS),
        ("Rooms with one loop", replace(profile, loops=1), 0),
    ):
        rooms = tuple(tr.Room(seed, ego_mps) for seed in range(_ROOMS))
        # Fewer loops gather less of each echo.
        snr_db = 30 + 10 * np.log10(own.loops / profile.loops)
        cubes = [next(tr.simulate_frames(own, room, snr_db=snr_db)) for room in rooms]
        yield name, _Scene(own, cubes, rooms)
    radar = tr.Radar(tr.example_profile(board))
    lone = tr.simulate_frames(radar.profile, _lattice(radar), snr_db=_SNR_DB)
    yield f"{_RANGES * _SPEEDS} lone movers", _Scene(radar.profile, list(lone))
    data = Path(os.environ.get("THADMM_TEST_DATA") or os.devnull)
    for name, its_board, folder, files in (
        ("OpenRadar's", "awr1642boost", "openradar", ("profile.toml", "doppler_example_1.npy")),
        ("A cascade's", "mmwcas", "cascade_calibration", ("cube.toml", "cube.npy")),
    ):
        if (data / folder).is_dir():
            own = replace(tr.read_profile(data / folder / files[0]), board=its_board)
            calibration = next(map(str, (data / folder).glob("calibrate*.mat")), None)
            cubes = list(tr.Capture(data / folder / files[1], own))
            yield f"{name} measured frame", _Scene(own, cubes, calibration=calibration)
    # A version with no bound on its work takes many seconds for this.
    yield "The worst case", _Scene(radar.profile, [_worst(radar)], compared=False)


def _lattice(radar: tr.Radar) -> list[tr.Target]:
    profile, rng = radar.profile, np.random.default_rng(0)
    span = profile.velocity_bin_mps * profile.loops
    return [
        tr.Target(
            radar.antennas.reach_m * (row + 2) / (_RANGES + 3) + profile.range_bin_m * rng.random(),
            span * ((column + row % 2 / 2 + 0.2 * rng.random()) / _SPEEDS - 0.46),
            rng.uniform(-60, 60),
            rng.uniform(-20, 20),
        )
        for row in range(_RANGES)
        for column in range(_SPEEDS)
    ]


def _worst(radar: tr.Radar) -> NDArray[Any]:
    """A third of the map is clutter from every direction: all the cells allowed, and none explained."""
    draws = np.random.default_rng(0).standard_normal((*radar.antennas.shape, 2)) @ [1, 1j]
    draws[: len(draws) // 3] *= 100
    cube = np.fft.ifft(draws, axis=0)
    return cube.real.astype(np.float32) if radar.antennas.real else cube.astype(np.complex64)


def _timed(scene: _Scene, path: str, asks: list[Callable[[str], str]], rounds: int) -> list[Any]:
    """A frame's time is its median over the rounds. The other version gets a fifth of them."""
    np.save(path, scene.cubes)
    keys = {name: getattr(scene.profile, name) for name in _KEYS.split()}
    requests = [json.dumps([path, keys, scene.calibration, n]) for n in range(len(scene.cubes))]
    times = np.full((len(asks), len(requests), rounds), np.nan)
    for turn, version, frame in np.ndindex(rounds, len(asks), len(requests)):
        if not version or (scene.compared and turn % 5 == 0):
            if not frame:  # As in a run, the caches hold what the last frame left there.
                asks[version](requests[-1])
            times[version, frame, turn] = 1e3 * float(asks[version](requests[frame]))
    radar = tr.Radar(scene.profile, calibration=scene.calibration)
    sizes = np.mean(
        [(len(one.cells), len(one.points)) for one in map(radar.stages, scene.cubes)], 0
    )
    ours, others = np.median(times[0], axis=1), np.median(np.median(times[1:, :, ::5], 2), 1)
    row = [*map(round, sizes), float(np.median(ours)), float(ours.max())]
    return row + [value for other in others.tolist() for value in (other, other / row[2])]


def _trust(scenes: dict[str, _Scene]) -> Table:
    columns = ["All points: right", "covered", "ok points: right", "covered"]
    table = Table(f"Mean shares over {_ROOMS} simulated rooms", "Frames", columns, style=".2f")
    for name, scene in scenes.items():
        if scene.rooms:
            clouds = map(tr.Radar(scene.profile).points, scene.cubes)
            scores = [
                (*room.score(points), *room.score(points[points.status == "ok"]))
                for room, points in zip(scene.rooms, clouds, strict=True)
            ]
            table.rows[name] = np.mean(scores, axis=0).tolist()
    return table


def _scaling(scene: _Scene, path: str) -> Table:
    """As `thadmm points` does it, with self-calibration and the checks."""
    columns = ["Seconds", "ms per frame", "Most memory allocated, MB"]
    table = Table("From a DCA1000 file of a room to a CSV file", "Frames", columns, style=".2f")
    cubes = list(tr.simulate_frames(scene.profile, scene.rooms[0], frames=_FILE_FRAMES[0]))

    def to_csv() -> None:
        clouds = tr.Pipeline(tr.Radar(scene.profile)).run(tr.Capture(path, scene.profile))
        tr.write_points(f"{path}.csv", clouds)

    for count in _FILE_FRAMES:
        tr.write_capture(path, cubes * (count // len(cubes)), scene.profile)
        tracemalloc.start()
        to_csv()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds = timeit.timeit(to_csv, number=1)
        table.rows[str(count)] = [seconds, 1e3 * seconds / count, most / 1e6]
    return table
