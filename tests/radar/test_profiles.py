import codecs
import dataclasses

import pytest

from tests.radar.scenes import cfg, chirps, toml
from thadmm import InputError
from thadmm_radar import Profile, read_profile
from thadmm_radar.antennas import Antennas
from thadmm_radar.profiles import lua_files
from thadmm_radar.profiles.cfg_files import as_cfg
from thadmm_radar.profiles.toml_files import as_toml

P = chirps()
LUA = """
-- Paths keep their single backslashes in Studio.
adc_path = "C:\\ti\\mmwave_studio\\PostProc\\adc_data.bin"
SAMPLES, LOOPS = 2 ^ 7, 32
info = debug.getinfo(1, 'S'); folder = string.gsub(info.source, "@", "")
if (ar1.ChanNAdcConfig(1, 1, 1, 1, 1, 1, 1, 2, 1, 0) == 0) then WriteToLog("fine\\n", "green") end
--[[ ar1.ProfileConfig(0, 24, 1, 1, 1, 0, 0, 0, 0, 0, 0, 1, 0, 16, 2000, 0, 0, 30) ]]
if partId == 1642 then
    ar1.ProfileConfig(0, 77, 100, 6, 60, 0, 0, 0, 0, 0, 0, 29.982, 0, 256, 5000, 0, 0, 30)
elseif partId == 6843 then
    ar1.ProfileConfig(0, 60, 20, 5, 60, 0, 0, 0, 0, 0, 0, 50, 0, SAMPLES, 2500, 0, 0, 30)
end
for chirp, tx in ipairs({{1, 0, 0}, {0, 0, 1}, {0, 1, 0}}) do
    ar1.ChirpConfig(chirp - 1, chirp - 1, 0, 0, 0, 0, 0, tx[1], tx[2], tx[3])
    RSTD.Sleep(100)
end
ar1.FrameConfig(0, 2, 10, LOOPS, 40, 0, 0, 1)
ar1.CaptureCardConfig_StartRecord(adc_path, 1)
ar1.StartFrame()
"""
TEXTS = {"a.cfg": cfg(P), "a.lua": LUA, "a.toml": toml(P)}


@pytest.fixture
def read(tmp_path):
    def read(content, name="a.cfg"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_profile(path, "iwr6843isk")

    return read


def ramp(profile):
    values = dataclasses.asdict(profile)
    values["slope_mhz_per_us"] = round(profile.slope_mhz_per_us, 1)  # A .cfg's is 49.97.
    return {name: values[name] for name in P} | {"transmitters": list(profile.transmitters)}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(" ", "\xa0").encode(),
    ],
)
def test_every_kind_of_profile_reads_however_it_was_saved(read, name, saved):
    assert ramp(read(saved(TEXTS[name]), name)) == P


@pytest.mark.parametrize("name", TEXTS)
def test_the_text_tells_the_kind(read, name):
    assert ramp(read(TEXTS[name], "profile.txt")) == P


def test_what_follows_from_a_profile():
    profile = Profile(**P)
    assert profile.carrier_ghz == pytest.approx(60 + 0.05 * (5 + 25.6))
    assert profile.range_bin_m == pytest.approx(0.05855, rel=1e-3)
    assert profile.velocity_bin_mps == pytest.approx(0.3172, rel=1e-3)


def test_a_cfg_gives_the_sample_order_the_receivers_and_the_calibration(read):
    line = "compRangeBiasAndRxChanPhase 0.06 " + "0.5 -0.25 " * 12
    profile = read(cfg(P, "adcbufCfg -1 0 1 1 1 % Q first", "channelCfg 5 7 0", "adcCfg 0 1", line))
    assert (profile.sample_swap, profile.receivers, profile.adc_bits) == (True, (0, 2), 12)
    assert (profile.range_bias_m, profile.multipliers) == (0.06, (0.5 - 0.25j,) * 12)


def test_an_awr2944_has_one_more_field_and_real_samples(read):
    profile = read(cfg(P, "adcCfg 2 0", "frameCfg 0 2 16 5 128 250 1 0"))
    assert (profile.loops, profile.frames, profile.frame_period_ms, profile.real) == (
        16,
        5,
        250,
        True,
    )


def test_a_loop_that_repeats_its_transmitters_is_several_loops(read):
    profile = read(cfg(P | {"transmitters": [0, 2, 0, 2]}))
    assert (profile.transmitters, profile.loops) == ((0, 2), 64)


@pytest.mark.parametrize(
    ("chips", "receivers"), [([0, 1, 2, 3], None), ([0, 3], (0, 1, 2, 3, 12, 13, 14, 15))]
)
def test_a_cascade_script_numbers_the_antennas_by_chip(read, chips, receivers):
    order = [3 * chip + tx for chip in chips for tx in range(3)][::-1]
    script = f"""
    chips, order, slaves = {set(chips)}, {{{str(order)[1:-1]}}}, {sum(2**n for n in chips[1:])}
    ar1.ChanNAdcConfig_mult(1, 1, 1, 1, 1, 1, 1, 1, 2, 1, 0, 1)
    ar1.ChanNAdcConfig_mult(slaves, 1, 1, 1, 1, 1, 1, 1, 2, 1, 0, 2)
    ar1.ProfileConfig_mult(1 + slaves, 0, 77, 5, 6, 40, 0, 0, 0, 0, 0, 0, 79, 0, 256, 8000, 0, 0, 48)
    for n, tx in ipairs(order) do for _, chip in ipairs(chips) do
        local function on(own) return (tx == 3 * chip + own) and 1 or 0 end
        ar1.ChirpConfig_mult(2 ^ chip, n - 1, n - 1, 0, 0, 0, 0, 0, on(0), on(1), on(2))
    end end
    ar1.FrameConfig_mult(1, 0, #order - 1, 10, 64, 100, 0, 1)
    ar1.FrameConfig_mult(slaves, 0, #order - 1, 0, 64, 100, 0, 2)"""
    profile = read(script, "a.lua")
    assert (profile.transmitters, profile.receivers, profile.frames) == (
        tuple(order),
        receivers,
        10,
    )
    assert (profile.real, profile.sample_swap, profile.adc_bits) == (False, False, 16)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.cfg", cfg(P, "advFrameCfg 2 0 0 1 0"), "advanced frames"),
        ("a.cfg", cfg(P, "dfeDataOutputMode 3"), "advanced frames"),
        ("a.cfg", cfg(P, "chirpCfg 0 0 0 0 0 0 0 5"), r"fire together \(TX1 and TX3\)"),
        ("a.cfg", cfg(P, "chirpCfg 0 2 0 0 0 0 0 7", "ddmPhaseShiftAntOrder 0 2 3 1"), "DDM"),
        ("a.cfg", cfg(P, "chirpCfg 0 2 0 0 0 0 0 5", "bpmCfg -1 1 0 1"), "BPM"),
        ("a.cfg", cfg(P | {"sample_rate_ksps": 2000}), "64 us from 5 us on, but the ramp ends"),
        ("a.cfg", cfg(P, "bpmCfg -1 1 0 1"), "BPM"),
        ("a.cfg", cfg(P, "chirpCfg 1 1 0 0.5 0 0 0 4"), "variation"),
        ("a.cfg", cfg(P, "channelCfg 15 5 0"), "TX2, which is not switched on"),
        ("a.cfg", cfg(P | {"transmitters": [0, 0, 1]}), "uneven turns"),
        ("a.cfg", cfg(P | {"start_ghz": "60,25"}), "line 4.*'60,25'"),
        ("a.cfg", cfg(P, "frameCfg 0 3 16 0 100 1 0"), "chirp 3, which no chirpCfg defines"),
        ("a.cfg", "", "has no profileCfg"),
        ("a.cfg", "ab\0\1\0\2", "not text"),
        ("a.lua", LUA + "ar1.AdvanceFrameConfig(4, 1536)", "advanced frames"),
        ("a.lua", LUA.replace("{1, 0, 0}", "{1, 1, 0}"), "fire together"),
        ("a.lua", LUA.replace("2, 10, LOOPS", "2, 10, TURNS"), "never sets TURNS"),
        ("a.lua", LUA + "ar1.FrameConfig(0, 1, 1, 8, 40, 0, 1) ar1.StartFrame()", "second capture"),
        ("a.toml", toml(P | {"start_ghz": 60e9}), "start_ghz must be a number from 1 to"),
        ("a.toml", toml(P | {"transmitters": [[0, 1]]}), "fire together"),
        ("a.toml", toml(P).replace("loops", "lops"), "lacks loops.*did you mean loops"),
        ("a.toml", toml(P).replace("loops = 32", ""), "lacks loops"),
    ],
    ids=lambda value: value[:24],
)
def test_what_cannot_be_handled_is_refused_by_name(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, name)


def test_a_script_touches_no_file(read, tmp_path):
    kept, made = tmp_path / "kept", tmp_path / "made"
    kept.write_text("LOOPS = 8")
    meddling = f"""
    io.open([[{made}]], "w"):write("x") os.remove([[{kept}]]) os.execute([[touch {made}]])
    require("io").open([[{made}]], "w") python.builtins.open([[{made}]], "w")
    getfenv(0).os.remove([[{kept}]]) loadstring("os.remove([[{kept}]])")() dofile([[{kept}]])
    """
    assert ramp(read(LUA.replace("ar1.FrameConfig", meddling + "ar1.FrameConfig"), "a.lua")) == P
    assert kept.exists() and not made.exists()


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("while true do pcall(function() while true do end end) end", "does not end"),
        ("s = 'x' while true do s = s .. s end", "memory"),
        ("string.find(string.rep('a', 99), string.rep('a-', 30) .. 'b')", "does not end"),
    ],
)
def test_a_script_cannot_run_for_ever(read, monkeypatch, script, cause):
    if "find" in script:
        monkeypatch.setattr(lua_files, "_SECONDS", 0.5)
    with pytest.raises(InputError, match=cause):
        read(script + LUA, "a.lua")


def test_a_script_that_records_for_ever_has_set_its_frame_by_then(read):
    assert ramp(read(LUA + "while true do RSTD.Sleep(10) end", "a.lua")) == P


def test_a_cfg_gives_the_image_band_and_the_stream(read):
    profile = read(cfg(P, "adcCfg 2 2", "lvdsStreamCfg -1 1 4 1"))
    assert (profile.image_band, profile.hsi_header, profile.lvds_format) == (True, True, 4)
    assert profile.lvds_user_data
    assert Antennas(profile, "iwr6843isk").reach_m == pytest.approx(64 * 0.05855, rel=1e-3)
    assert read(LUA.replace("2, 1, 0) ==", "2, 2, 0) =="), "a.lua").image_band


@pytest.mark.parametrize("mount", ["2.5 -10 15", "0.1 0.2 2.5 -10 15"])
def test_a_cfg_gives_the_chirp_threshold_and_the_mount(read, mount):
    profile = read(cfg(P, "adcbufCfg -1 0 1 1 0", f"sensorPosition {mount}"))
    assert (profile.chirp_threshold, profile.sensor_position) == (0, (2.5, -10, 15))
    assert read(as_toml(profile), "a.toml") == profile
    assert read(as_cfg(profile)).chirp_threshold == 0
    assert read(cfg(P, "sensorPosition high 0 0")).sensor_position is None


def test_samples_may_outlast_the_ramp_by_a_rounding(read):
    assert read(cfg(P | {"ramp_end_us": 55})).ramp_end_us == 55


def test_transmitters_that_always_fire_together_are_one(read):
    profile = read(cfg(P, "chirpCfg 0 2 0 0 0 0 0 5", "bpmCfg -1 0 0 1"))
    assert (profile.transmitters, profile.fired_with, profile.loops) == ((0,), (2,), 96)
    assert read(as_cfg(profile)).fired_with == (2,)


@pytest.mark.parametrize(
    ("loads", "named"),
    [
        ('dofile("D:\\\\lab\\\\fast.lua")', "fast.lua (line 1)"),
        ('dofile(folder .. "/fast.lua")', "fast.lua"),
        ('local mine = require "chirps"', "chirps"),
        ("loadfile(chosen)()", "a file"),
        ('require("socket") dofile(RSTD_PATH .. "\\\\Scripts\\\\Startup.lua")', None),
    ],
)
def test_a_script_that_loads_a_file_is_warned_of(read, loads, named):
    warnings = read(loads + LUA + 'dofile("plot.lua")', "a.lua").warnings
    assert [named in warning for warning in warnings] == [True] * bool(named)


def test_a_value_that_is_missing_may_be_in_a_loaded_file(read):
    with pytest.raises(InputError, match=r"never sets TURNS.*loads mine\.lua"):
        read('dofile("mine.lua")' + LUA.replace("10, LOOPS", "10, TURNS"), "a.lua")


@pytest.mark.parametrize(
    ("sent", "mode", "lanes", "warned"),
    [("1, 1, 1, 1", 2, 2, True), ("1, 1, 0, 0", 1, 4, True), ("1, 1, 1, 1", 1, 4, False)],
)
def test_the_lanes_of_the_radar_and_of_the_card_must_agree(read, sent, mode, lanes, warned):
    top = (
        f"ar1.CaptureCardConfig_Mode(1, {mode}, 1, 2, 3, 30) ar1.LVDSLaneConfig(0, {sent}, 1, 0, 0)"
    )
    profile = read(top + LUA, "a.lua")
    assert (profile.lanes, ["lanes" in one for one in profile.warnings]) == (lanes, [True] * warned)


def test_written_profiles_read_back(read):
    profile = Profile(**P, real=False, lanes=2, sample_swap=True, frames=3, frame_period_ms=50)
    assert dataclasses.replace(read(as_cfg(profile)), slope_mhz_per_us=50) == profile
    profile = dataclasses.replace(profile, multipliers=[1j] * 12, board="iwr6843ods")
    profile = dataclasses.replace(profile, geometry=[(0, 1.5)], platform="xWR68xx", notes=["x"])
    assert read(as_toml(profile), "a.toml") == profile
