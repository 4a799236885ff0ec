"""`thadmm points` beside mmwcore and xwr, on the same simulated files."""

import json
import tempfile
import timeit
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain, islice, product, repeat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from thadmm_evaluation.bench.processes import conversation
from thadmm_evaluation.bench.timing import Contender, race
from thadmm_evaluation.report import Report, Table, Track
from thadmm_evaluation.scenes import random_gains
from thadmm_radar import (
    Capture,
    Pipeline,
    Points,
    Radar,
    Room,
    Target,
    example_profile,
    simulate_frames,
    write_capture,
)

# One frame's points or targets: range and velocity in bins, and the direction's left and up.
Cloud = NDArray[np.float64]
Ask = Callable[[str | None], str]

# The peers assume a pitch of half a wavelength, which holds with this start.
_PROFILE = replace(example_profile("iwr6843isk"), start_ghz=59.01, transmitters=(0, 1, 2))
_ROOM_PROFILE = replace(_PROFILE, start_ghz=58.06, slope_mhz_per_us=60)
# A peer's CFAR threshold and training cells, its taper over the array, its angle FFT's size, and
# whether it keeps only the peaks.
_THRESHOLDS = 1.2, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0
_SETTINGS = _THRESHOLDS, (4, 8, 16, 24, 48), (False, True), (64, 256), (False, True)
# Each row's peer, and the settings to choose from. mmwcore has three kinds of CFAR.
_PEERS = {
    "mmwcore": ("mmwcore", (*_SETTINGS, ("range", "both", "ring"))),
    "mmwcore, cheapest CFAR": ("mmwcore", (_SETTINGS[0], (4,), *_SETTINGS[2:], ("range",))),
    "xwr": ("xwr", _SETTINGS),
}
# A point finds a target within these: bins of range and of velocity, and degrees of azimuth.
_TOLERANCE = 1.5, 1.5, 5.0
_SNR_DB, _ERROR_DB, _ERROR_DEG = (12, 35), 0.7, 15
_BOARDS, _FRAMES, _TIMED_FRAMES, _ROOMS = 5, 4, 100, 10


@dataclass(frozen=True)
class _Scene:
    title: str
    cells: int
    pairs: int = 0
    calibrated: bool = True


_SCENES = {
    "lone": _Scene("100 lone targets a frame, on a calibrated board", 100),
    "pairs": _Scene("20 lone targets and 10 pairs a frame, on a calibrated board", 30, 10),
    "uncalibrated": _Scene("The same mix on an uncalibrated board", 30, 10, calibrated=False),
}


def compare_clouds(python: Path, *, rounds: int, track: Track = iter) -> Report:
    """`python` is an interpreter that has both peers. Each is tuned on scenes of another seed."""
    settings: dict[str, Any] = {"board": _PROFILE.board, "rounds": rounds}
    script = Path(__file__).with_name("cloud_worker.py")
    with ExitStack() as stack:
        folder, peers = Path(stack.enter_context(tempfile.TemporaryDirectory())), {}
        for name in "mmwcore", "xwr":
            command = [python.absolute(), "-I", script, name, _PROFILE.loops, _PROFILE.samples]
            peers[name] = stack.enter_context(conversation(command, f"{python} cannot run {name}"))
            settings[name] = peers[name](None)
        tables = {"rooms": _compare_rooms(peers, folder, rounds)}
        for name in track(list(_SCENES)):
            tables[name] = _compare(_SCENES[name], peers, folder, rounds)
    return Report("peers", settings, tables)


def _compare_rooms(peers: dict[str, Ask], folder: Path, rounds: int) -> Table:
    """Each peer gets the settings with the best harmonic mean of right and covered in other rooms."""
    rooms, path = [Room(seed) for seed in range(_ROOMS + _FRAMES)], folder / "rooms.bin"
    cubes = (next(simulate_frames(_ROOM_PROFILE, room)) for room in rooms)
    write_capture(path, cubes, _ROOM_PROFILE)
    capture = Capture(path, _ROOM_PROFILE)

    def theirs(ask: Ask, settings: Any, n: int, wanted: bool = True) -> Points | None:
        answer = ask(json.dumps([settings, str(path), n, wanted]))
        return _as_points(np.reshape(json.loads(answer), (-1, 4))) if wanted else None

    def scores(run: Callable[[int], Any], numbers: range) -> NDArray[np.float64]:
        return np.mean([(len(p := run(n)), *rooms[n].score(p)) for n in numbers], axis=0)

    def merit(ask: Ask, settings: Any) -> float:
        _, right, covered = scores(partial(theirs, ask, settings), range(_ROOMS, len(rooms)))
        return float(2 * right * covered / (right + covered + 1e-9))

    def ours(radar: Radar, n: int, wanted: bool = True) -> Points:
        return radar.points(capture[n])

    runs: dict[str, Callable[..., Any]] = {
        "thadmm": partial(ours, Radar(_ROOM_PROFILE)),
        "thadmm --only-ok": partial(ours, Radar(_ROOM_PROFILE, only_ok=True)),
        "thadmm --only-ok --dense": partial(ours, Radar(_ROOM_PROFILE, only_ok=True, dense=True)),
    }
    for name, (peer, choices) in _PEERS.items():
        runs[name] = partial(theirs, peers[peer], _tuned(partial(merit, peers[peer]), choices))
    rows = {name: scores(run, range(_ROOMS)).tolist() for name, run in runs.items()}
    times = np.empty((len(runs), _ROOMS, rounds))
    for turn, (tool, run), n in product(range(rounds), enumerate(runs.values()), range(_ROOMS)):
        times[tool, n, turn] = 1e3 * timeit.timeit(partial(run, n, wanted=False), number=1)
    for row, each in zip(rows.values(), np.median(times, axis=2), strict=True):
        row += [float(np.median(each)), float(each.max())]
    columns = ["Points", "Right", "Covered", "Median frame, ms", "Slowest frame, ms"]
    styles = [".0f", ".2f", ".2f", ".1f", ".1f"]
    return Table(f"{_ROOMS} furnished rooms with two walkers", "Tool", columns, rows, styles)


def _as_points(cloud: Cloud) -> Points:
    bins, speeds, azimuth, elevation = _polar(cloud).T
    range_m, status = bins * _ROOM_PROFILE.range_bin_m, np.full(len(cloud), "ok")
    return Points.at(range_m, speeds, azimuth, elevation, 0 * range_m, status)


def _compare(scene: _Scene, peers: dict[str, Ask], folder: Path, rounds: int) -> Table:
    *paths, practice = (folder / f"{board}.bin" for board in range(_BOARDS + 1))
    truth = [cloud for seed, path in enumerate(paths) for cloud in _record(scene, path, seed)]
    known = _record(scene, practice, seed=_BOARDS)
    timed = folder / "timed.bin"
    timed.write_bytes(paths[0].read_bytes() * (_TIMED_FRAMES // _FRAMES))
    found, contenders = {}, []
    ours: dict[str, dict[str, bool]] = {"thadmm": {}}
    if not scene.pairs:
        ours["thadmm, from cubes"] = {"decoded": True}
    if not scene.calibrated:
        ours["thadmm --no-self-calibrate"] = {"self_calibrate": False}
    for name, options in ours.items():
        found[name] = [one for path in paths for one in islice(_ours(path, **options), _FRAMES)]
        contenders.append(Contender(next, [_ours(timed, **options)], 1))
    for name, (peer, choices) in _PEERS.items():
        best = _tuned(partial(_merit, ask := peers[peer], practice, known), choices)
        found[name] = _theirs(ask, best, paths)
        requests = [json.dumps([best, str(timed), n, False]) for n in range(_TIMED_FRAMES)]
        contenders.append(Contender(ask, requests, 1))
    race(contenders, rounds)
    columns = ["Found", "Ghosts a frame", "Range, cm", "Azimuth, deg", "Elevation, deg"]
    rows = {
        name: [*score(truth, clouds), 1e3 * one.seconds, contenders[0].speed_over(one)]
        for (name, clouds), one in zip(found.items(), contenders, strict=True)
    }
    styles = [".3f", *[".2f"] * 4, ".1f", ".1f"]
    return Table(scene.title, "Tool", [*columns, "ms a frame", "Times as long"], rows, styles)


def _record(scene: _Scene, path: Path, seed: int) -> list[Cloud]:
    """Write one board's capture, with new targets in each frame, and return them."""
    rng = np.random.default_rng([seed, scene.cells])
    tx, rx = (random_gains((count,), _ERROR_DB, _ERROR_DEG, rng) for count in (3, 4))
    gains = 1 if scene.calibrated else np.outer(tx, rx).reshape(-1, 1)
    frames = [_targets(scene, rng) for _ in range(_FRAMES)]
    cubes = (
        next(simulate_frames(_PROFILE, targets, snr_db=0, seed=rng.integers(2**32).item()))
        for targets in frames
    )
    write_capture(path, (gains * cube for cube in cubes), _PROFILE)
    return [_cloud(*np.array([[*vars(t).values()][:4] for t in one]).T) for one in frames]


def _targets(scene: _Scene, rng: np.random.Generator) -> list[Target]:
    """Cells at least 5 bins apart, in the nearer half of the range, which is all that mmwcore sees."""
    rows = range(12, _PROFILE.samples // 2 - 8, 7)
    columns = range(4 - _PROFILE.loops // 2, _PROFILE.loops // 2 - 3, 7)
    cells = rng.permutation(list(product(rows, columns)))[: scene.cells]
    targets = []
    for number, (row, column) in enumerate(cells + rng.uniform(-1, 1, cells.shape)):
        place = row * _PROFILE.range_bin_m, column * _PROFILE.velocity_bin_mps
        azimuth, snr_db = rng.uniform(-55, 55), rng.uniform(*_SNR_DB)
        targets.append(Target(*place, azimuth, rng.uniform(-15, 15), 10 ** (snr_db / 20)))
        if number < scene.pairs:
            azimuth -= np.sign(azimuth) * rng.uniform(10, 40)
            amplitude = 10 ** ((snr_db - rng.uniform(0, 6)) / 20)
            targets.append(Target(*place, azimuth, rng.uniform(-15, 15), amplitude))
    return targets


def _cloud(range_m: Any, velocity_mps: Any, azimuth_deg: Any, elevation_deg: Any) -> Cloud:
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    bins = range_m / _PROFILE.range_bin_m, velocity_mps / _PROFILE.velocity_bin_mps
    return np.column_stack([*bins, np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])


def _ours(path: Path, *, self_calibrate: bool = True, decoded: bool = False) -> Iterator[Cloud]:
    """Round and round. As in the command, the first frame waits for the self-calibration."""
    capture = Capture(path, _PROFILE)
    pipeline = Pipeline(Radar(_PROFILE), self_calibrate=self_calibrate)
    pipeline.calibrate(capture)
    frames = list(islice(capture, _FRAMES)) if decoded else capture
    for _, p in pipeline.run(chain.from_iterable(repeat(frames))):
        yield _cloud(p.range_m, p.velocity_mps, p.azimuth_deg, p.elevation_deg)


def _theirs(ask: Ask, settings: Any, paths: Sequence[Path]) -> list[Cloud]:
    requests = ([settings, str(path), n, True] for path in paths for n in range(_FRAMES))
    return [np.reshape(json.loads(ask(json.dumps(one))), (-1, 4)) for one in requests]


def _merit(ask: Ask, path: Path, truth: list[Cloud], settings: Any) -> float:
    """The share of the targets found, less the ghosts. A degree of error counts as 5% less."""
    found, ghosts, _, azimuth_deg, _ = score(truth, _theirs(ask, settings, [path]))
    return found - ghosts / len(truth[0]) - azimuth_deg / 20


def _tuned(merit: Callable[[Any], float], choices: Sequence[Sequence[Any]]) -> Any:
    """The settings of the highest `merit`, by changing one at a time."""
    merit = cache(merit)
    best: Any = tuple(values[len(values) // 2] for values in choices)
    for place, values in [*enumerate(choices)] * 3:
        best = max(((*best[:place], one, *best[place + 1 :]) for one in values), key=merit)
    return best


def score(truth: Sequence[Cloud], found: Sequence[Cloud]) -> list[float]:
    """The share found, the ghosts a frame, and the median errors of range, azimuth and elevation.

    Points and targets are matched one to one. A point that is left over is a ghost.
    """
    errors = []
    for targets, points in zip(map(_polar, truth), map(_polar, found), strict=True):
        gaps = np.abs(targets[:, None] - points)
        cost = (gaps[..., :3] / _TOLERANCE).max(axis=2)
        rows, columns = linear_sum_assignment(np.where(cost <= 1, cost, 1e6))
        errors += list(gaps[rows, columns][cost[rows, columns] <= 1])
    bins, _, azimuth, elevation = np.median(errors or np.full((1, 4), np.nan), axis=0).tolist()
    hits, ghosts = len(errors), sum(map(len, found)) - len(errors)
    share = hits / sum(map(len, truth))
    return [share, ghosts / len(truth), 100 * _PROFILE.range_bin_m * bins, azimuth, elevation]


def _polar(cloud: Cloud) -> Cloud:
    left, up = cloud[:, 2:].T
    ahead = np.sqrt(np.maximum(1 - left**2 - up**2, 0))
    angles = np.degrees([np.arctan2(left, ahead), np.arcsin(np.clip(up, -1, 1))])
    return np.column_stack([cloud[:, :2], *angles])
