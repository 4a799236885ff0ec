import tracemalloc

import numpy as np
import pytest
import scipy.io

from tests.radar import scenes
from thadmm import InputError
from thadmm_radar import Capture, Profile, write_capture

P = scenes.chirps(loops=8, samples=64)
TARGETS = [(1.0, 1.0, 20, 0, 900), (2.2, 0, -30, 10, 700)]
FRAMES = np.round([scenes.cube("iwr6843isk", P, TARGETS, seed=seed) for seed in range(3)])
BYTES = scenes.words(FRAMES)
FRAME = len(BYTES) // 3


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, profile=None, *, names="a.bin", **options):
    """The frames, and the notes as one text."""
    if isinstance(content, np.ndarray):
        np.save(names := "a.npy", content)
    elif content is not None:
        save(names, content)
    capture = Capture(names, Profile(**P | (profile or {})), "iwr6843isk", **options)
    frames = np.array(list(capture))
    assert len(frames) == len(capture)
    return frames, " ".join(capture.notes)


def save(name, content):
    with open(name, "wb") as stream:
        stream.write(content)


@pytest.mark.parametrize(
    ("layout", "profile"),
    [
        ("two", {}),
        ("swapped", {"sample_swap": True}),
        ("four", {"lanes": 4}),
        ("real", {"real": True}),
        ("four real", {"real": True, "lanes": 4}),
    ],
)
def test_each_layout_is_read_and_written(layout, profile):
    content = scenes.words(FRAMES, layout)
    frames, notes = read(content, profile)
    np.testing.assert_array_equal(frames, FRAMES.real if "real" in layout else FRAMES)
    assert not notes
    write_capture("b.bin", frames, Profile(**P | profile), "iwr6843isk")
    assert np.fromfile("b.bin", np.uint8).tobytes() == content


@pytest.mark.parametrize(("layout", "stated"), [("four", None), ("four", 2), ("two", 4)])
def test_the_samples_show_the_lanes(layout, stated):
    frames, notes = read(scenes.words(FRAMES, layout), {"lanes": stated})
    np.testing.assert_array_equal(frames, FRAMES)
    assert "lanes" in notes
    frames, notes = read(None, lanes=stated or 2)
    assert "check `lanes`" in notes and not np.array_equal(frames, FRAMES)


def test_four_lanes_record_zeros_for_receivers_that_are_off():
    on = np.tile([True, False, True, False], 3)
    frames, _ = read(scenes.words(FRAMES * on[:, None], "four"), {"lanes": 4, "receivers": [0, 2]})
    np.testing.assert_array_equal(frames, FRAMES[:, :, on])


@pytest.mark.parametrize("mask", [0x0FFF, -1])
def test_twelve_bit_samples_get_their_sign(mask):
    frames, _ = read((np.frombuffer(BYTES, "<i2") & mask).tobytes(), {"adc_bits": 12})
    np.testing.assert_array_equal(frames, FRAMES)


def test_split_files_are_one_capture():
    names = [f"adc_data_Raw_{n}.bin" for n in range(12)]
    for name, part in zip(
        names, np.array_split(np.frombuffer(BYTES, "u1"), [*range(999, 11_000, 1000)]), strict=True
    ):
        save(name, part.tobytes())
    for given in names[0], sorted(names), "adc_data.bin":
        np.testing.assert_array_equal(read(None, names=given)[0], FRAMES)
    with pytest.raises(InputError, match="begins inside a frame"):
        read(None, names=names[-1])
    with pytest.raises(InputError, match="lacks file number 3"):
        read(None, names=names[:3] + names[4:])


def test_numbered_captures_of_their_own_are_not_joined():
    save("walk_1.bin", BYTES)
    frames, notes = read(BYTES, names="walk_0.bin")
    assert len(frames) == 3 and "name them all" in notes


@pytest.mark.parametrize("short", [1, 1456, FRAME - 2])
def test_a_capture_that_ends_inside_a_frame_gives_its_whole_frames(short):
    frames, notes = read(BYTES[:-short], {"frames": 10})
    np.testing.assert_array_equal(frames, FRAMES[:2])
    assert "ends inside a frame" in notes and "2 whole frames of the 10" in notes


def test_a_size_that_cannot_fit_is_named():
    for content in b"", BYTES[: FRAME - 2]:
        with pytest.raises(InputError, match="does not fit the profile: one frame takes 24,576"):
            read(content)
    assert "does not fit the profile" in read(BYTES, {"frames": 2})[1]
    assert "fits all of them with 2 TX" in read(BYTES[: 2 * FRAME], {"frames": 3})[1]


def test_swapped_i_and_q_are_named_and_mended():
    assert "I and Q look swapped" in read(scenes.words(FRAMES, "swapped"))[1]
    frames, notes = read(None, swap_iq=True)
    np.testing.assert_array_equal(frames, FRAMES)
    assert not notes
    assert "leave out `swap_iq`" in read(FRAMES, swap_iq=True)[1]


@pytest.mark.parametrize("unsigned", [lambda x: x % 65536, lambda x: x + 32768])
def test_unsigned_samples_are_named_and_mended(unsigned):
    frames, notes = read(unsigned(FRAMES.real) + 1j * unsigned(FRAMES.imag))
    np.testing.assert_array_equal(frames, FRAMES)
    assert "unsigned" in notes


def test_clipping_and_lost_packets_are_named():
    assert "clipping" in read(scenes.words(30 * FRAMES))[1]
    assert "clipping" in read(np.clip(2 * FRAMES.real, -2048, 2047))[1]
    assert (
        "lost packets leave, are in 1 of" in read(BYTES[:30_000] + bytes(1456) + BYTES[31_456:])[1]
    )


def test_cubes():
    for cube in (
        FRAMES,
        FRAMES[0],
        np.asfortranarray(FRAMES),
        FRAMES.astype(">c8"),
        FRAMES.real.astype("i2"),
    ):
        frames, notes = read(cube)
        np.testing.assert_array_equal(frames, cube.reshape(frames.shape))
        assert not notes
    write_capture("b.npy", iter(FRAMES), Profile(**P), "iwr6843isk")
    np.testing.assert_array_equal(np.load("b.npy"), FRAMES)
    scipy.io.savemat("a.mat", {"adc": FRAMES, "rate": 2500, "name": "hall"})
    np.testing.assert_array_equal(read(None, names="a.mat")[0], FRAMES)
    scipy.io.savemat("a.mat", {"adc": FRAMES, "empty": 0 * FRAMES})
    np.testing.assert_array_equal(read(None, names="a.mat", variable="adc")[0], FRAMES)
    with pytest.raises(InputError, match="with variable; it holds adc"):
        read(None, names="a.mat")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("split", [(-1, 4), (-1, 3, 4)], ids=["chirps", "transmitters"])
def test_a_cube_may_keep_its_receivers_apart(split, order):
    frames = np.arange(2 * 4 * 12 * 16).reshape(2, 4, 12, 16) * (1 - 1j)
    stored = np.asarray(frames.reshape(2, *split, 16), ">c16", order)
    profile = Profile(**P | {"loops": 4, "samples": 16, "transmitters": [0, 2, 1]})
    for part in np.s_[:], 1:
        np.save("a.npy", stored[part])
        read = list(Capture("a.npy", profile, "iwr6843isk"))
        np.testing.assert_array_equal(read, frames[part].reshape(-1, 4, 12, 16))


def test_a_cube_from_matlab_7_3():
    h5py = pytest.importorskip("h5py")
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["adc"] = np.rec.fromarrays([FRAMES.T.real, FRAMES.T.imag], names="real,imag")
    with open("a.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_array_equal(read(None, names="a.mat")[0], FRAMES)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (FRAMES[:, :, :8], {}, r"\(3, 8, 8, 64\) does not fit.*3 TX x 4 RX"),
        (FRAMES[0].T, {}, "put its axes in that order"),
        (FRAMES[:0], {}, "no frame"),
        (FRAMES * np.nan, {}, "NaN"),
        (FRAMES, {"lanes": 4}, "only to raw files"),
        (FRAMES.real, {"swap_iq": True}, "real samples"),
        (b"\x93NUMPY\x01\0\x10", {}, "damaged"),
        (bytes.fromhex("dc0ada0cdc0ada0c") + BYTES, {}, "HSI header"),
        (b"\1\0\0\0\xb0\5\0\0" + BYTES, {}, "network packets"),
        (BYTES, {"names": "master_0000_data.bin"}, "one chip of a cascade"),
        (BYTES, {"names": "a.csv"}, "neither"),
        (None, {}, "cannot be read: No such file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_their_cause(content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


@pytest.mark.parametrize("name", ["a.bin", "a.npy"])
def test_memory_does_not_grow_with_the_file(name):
    def peak(frames):
        write_capture(name, [FRAMES[0]] * frames, Profile(**P), "iwr6843isk")
        tracemalloc.start()
        assert sum(1 for _ in Capture(name, Profile(**P), "iwr6843isk")) == frames
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(10) * 1.2 > peak(100)
