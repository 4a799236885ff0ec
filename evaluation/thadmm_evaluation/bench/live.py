"""Live points on loopback: lost packets, memory, the delay of a frame, and the highest rate."""

import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import dataclass
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from socket import AF_INET, SOCK_DGRAM, socket

import numpy as np
from numpy.typing import NDArray

from thadmm_evaluation.bench.processes import memory_mb
from thadmm_evaluation.report import Report, Table, Track
from thadmm_radar import (
    Capture,
    Live,
    PacketCounts,
    Pipeline,
    Radar,
    Room,
    simulate_frames,
    write_capture,
)
from thadmm_radar.live.replay import play
from thadmm_radar.simulation import room_profile
from thadmm_radar.sources.packets import PAYLOAD

_HOST, _RATE_HZ, _DISTINCT_FRAMES, _TIMINGS = "127.0.0.1", 30, 8, 30
# The rates that are tried rise by this factor, each for a twentieth of the run.
_STEP, _STEPS = 2**0.5, 10


@dataclass(frozen=True)
class _Run:
    counts: PacketCounts
    sent_hz: float
    delays_s: NDArray[np.float64]
    memory_mb: list[float]


def bench_live(board: str, *, seconds: float, track: Track = iter) -> Report:
    """Another process sends 30 frames of a room a second as the card would; this one makes their points."""
    radar = Radar(room_profile(board))
    loops, channels, samples = radar.antennas.shape
    cubes = list(simulate_frames(radar.profile, Room(), frames=_DISTINCT_FRAMES))
    with tempfile.TemporaryDirectory() as folder:
        write_capture(path := Path(folder, "capture.bin"), cubes, radar.profile)
        cubes = list(Capture(path, radar.profile))
        before, run = _points_ms(radar, cubes), _run(radar, path, _RATE_HZ, seconds)
        paced_ms, busy_ms = np.median(before + _points_ms(radar, cubes), axis=0).tolist()
        highest = _highest_rate(radar, path, seconds / 20, track)
    median_ms, late_ms = np.percentile(1e3 * run.delays_s, [50, 99]).tolist()
    memory = run.memory_mb[len(run.memory_mb) // 5 :]
    rows = {
        "Packets lost": run.counts.lost,
        "Frames dropped": run.counts.dropped,
        "Memory's growth after the first fifth, MB": memory[-1] - memory[0],
        "Last packet to points: median, ms": median_ms,
        "99th percentile, ms": late_ms,
        "Radar.points at the same pace, ms": paced_ms,
        "Radar.points back to back, ms": busy_ms,
        "Most frames a second without loss": highest,
    }
    title = (
        f"{seconds:g} s of {_RATE_HZ} frames a second: {samples} samples, {loops} loops, "
        f"{channels} channels, a room"
    )
    table = Table(title, "Figure", ["Value"], {name: [rows[name]] for name in rows}, ".1f")
    return Report("live", {"model": board}, {"delay": table})


def _points_ms(radar: Radar, cubes: list[NDArray[np.complex64]]) -> list[list[float]]:
    """Pairs of times: after a frame period's rest, which lets the caches go cold, and with none."""
    pairs = []
    for cube in islice(cycle(cubes), _TIMINGS):
        time.sleep(1 / _RATE_HZ)
        first, *rest = timeit.repeat(partial(radar.points, cube), number=1, repeat=5)
        pairs.append([1e3 * first, 1e3 * rest[-1]])
    return pairs


def _highest_rate(radar: Radar, path: Path, seconds: float, track: Track) -> int:
    """A rate holds if it was really sent, nothing was lost, and no backlog grew."""
    held = 0
    for step in track(list(range(2, 2 + _STEPS))):
        run = _run(radar, path, rate := round(_RATE_HZ * _STEP**step), seconds)
        backlog_s = np.median(run.delays_s[-10:])
        if run.counts.lost or run.counts.dropped or run.sent_hz < 0.97 * rate or backlog_s > 0.05:
            break
        held = rate
    return held


def _run(radar: Radar, path: Path, rate_hz: int, seconds: float) -> _Run:
    count, profile = max(3, round(rate_hz * seconds)), radar.profile
    chirping_s = profile.loops * len(profile.transmitters) * (profile.idle_us + profile.ramp_end_us)
    done, memory = {}, []
    with Live(profile, listen=f"{_HOST}:0", frames=count, timeout_s=30) as live:
        settings = [path, live.address[1], count, 1 / rate_hz, min(chirping_s / 1e6, 1 / rate_hz)]
        command = [sys.executable, "-P", "-m", __name__, *map(str, settings)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as sender:
            try:
                for number, _ in Pipeline(radar, background=True).run(live):
                    done[number] = time.monotonic()
                    if number % _RATE_HZ == 0:
                        memory.append(memory_mb())
                sent = np.frombuffer(sender.communicate(timeout=30)[0])
            finally:
                sender.kill()
    delays = np.array(list(done.values())) - sent[list(done)]
    return _Run(live.counts, (count - 2) / (sent[-2] - sent[0]), delays, memory)


def _send(path: str, port: int, count: int, period_s: float, chirping_s: float) -> None:
    """Writes out when each frame's last packet left, by the clock that all processes share."""
    data, sent, times = Path(path).read_bytes(), 0, list[float]()
    size = len(data) // _DISTINCT_FRAMES
    frames = [data[at : at + size] for at in range(0, len(data), size)]

    def send(packet: bytes) -> None:
        nonlocal sent
        sent += PAYLOAD
        if sent >= (len(times) + 1) * size:
            times.append(time.monotonic())
        udp.sendto(packet, (_HOST, port))

    with socket(AF_INET, SOCK_DGRAM) as udp:
        play(islice(cycle(frames), count), send, period_s, chirping_s)
    sys.stdout.buffer.write(np.array(times).tobytes())


if __name__ == "__main__":
    _send(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), *map(float, sys.argv[4:]))
