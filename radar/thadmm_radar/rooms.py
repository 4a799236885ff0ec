"""A furnished room with people who walk, as point scatterers, and a score for a cloud of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from thadmm_radar.points import Points
from thadmm_radar.profiles.waveform import as_number

Reals = NDArray[np.float64]

# The sizes below were chosen to resemble an office, and measure nothing. At 4 m, a scatterer of a
# wall has an amplitude of about 1, and a metal leg or corner is 20 dB stronger.
_REFERENCE_M, _WALL_SPACING_M, _FLOOR_M, _CEILING_M = 4.0, 0.15, -0.7, 1.1
# A walker: the heights of the parts of the body, and how far each swings, as a share of the stride.
_HEIGHTS_M = np.linspace(_FLOOR_M, 1.0, 16)
_SWINGS = np.r_[np.linspace(1, 0.1, 8), 0.6, 0.5, 0, 0.3, 0, 0, 0, 0] * (-1) ** np.arange(16)
# Radians per second: a stride a second, and a round of the room in eight.
_GAIT, _ROUND = 2 * np.pi, 2 * np.pi / 8
# A point is right within this distance of a scatterer, seen from above: about three range bins.
_WITHIN_M = 0.15


@dataclass(frozen=True, eq=False)
class Scatterers:
    """Places and velocities (N, 3) in the radar's axes, and complex amplitudes (N,) at the ADC."""

    places_m: Reals
    velocities_mps: Reals
    amplitudes: NDArray[np.complex128]


class Room:
    """Three walls, six pieces of furniture and two walkers, for `simulate_frames`.

    The far wall is about 5 m ahead. Each echo falls with the square of its range, and towards the
    edge of the view. Nothing hides what lies behind it, and no echo bounces twice.

    Parameters
    ----------
    seed : int, default 0
        Each gives another room.
    ego_mps : float, default 0
        The radar's own speed straight ahead. Nothing stops it, so in the end it leaves the room.

    Raises
    ------
    InputError
        If the speed is no number from -100 to 100.

    Examples
    --------
    >>> from thadmm_radar import Radar, example_profile, simulate_frames
    >>> profile, room = example_profile("iwr6843isk"), Room(seed=1)
    >>> points = Radar(profile, only_ok=True).points(next(simulate_frames(profile, room)))
    >>> right, covered = room.score(points)
    >>> right > 0.9, covered > 0.25
    (True, True)
    """

    def __init__(self, seed: int = 0, ego_mps: float = 0.0) -> None:
        self.ego_mps = as_number("`ego_mps`", ego_mps, -100, 100)
        rng = np.random.default_rng([seed, 1])
        depth, left, right = rng.uniform(4.2, 5.4), *rng.uniform(1.7, 2.8, 2)
        parts = [(_wall(rng, (depth, -right), (depth, left)), 1.0)]
        parts += [(_wall(rng, (1.4, y), (depth, y)), 0.5) for y in (left, -right)]
        for centre in rng.uniform((1.4, 0.5 - right), (depth - 0.5, left - 0.5), (6, 2)):
            half, top = rng.uniform(0.15, 0.35, 2), rng.uniform(-0.2, 0.4)
            body = rng.uniform((*centre - half, _FLOOR_M), (*centre + half, top), (30, 3))
            parts += [(body[2:], 1.0), (body[:2], 10.0)]
        self._still = np.vstack([places for places, _ in parts])
        self._paths = rng.uniform((2.2, -0.6, 0.5, 0), (3.2, 0.6, 1.0, 2 * np.pi), (2, 4))
        self._bodies = rng.normal(0, 0.08, (2, len(_HEIGHTS_M), 2))
        sizes = [size for places, size in parts for _ in places] + [1.0] * self._bodies[..., 0].size
        self._sizes = sizes * (rng.standard_normal((len(sizes), 2)) @ [1, 1j]) / np.sqrt(2)

    def scatterers(self, time_s: float = 0.0) -> Scatterers:
        """Those within 60 degrees of straight ahead, at this time.

        :meta private:
        """
        before, after = (self._places(time_s + step) for step in (-1e-4, 1e-4))
        places, velocities = (before + after) / 2, (after - before) / 2e-4
        range_m = np.linalg.norm(places, axis=1)
        ahead = places[:, 0] / range_m
        amplitudes = self._sizes * (ahead * _REFERENCE_M / np.maximum(range_m, 1)) ** 2
        seen = ahead > 0.5
        return Scatterers(places[seen], velocities[seen], amplitudes[seen])

    def score(self, points: Points, time_s: float = 0.0) -> tuple[float, float]:
        """The share of the `points` that are right, and the share of the room that they cover.

        Seen from above at `time_s`, a point is right within 0.15 m of a scatterer, which it covers.
        """
        x, y, _ = self.scatterers(time_s).places_m.T
        near = np.hypot(points.x_m[:, None] - x, points.y_m[:, None] - y) < _WITHIN_M
        right, covered = near.any(axis=1), near.any(axis=0)
        return float(right.sum() / max(len(right), 1)), float(covered.sum() / max(len(covered), 1))

    def _places(self, time_s: float) -> Reals:
        """Each walker goes round a circle, and swings arms and legs along it."""
        walkers = []
        for (x, y, radius, start), body in zip(self._paths, self._bodies, strict=True):
            turn = start + _ROUND * (time_s + _SWINGS * np.sin(_GAIT * time_s + start) / _GAIT)
            level = [x, y] + body + radius * np.column_stack([np.cos(turn), np.sin(turn)])
            walkers.append(np.column_stack([level, _HEIGHTS_M]))
        return np.vstack([self._still, *walkers]) - [self.ego_mps * time_s, 0, 0]


def _wall(rng: np.random.Generator, start: tuple[float, float], end: tuple[float, float]) -> Reals:
    count = round(np.hypot(*np.subtract(end, start)) * (_CEILING_M - _FLOOR_M) / _WALL_SPACING_M**2)
    along = start + rng.random((count, 1)) * np.subtract(end, start)
    return np.column_stack([along, rng.uniform(_FLOOR_M, _CEILING_M, count)])
