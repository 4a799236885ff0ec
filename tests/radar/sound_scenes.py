"""Sound captures of rooms, aisles, walls, people and lone targets, none of which may get a warning.

    python -m tests.radar.sound_scenes FIRST END

prints each warning that the scenes with these seeds get, and their number.
"""

import sys
from dataclasses import dataclass

import numpy as np

from tests.radar.scenes import ANTENNAS, C, bins, chirps
from thadmm_radar import Pipeline, Profile, Radar

# Each layout of one chip, and the transmitters that its profile fires.
SETUPS = [
    ("iwr6843isk", [0, 2, 1]),
    ("iwr6843isk", [0, 2, 1]),
    ("awr1843boost", [0, 1, 2]),
    ("awr1843boost", [0, 2]),
    ("awr1843boost", [0, 2]),
    ("iwr6843isk", [0]),
    ("iwr6843ods", [0, 1, 2]),
    ("iwr6843aop", [0, 1, 2]),
    ("awr1843aop", [0, 1, 2]),
    ("awr2944evm", [0, 1, 2, 3]),
]


def rough(rng, count, centre, extent, size, velocity=(0, 0, 0)):
    """Scatterers in a box: their places, velocities and amplitudes."""
    places = centre + rng.uniform(-0.5, 0.5, (count, 3)) * extent
    return places, velocity + 0 * places, size * rng.rayleigh(0.7, count)


def people(rng):
    for _ in range(rng.integers(1, 4)):
        count, walk = rng.integers(8, 30), [*rng.uniform(-1.2, 1.2, 2), 0]
        limbs = rng.normal(1, rng.uniform(0.2, 0.6), (count, 1)) * walk
        centre = [rng.uniform(1.3, 5), rng.uniform(-1.5, 1.5), -0.1]
        yield rough(rng, count, centre, [0.25, 0.45, 1.5], 5, limbs)


def wall(rng):
    """At any slant, with a glint where it faces the radar."""
    far, slant = rng.uniform(1.2, 4.5), rng.uniform(-0.7, 0.7) * rng.integers(2)
    turn = np.array(
        [[np.cos(slant), np.sin(slant), 0], [-np.sin(slant), np.cos(slant), 0], [0, 0, 1]]
    )
    places, still, sizes = rough(rng, 200, [far, 0, 0], [0.01, 6, 2 * rng.integers(2)], 4)
    yield places @ turn, still, sizes
    yield rough(rng, 1, far * turn[0], 0, 60)


def room(rng):
    depth, width, aside = rng.uniform([3.5, 3, -0.7], [6, 6, 0.7])
    yield rough(rng, 150, [depth, aside, 0.2], [0, width, 2], 4)
    for side in -1, 1:
        yield rough(
            rng, 80, [depth / 2 + 0.6, aside + side * width / 2, 0.2], [depth - 1.2, 0, 2], 2
        )
    for _ in range(rng.integers(3, 10)):
        centre = rng.uniform([1, aside - width / 2.5, -0.6], [depth, aside + width / 2.5, 0.4])
        yield rough(rng, 15, centre, 0.5, 3)
        yield rough(rng, 1, centre, 0.4, 35)
    yield from people(rng)


def aisle(rng):
    """Posts on both sides, most often at equal ranges, and in half of the aisles down to the floor."""
    x = np.arange(rng.uniform(0.9, 1.6), 6, rng.uniform(0.4, 1.2))
    half, aside = rng.uniform(0.5, 1.5), rng.uniform(-0.3, 0.3) * (rng.random() < 0.3)
    heights = [0, -rng.uniform(0.3, 0.8)][: rng.integers(1, 3)]
    for y, size in (aside + half, 40), (aside - half, rng.uniform(12, 40)):
        for z in heights:
            places = np.c_[x, y + 0 * x, z + 0 * x]
            yield places, 0 * places, size * x / 2


def lone(rng):
    """Some are too fast for the Doppler span."""
    for _ in range(rng.integers(1, 10)):
        far, speed = rng.uniform(0.8, 6), rng.uniform(-6, 6) * rng.integers(2)
        place = far * np.array([1, rng.uniform(-1.2, 1.2), rng.uniform(-0.3, 0.3)]) / 1.2
        yield rough(rng, 1, place, 0, 10 * far**2, speed * place / np.linalg.norm(place))


KINDS = [room, aisle, wall, people, lone]


def echoes(board, p, places, velocities, sizes):
    """One frame of far scatterers, which weaken with range and angle; without noise."""
    tx, rx, signs, pitch_mm, _ = ANTENNAS[board]
    virtual = (np.array(tx)[p["transmitters"], None] + np.array(rx)) * pitch_mm / 1e3
    far = np.linalg.norm(places, axis=1)
    towards = places / far[:, None]
    ramp = p["adc_start_us"] * 1e-6 + np.arange(p["samples"]) / p["sample_rate_ksps"] / 1e3
    waves = 2 * np.pi / C * (p["start_ghz"] * 1e9 + p["slope_mhz_per_us"] * 1e12 * ramp)
    turns = np.arange(p["loops"] * len(virtual)).reshape(-1, len(virtual), 1, 1)
    moved = turns * (p["idle_us"] + p["ramp_end_us"]) * 1e-6 * np.sum(towards * velocities, axis=1)
    slow = np.exp(2j * waves.mean() * moved) * np.exp(
        -1j * waves.mean() * virtual @ towards[:, 1:].T
    )
    seen = (towards[:, 0] > 0.3) & (
        far < 0.95 * p["samples"] * bins(p)[0] / (1 + ("2944" in board))
    )
    fast = (seen * sizes * 100 * towards[:, 0] / far**2)[:, None] * np.exp(
        2j * np.outer(far, waves)
    )
    frame = slow.reshape(-1, len(far)).astype("c8") @ fast.astype("c8")
    return frame.reshape(p["loops"], -1, p["samples"]) * np.tile(signs, len(virtual))[:, None]


def errors(rng, count, degrees=15):
    """A gain for each of so many antennas."""
    return np.exp(rng.normal(0, [0.08, np.radians(degrees)], (count, 2)) @ [1, 1j])


@dataclass
class Scene:
    """`gains` are those of the board's channels, and `options` those of the `Radar`."""

    kind: str
    board: str
    p: dict
    gains: np.ndarray
    options: dict
    frames: list

    def run(self):
        pipeline = Pipeline(Radar(Profile(**self.p), self.board, **self.options))
        for _ in pipeline.run(self.frames):
            pass
        return pipeline


def scene(seed, frames=3):
    """A third each have even channels, uneven ones, and uneven ones with their calibration."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    board, fired = SETUPS[rng.integers(len(SETUPS))]
    samples = 256 if "2944" in board or rng.random() < 0.25 else 128
    loops = int(rng.choice([1, 8, 16, 32], p=[0.05, 0.15, 0.5, 0.3]))
    p = chirps(
        board, transmitters=fired, samples=samples, sample_rate_ksps=20 * samples, loops=loops
    )
    places, velocities, sizes = map(np.concatenate, zip(*kind(rng), strict=True))
    velocities = (velocities - [rng.uniform(0, 1.5) * (rng.random() < 0.25), 0, 0]) * (loops > 1)
    sizes = sizes * np.exp(7j * rng.random(len(sizes))) * 10 ** rng.uniform(-0.5, 0.5)
    state, count = rng.integers(3), len(ANTENNAS[board][0])
    gains = np.outer(errors(rng, count), errors(rng, 4)) ** (state > 0)
    options = {
        "remove_static": bool(loops > 1 and rng.random() < (0.5 if kind is people else 0.15))
    }
    options |= {"calibration": gains.ravel()} if state == 2 else {}
    cubes = []
    for number in range(frames):
        cube = echoes(board, p, places + 0.1 * number * velocities, velocities, sizes)
        noise = 70 * rng.standard_normal((*cube.shape, 2), np.float32).view("c8")[..., 0]
        cube = (cube * gains[fired].reshape(-1, 1) + noise).astype("c8")
        cubes.append(cube.real if "2944" in board else cube)
    return Scene(kind.__name__, board, p, gains.ravel(), options, cubes)


if __name__ == "__main__":
    seeds, warned = range(*map(int, sys.argv[1:])), 0
    for seed in seeds:
        one = scene(seed)
        if warnings := one.run().warnings:
            warned += 1
            print(f"{seed}, {one.kind} on {one.board}: {warnings[0]}", flush=True)
    print(f"{warned} of {len(seeds)} sound scenes got a warning")
