import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.radar import scenes
from tests.support import ROOT
from thadmm import BOARDS
from thadmm_client import Client
from thadmm_evaluation.bench.processes import free_port, service

P = scenes.chirps()
TARGETS = [(1.5, 0, 30, -10, 400), (2.4, 7.0, -20, 5, 400), (3, 1, -4, 0, 400), (3, 1, 7, 0, 400j)]
RUN = "points a.bin --config a.cfg --board iwr6843isk"
HEADER = "frame,range_m,velocity_mps,azimuth_deg,elevation_deg,x_m,y_m,z_m,snr_db,status"


def record(p=P, targets=TARGETS, layout="two", lines=(), gains=1, name="a.bin"):
    frames = [gains * scenes.cube("iwr6843isk", p, targets, seed=seed) for seed in range(3)]
    Path(name).write_bytes(scenes.words(frames, layout))
    Path("a.cfg").write_text(scenes.cfg(p, *lines))


def check(targets=TARGETS, frames=(0, 1, 2), p=P):
    cloud = pd.read_csv("a.csv")
    assert tuple(cloud.frame.unique()) == frames
    for _, points in cloud.groupby("frame"):
        assert scenes.unmatched(points, targets, p) == ([], [])


def test_a_capture_gives_the_same_cloud_in_each_format(thadmm):
    record(layout="swapped", lines=["adcbufCfg -1 0 1 1 1"])
    assert not thadmm(f"{RUN} -o a.csv")
    assert "Wrote 12 points of 3 frames to a.csv" in thadmm.err
    check()
    assert thadmm(RUN) == Path("a.csv").read_text()
    assert Path("a.csv").read_text().startswith(HEADER + "\n")
    thadmm(f"{RUN} -o a.npz")
    thadmm(f"{RUN} -o all.csv --all-columns")
    cloud = pd.read_csv("all.csv")
    pd.testing.assert_frame_equal(cloud.iloc[:, :10], pd.read_csv("a.csv"))
    pd.testing.assert_frame_equal(pd.DataFrame(dict(np.load("a.npz"))), cloud, atol=0.051)
    thadmm(f"{RUN} -o a.ply")
    head, body = Path("a.ply").read_text().split("end_header\n")
    assert head.startswith("ply\nformat ascii 1.0\nelement vertex 12\nproperty float x\n")
    assert head.count("property") == 7
    columns = cloud[["x_m", "y_m", "z_m", "velocity_mps", "snr_db", "frame"]].assign(status=0)
    np.testing.assert_allclose(np.loadtxt(body.splitlines()), columns)


def test_one_row_of_antennas_leaves_the_elevation_empty(thadmm):
    record(P | {"transmitters": [0, 2]}, TARGETS[:1])
    row = dict(zip(HEADER.split(","), thadmm(RUN).splitlines()[1].split(","), strict=True))
    assert (row["elevation_deg"], float(row["z_m"]), row["status"]) == ("", 0, "ok")


def test_faults_are_named_with_their_flags_and_frames_can_be_picked(thadmm):
    record(layout="swapped")
    Path("a.bin").write_bytes(Path("a.bin").read_bytes()[:-10])
    thadmm(RUN)
    assert thadmm.err.count("ends inside a frame") == thadmm.err.count("set --swap-iq") == 1
    thadmm(f"{RUN} --swap-iq --frames 1: -o a.csv")
    check(frames=(1,))


def test_noise_gives_an_empty_cloud_and_says_so(thadmm):
    record(targets=[])
    assert thadmm(RUN) == HEADER + "\n"
    assert "Nothing stood out" in thadmm.err
    thadmm(f"{RUN} -o a.npz")
    assert np.load("a.npz")["x_m"].shape == (0,)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o a.bin", "is an input"),
        ("-o a.cfg", "is an input"),
        ("-o b.npy", "binary"),
        ("-o b.json", "must end in .csv, .npz, .ply or .mcap"),
        ("--board iwr9", "--board must be one of"),
        ("--frames 3", "none of the frames 0 to 2"),
        ("--cfar-false-alarm 2", "--cfar-false-alarm must be"),
        ("--min-range-m 5 --max-range-m 1", "under --max-range-m"),
        ("--ignore-channels 12", "from 0 to 11"),
    ],
)
def test_refusals(thadmm, flags, cause):
    record(targets=[])
    assert cause in thadmm(f"{RUN} {flags}", fails=True)


def test_a_run_that_fails_half_way_keeps_the_old_output(thadmm):
    record(targets=[])
    frame = scenes.cube("iwr6843isk", P, TARGETS)
    np.save("a.npy", [frame, frame * np.nan])
    Path("a.csv").write_text("old")
    assert "frame 1: " in thadmm(f"{RUN.replace('a.bin', 'a.npy')} -o a.csv", fails=True)
    assert Path("a.csv").read_text() == "old"


@pytest.mark.slow
@pytest.mark.parametrize("transmitters", [[0, 2, 1], [0, 2]], ids=str)
def test_the_service_gives_the_same_points(thadmm, server, transmitters):
    record(P | {"transmitters": transmitters})
    thadmm(f"{RUN} -o here.npz")
    thadmm(f"{RUN} -o there.npz --url {server.url}")
    here, there = (pd.DataFrame(dict(np.load(name))) for name in ("here.npz", "there.npz"))
    pd.testing.assert_frame_equal(here, there, atol=1e-3)
    assert "the service at --url" in thadmm(f"{RUN} --url {server.url}/elsewhere", fails=True)


@pytest.mark.slow
def test_a_services_own_calibration_is_not_applied_twice(thadmm):
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random((12, 1)))
    record(targets=[(2, 0, 0, 0, 2000)], gains=gains)
    thadmm("calibrate a.bin -c a.cfg -b iwr6843isk --range-m 2 --angle 0 -o radar.json")
    record(gains=gains)
    with service("--calibration", "iwr6843isk=radar.json") as server:
        thadmm(f"{RUN} --calibration radar.json --url {server.url} -o a.csv")
    check()


def test_a_service_whose_model_has_other_antennas_is_refused(thadmm, monkeypatch):
    record()
    turned = BOARDS["iwr6843isk"].array.positions[::-1].tolist()
    for listing in [], [{"name": "iwr6843isk", "positions": turned}]:
        monkeypatch.setattr(Client, "models", lambda _, listing=listing: listing)
        error = thadmm(f"{RUN} --url http://127.0.0.1:{free_port()}", fails=True)
        assert "no model 'iwr6843isk' with the antennas" in error


@pytest.mark.slow
def test_a_board_of_ones_own_is_simulated_calibrated_and_not_served(thadmm, server):
    places = "transmitters = [[0, 0], [3, 0]]\nreceivers = [[2, 0], [1, 0], [0, 0]]"
    Path("row.toml").write_text(f"pitch_mm = 1.95\n{places}\nsigns = [1, -1, 1]")
    thadmm("simulate -b row.toml --ranges 3.05 --angles 25 --snr-db 45 --frames 1 -o a.bin")
    given = "a.bin -c a.cfg -b row.toml"
    thadmm(f"calibrate {given} --range-m 3 --angle 20 -o a.json")
    for flag, place in ("", (3.05, 25)), ("--calibration a.json", (3, 20)):
        thadmm(f"points {given} {flag} -o a.csv")
        cloud = pd.read_csv("a.csv")
        np.testing.assert_allclose(cloud[["range_m", "azimuth_deg"]], [place], rtol=0.01)
    assert "without --url" in thadmm(f"points {given} --url {server.url}", fails=True)


@pytest.mark.parametrize(("side", "flag"), [(1, ""), (-1, "--mirror")])
def test_calibration_from_raw_captures_of_a_reflector(thadmm, side, flag):
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random((12, 1)))
    record(targets=[(2.15, 0, 15 * side, 6 * side, 2000)], gains=gains, name="left.bin")
    record(targets=[(3.15, 0, -20 * side, 0, 2000)], gains=gains, name="right.bin")
    line = f"calibrate left.bin right.bin -c a.cfg -b iwr6843isk {flag} --angles 15,-20"
    assert "needs --config and --range-m" in thadmm(line, fails=True)
    thadmm(f"{line} --elevations 6,0 --range-m 2,3")
    assert "range bias is 0.15" in thadmm.err
    seen = [(r + 0.15, v, az * side, el * side, a) for r, v, az, el, a in TARGETS]
    record(targets=seen, gains=gains)
    thadmm(f"{RUN} {flag} --calibration calibration.json -o a.csv")
    check()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "name"),
    [
        ("iwr6843isk", "a.bin"),
        ("iwr6843ods", "a.bin"),
        ("awr2944evm", "a.bin"),
        ("mmwcas", "a.npy"),
    ],
)
def test_simulate_says_how_to_get_its_targets_back(thadmm, board, name):
    table = thadmm(f"simulate --board {board} --frames 1 -o {name}")
    command = thadmm.err.partition("Next: thadmm ")[2]
    thadmm(command if board == "iwr6843isk" else command.partition("--plot")[0])
    assert name not in thadmm.err.partition("\n")[2]  # No fault is found with it.
    assert Path("top.png").exists() == (board == "iwr6843isk")
    truth = np.loadtxt(table.splitlines()[2:])[:, 1:]
    assert scenes.unmatched(pd.read_csv("cloud.csv"), truth.tolist(), P, degrees=(1.5, 2)) == (
        [],
        [],
    )


def test_simulate_takes_a_profile_and_never_replaces_one(thadmm):
    record(targets=[])
    assert "a.cfg would be replaced" in thadmm("simulate --board iwr6843isk -o a.bin", fails=True)
    scene = "--ranges 2,4 --velocities 0.1 --angles -20,35 --elevations 5,-5 --snr-db 40 --frames 3"
    thadmm(f"simulate --board iwr6843isk --config a.cfg {scene} -o a.bin")
    thadmm(f"{RUN} -o a.csv")
    check([(2, 0.1, -20, 5), (4, 0.1, 35, -5)])
    assert "--count does not apply" in thadmm("simulate -n 5 -o b.bin", fails=True)
    assert "must be under 25.0 m" in thadmm("simulate --ranges 30 -o b.bin", fails=True)


@pytest.mark.slow
def test_the_example_finds_its_targets(thadmm, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["fmcw_radar.py"])
    example = runpy.run_path(str(ROOT / "examples/fmcw_radar.py"))
    truth = [tuple(vars(target).values()) for target in example["TARGETS"]]
    assert scenes.unmatched(example["points"].to_dict(), truth, P) == ([], [])
    assert Path("targets.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_benchmark_has_rooms_and_its_100_lone_targets(thadmm, monkeypatch):
    monkeypatch.setattr("thadmm_evaluation.bench.frames._FILE_FRAMES", (1, 2))
    monkeypatch.setattr("thadmm_evaluation.bench.frames._ROOMS", 1)
    thadmm(f"bench --points --rounds 1 --against {ROOT} --json a.json")
    tables = json.loads(Path("a.json").read_text())["tables"]
    rows = tables["frame"]["rows"]
    assert rows["100 lone movers"][:2] == [100, 100] and rows["The worst case"][0] == 1024
    assert tables["frame"]["columns"][-1] == "Times as fast" and rows["Rooms"][-1] > 0
    assert min(tables["trust"]["rows"]["Rooms"]) > 0.4


def test_a_simulated_room_gives_points_of_each_wanted_kind(thadmm):
    def statuses(flags):
        lines = thadmm(f"points room.bin -c room.cfg -b iwr6843isk {flags}").splitlines()
        return [line.rpartition(",")[2] for line in lines[1:]]

    thadmm("simulate --room --ego-mps 0.5 --frames 1 -o room.bin")
    every = statuses("")
    assert {"ok", "uncertain"} <= set(every) and statuses("--only-ok") == ["ok"] * every.count("ok")
    assert f"{every.count('uncertain')} uncertain" in thadmm.err
    assert 0 < len(statuses("--max-cells 5")) <= 20 < len(every)
    assert "frame 0 has over 5 cells" in thadmm.err and "cells over --max-cells" in thadmm.err
    assert "--ego-mps needs --room" in thadmm("simulate --ego-mps 1 -o a.bin", fails=True)
    assert "--ranges" in thadmm("simulate --room --ranges 3 -o a.bin", fails=True)


def test_an_uncalibrated_board_calibrates_itself_or_once_for_all(thadmm):
    lone = [(1.5, 0, 30, -10, 400), (2.4, 1.0, -35, 5, 400), (3, -1, 0, 0, 400)]
    record(targets=lone, gains=np.exp(1j * np.radians([0, 25, 25, 0] * 3))[:, None])
    thadmm(f"{RUN} -o a.csv --strict")
    assert "self-calibrated" in thadmm.err
    check(lone)
    assert len(thadmm(f"{RUN} --no-self-calibrate").splitlines()) > 1 + 3 * len(lone)
    assert "No angle was known" in thadmm("calibrate a.bin --self -c a.cfg -b iwr6843isk -o c.json")
    thadmm(f"{RUN} -o a.csv --calibration c.json")
    assert "self-calibrat" not in thadmm.err
    check(lone)


def test_a_warning_is_repeated_at_the_end_and_strict_makes_it_an_error(thadmm):
    record()
    wrong = "points a.bin -c a.cfg -b iwr6843ods -o a.csv"
    assert "--board iwr6843isk" in thadmm(f"{wrong} --strict", fails=True)
    assert not Path("a.csv").exists()
    thadmm(wrong)
    assert thadmm.err.count("warning:") == 1 and "1 warning" in thadmm.err.splitlines()[-1]
