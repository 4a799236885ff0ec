"""What a profile or a board's file states, and must not be passed over in silence."""

import json

import pytest

from tests.radar.scenes import cfg, chirps, toml
from tests.radar.test_profiles import LUA
from tests.radar.test_studio_files import BOARD, log, mmwave_json
from thadmm import InputError
from thadmm_radar import Profile, Radar, read_profile
from thadmm_radar.profiles.cfg_files import as_cfg

P = chirps()


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "profile.txt").write_text(text)
        return read_profile(tmp_path / "profile.txt", "iwr6843isk")

    return read


@pytest.mark.parametrize(
    ("start", "asked", "steps", "khz_per_us"),
    [(77, 4, 82, 48.279), (77, 29.982, 621, 48.279), (60, 4, 110, 36.21), (24, 4, 1, 4000)],
)
def test_a_cfgs_slope_is_cut_to_the_chips_steps(read, start, asked, steps, khz_per_us):
    p = P | {"start_ghz": start, "slope_mhz_per_us": asked}
    profile = read(cfg(p))
    assert profile.slope_mhz_per_us == pytest.approx(steps * khz_per_us / 1e3, rel=2e-5)
    assert read(as_cfg(profile)).slope_mhz_per_us == profile.slope_mhz_per_us
    assert read(toml(p)).slope_mhz_per_us == asked


def shifted(kind, *degrees, p=P):
    code = sum(round(angle / 5.625) << 2 + 8 * tx for tx, angle in enumerate(degrees))
    return {
        "cfg": cfg(p).replace(" 60 0 0 50 ", f" 60 0 {code} 50 "),
        "log": log(p).replace(",6000,0,0,", f",6000,0,{code},"),
        "json": mmwave_json(p).replace('"numAdc', f'"txPhaseShifter": "{code:#x}", "numAdc'),
        "lua": LUA.replace("0, 0, 0, 50,", "{}, {}, {}, 50,".format(*degrees)),
    }[kind]


@pytest.mark.parametrize("kind", ["cfg", "log", "json", "lua"])
def test_phase_shifters_are_refused_where_they_would_change_an_angle(read, kind):
    with pytest.raises(InputError, match=r"(?i)profile\w+ sets phase shifters"):
        read(shifted(kind, 0, 0, 90))
    assert read(shifted(kind, 45, 45, 45)) == read(shifted(kind, 0, 0, 0))
    if kind != "lua":
        assert read(shifted(kind, 0, 90, 0, p=P | {"transmitters": [0, 2]})).loops == 32


def data_path(kind, first, second):
    packets = {"transferFmtPkt0": hex(first), "transferFmtPkt1": hex(second)}
    return {
        "log": log(P, "DataPathConfig,1,54,0,2,0", f"DataPathConfig,1,{first},{second},2,0"),
        "json": mmwave_json(P).replace(
            '"rlDevLaneE', f'"rlDevDataPathCfg_t": {json.dumps(packets)}, "rlDevLaneE'
        ),
        # Studio puts the sizes of the quality data into the upper bytes.
        "lua": f"ar1.DataPathConfig(513, {0x48848400 + first}, {second})" + LUA,
    }[kind]


@pytest.mark.parametrize("kind", ["log", "json", "lua"])
def test_a_data_path_with_more_than_samples_is_refused(read, kind):
    assert read(data_path(kind, 1, 0)).samples == 128
    for contents in (6, 0), (9, 0), (54, 0), (1, 14):
        with pytest.raises(InputError, match=r"DataPathConfig.*ADC_ONLY"):
            read(data_path(kind, *contents))


def test_a_json_from_matlab_has_bare_objects_for_lists_of_one(read):
    def bare(fields):
        return {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in fields.items()}

    text = mmwave_json(P | {"transmitters": [2]})
    saved = json.dumps(json.loads(text, object_hook=bare))
    assert "[" not in saved and read(saved) == read(text)


def together(mask, count, *more, real=True):
    frame = f"chirpCfg 0 {count - 1} 0 0 0 0 0 {mask}", f"frameCfg 0 {count - 1} 16 0 100 1 0"
    return cfg(P, f"adcCfg 2 {int(not real)}", *frame, *more)


def test_a_ddm_profile_is_known_without_a_command_that_says_so(read):
    for text in together(15, 6), together(7, 8), together(15, 1, "compressionCfg -1 1 0 0.5 8"):
        with pytest.raises(InputError, match="TI's DDM demo"):
            read(text)
    assert read(together(15, 1)).fired_with == (1, 2, 3)
    assert read(together(7, 4, real=False)).loops == 64
    assert read(cfg(P, "intfMitigCfg -1 15 18")) == read(cfg(P))


@pytest.mark.parametrize(
    ("key", "meant"),
    [("sample_swp", "sample_swap"), ("num_frames", "frames"), ("range_bias", "range_bias_m")],
)
def test_a_key_that_looks_like_a_profiles_gets_a_warning(read, key, meant):
    profile = read(toml(P | {key: 1, "operator": "'me'", "board_serial": 7}))
    (warning,), (note,) = profile.warnings, profile.notes
    assert key in warning and f"did you mean {meant}?" in warning
    assert note.endswith("'board_serial', 'operator'") and profile == Profile(**P)


@pytest.mark.parametrize("key", ["rx_signs", "sign", "Signs"])
def test_a_key_that_looks_like_a_boards_gets_a_warning(tmp_path, key):
    (path := tmp_path / "mine.toml").write_text(f"{BOARD}{key} = [1, -1]\nmaker = 'us'")
    radar = Radar(Profile(**P | {"transmitters": [0]}), str(path))
    (warning,) = radar.warnings
    assert f"'{key}'; did you mean signs?" in warning
    assert sum("'maker'" in note for note in radar.notes) == 1
