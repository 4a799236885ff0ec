"""Which points can be trusted: rooms, multipath, the edge of the view, and the bound on a frame's work."""

from dataclasses import replace

import numpy as np
import pytest

from tests.radar.scenes import ANTENNAS, C, bins, chirps, cube, unmatched
from tests.support import noise
from thadmm import Estimator, InputError
from thadmm_radar import Points, Profile, Radar, Room, Target, detect, simulate_frames
from thadmm_radar import range_doppler as transformed
from thadmm_radar.simulation import room_profile

BOARD = "iwr6843isk"
P = chirps(loops=16)
RANGE_BIN, SPEED_BIN = bins(P)


def points(frame, board=BOARD, p=P, **options):
    return Radar(Profile(**p), board, **options).points(frame)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loops", "ego_mps", "least"),
    [
        (64, 0, [0.85, 0.6, 0.95, 0.5]),
        (64, 0.8, [0.85, 0.6, 0.95, 0.5]),
        (1, 0, [0.8, 0.5, 0.9, 0.45]),
    ],
)
def test_a_rooms_points_are_right_and_cover_it(loops, ego_mps, least):
    radar, scores = Radar(replace(room_profile(BOARD), loops=loops)), []
    for room in (Room(seed, ego_mps) for seed in range(50, 60)):
        snr_db = 30 + 10 * np.log10(loops / 64)
        found = radar.points(next(simulate_frames(radar.profile, room, snr_db=snr_db)))
        scores.append([*room.score(found), *room.score(found[found.status == "ok"])])
    assert (np.mean(scores, axis=0) >= least).all()


def test_a_room_is_scored_from_above():
    room = Room()
    x, y, _ = room.scatterers().places_m.T
    every = Points.at(np.hypot(x, y), x, np.degrees(np.arctan2(y, x)), 0 * x, x, x.astype(str))
    assert room.score(every) == (1, 1) and room.score(every[:0]) == (0, 0)
    assert room.score(Points.joined([every, replace(every, x_m=x + 9)])) == (0.5, 1)


def test_a_rooms_echoes_are_those_of_its_scatterers_one_by_one(monkeypatch):
    room, profile = Room(ego_mps=0.7), Profile(**P, board=BOARD)
    every = room.scatterers()
    one = replace(every, **{name: values[-1:] for name, values in vars(every).items()})
    monkeypatch.setattr(room, "scatterers", lambda time_s=0: one)
    (x, y, z), range_m = one.places_m[0], np.linalg.norm(one.places_m)
    speed = one.velocities_mps[0] @ one.places_m[0] / range_m
    target = Target(range_m, speed, *np.degrees([np.arctan2(y, x), np.arcsin(z / range_m)]))
    a, b = (next(simulate_frames(profile, scene, snr_db=200)).ravel() for scene in (room, [target]))
    assert abs(np.vdot(a, b)) > 0.99 * np.linalg.norm(a) * np.linalg.norm(b)


def crossed(board, p, place, wall_y):
    """Both echoes that touch the wall once, from path lengths. The receivers lie 2 cm aside."""
    tx, rx, signs, pitch_mm, _ = ANTENNAS[board]
    tx, rx = (np.insert((a - np.mean(a, 0)) * pitch_mm / 1e3, 0, 0, axis=1) for a in (tx, rx))
    tx, rx = tx[p["transmitters"]] + [0, 0.01, 0], rx - [0, 0.01, 0]
    ramp = p["adc_start_us"] * 1e-6 + np.arange(p["samples"]) / p["sample_rate_ksps"] / 1e3
    hertz, total = p["start_ghz"] * 1e9 + p["slope_mhz_per_us"] * 1e12 * ramp, 0
    image = np.array([place[0], 2 * wall_y - place[1], place[2]])
    for out, back in (place, image), (image, place):
        length = np.linalg.norm(out - tx, axis=1)[:, None] + np.linalg.norm(back - rx, axis=1)
        total += np.array(signs)[:, None] * np.exp(2j * np.pi * length[..., None] * hertz / C)
    return 150 * total.reshape(-1, p["samples"])


@pytest.mark.parametrize(
    ("board", "least"), [(BOARD, 0.75), ("awr2944evm", 0.85), ("iwr6843aop", 0.6), ("mmwcas", 0.8)]
)
def test_an_echo_that_returns_by_a_wall_is_multipath(board, least):
    p, rng, flagged = chirps(board, loops=4), np.random.default_rng(0), []
    radar, keeping = (Radar(Profile(**p), board, keep_ghosts=keep) for keep in (False, True))
    for seed in range(6 if board == "mmwcas" else 30):
        place = rng.uniform((2, -0.5, -0.2), (3.5, 0.5, 0.2))
        frame = cube(board, p, [], seed=seed) + crossed(board, p, place, rng.uniform(0.9, 1.5))
        kept = keeping.points(frame)
        flagged.append(len(kept) > 1 and set(kept.status) == {"multipath"})
        assert len(radar.points(frame)) == np.sum(kept.status != "multipath")
    assert np.mean(flagged) >= least


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("speed", [0, 1.3 * 16 * SPEED_BIN])
def test_real_targets_that_share_a_cell_are_found_and_ok(count, speed):
    rng, scene = np.random.default_rng(count), []
    count = min(count, 2) if speed else count  # No more are unfolded.
    for range_m in np.tile(RANGE_BIN * np.arange(20, 120, 5), (3, 1)):
        azimuths = np.linspace(-35, 35, count) + rng.uniform(-8, 8, (len(range_m), count))
        scene.append(
            [
                (r, speed, az, rng.uniform(-10, 10), 300 * np.exp(7j * rng.random()))
                for r, row in zip(range_m, azimuths, strict=True)
                for az in row
            ]
        )
    clouds = [points(cube(BOARD, P, targets), only_ok=True).to_dict() for targets in scene]
    missed = [unmatched(*pair, P, (3, 8))[0] for pair in zip(clouds, scene, strict=True)]
    assert sum(map(len, missed)) <= 0.03 * sum(map(len, scene))


def test_a_target_on_uneven_channels_is_not_taken_for_multipath():
    p, rng = P | {"transmitters": [0, 2]}, np.random.default_rng(0)
    frame = cube(BOARD, p, [(RANGE_BIN * n, 0, 50 * np.sin(n), 0, 900) for n in range(20, 120, 5)])
    for _ in range(10):
        errors = np.exp(0.35j * (rng.standard_normal((2, 1)) + rng.standard_normal(4)))
        found = points(frame * errors.reshape(-1, 1), p=p, keep_ghosts=True)
        assert "multipath" not in found.status


def test_a_point_at_the_edge_of_the_view_is_not_ok():
    p = chirps("awr1843boost", loops=16, start_ghz=75)
    frame = cube("awr1843boost", p, [(2, 0, 89, 0, 300), (3, 0, 60, 0, 300)])
    assert points(frame, "awr1843boost", p).status.tolist() == ["uncertain", "ok"]
    assert points(frame, "awr1843boost", p, only_ok=True).range_m.round().tolist() == [3]


def test_keep_ghosts_brings_back_what_lies_at_a_mirror_image():
    strong, hidden = (0.8, 1.0, 15, 0, 20_000), (128 * RANGE_BIN - 0.8, -1.0, -15, 0, 200)
    frame = cube(BOARD, P, [strong, hidden])
    assert len(points(frame)) == len(points(frame, keep_ghosts=True, only_ok=True)) == 1
    kept = points(frame, keep_ghosts=True)
    assert kept.status.tolist() == ["ok", "image"]
    assert unmatched(kept.to_dict(), [strong, hidden], P) == ([], [])


def test_one_loop_measures_the_noise_beside_the_clutter():
    p, rng = P | {"loops": 1}, np.random.default_rng(0)
    room = [(RANGE_BIN * n, 0, rng.uniform(-50, 50), 0, 1000) for n in np.arange(10, 85, 3.1)]
    found = points(cube(BOARD, p, room), p=p)
    np.testing.assert_allclose(found.azimuth_deg, [target[2] for target in room], atol=2)
    # The cap allows for a receiver's ripple, so it lies a little over white noise.
    assert -4 < np.median(found.snr_db) - 10 * np.log10(100 * 128 / 1.5) < 0.5


def test_one_loop_takes_no_band_of_stronger_noise_for_clutter():
    shape = np.where(np.abs(np.arange(256) - 128) < 80, 2.5, 1)
    shape = np.convolve(np.pad(shape, 20, "edge"), np.ones(41) / 41, "valid")
    frames = np.fft.ifft(np.fft.fft(noise((40, 1, 12, 256))) * shape)
    assert sum(len(detect(transformed(frame))) for frame in frames) <= 2


def test_the_cells_of_a_frame_are_bounded_and_the_strongest_peaks_stay():
    scene = [(RANGE_BIN * (20 + 8 * n), 0, 10 * n - 40, 0, 100 * 1.3**n) for n in range(9)]
    stages = Radar(Profile(**P), BOARD, max_cells=4).stages(cube(BOARD, P, scene))
    assert unmatched(stages.points.to_dict(), scene[-4:], P) == ([], [])
    assert stages.left_out["cells"] == 5
    with pytest.raises(InputError, match="max_cells"):
        Radar(Profile(**P), BOARD, max_cells=0)


def test_a_service_that_lacks_the_bound_on_the_search_is_asked_without_it():
    class Older:
        refusals = 0

        def estimate_batch(self, snapshots, model, **options):
            if "max_evaluations" in options:
                self.refusals += 1
                raise ValueError("Object contains unknown field `max_evaluations`")
            return Estimator.load(model).estimate_batch(snapshots, **options)

    radar = Radar(Profile(**P), BOARD, client=(client := Older()))
    frame = cube(BOARD, P, [(2, 0, 20, 0, 300)])
    assert [len(radar.points(frame)) for _ in range(2)] == [1, 1] and client.refusals == 1
