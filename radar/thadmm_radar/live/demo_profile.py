"""A .cfg as it is sent to TI's demo firmware, and the limits of the demo's LVDS stream."""

import math
import os
from dataclasses import replace

from thadmm import InputError
from thadmm_radar.antennas import Antennas
from thadmm_radar.profiles.cfg_files import commands_in
from thadmm_radar.profiles.profile import Profile
from thadmm_radar.profiles.text import text_of

STREAM_ON = "lvdsStreamCfg -1 0 1 0"
# These are sent when their time has come, wherever a profile has them.
_CONTROLS = ("sensorstop", "flushcfg", "sensorstart")
# From "Streaming data over LVDS", in the demo's documentation in TI's mmWave SDK.
_LANE_MBPS, _HSI_HEADER_BYTES, _HSI_BLOCK_BYTES = 600, 52, 256


def as_sent(profile: Profile, config: str | os.PathLike[str]) -> tuple[Profile, list[str], str]:
    """The profile changed to stream samples and nothing else, its commands, and a note of that."""
    with text_of("profile", config) as text:
        commands = [words for _, words in commands_in(text) if words[0].lower() not in _CONTROLS]
        if not any(words[0] == "profileCfg" for words in commands):
            raise InputError("is no .cfg of TI's demo, which is all that `serial` can send")
    lines = [" ".join(words) for words in commands if words[0].lower() != "lvdsstreamcfg"]
    if not profile.lvds_format:
        note = f"the profile streams no samples, so '{STREAM_ON}' was sent"
        profile = replace(profile, lvds_format=1, hsi_header=False)
    else:
        note = profile.lvds_user_data * (
            "the profile's software stream would put the demo's own data among the samples, so it "
            "was turned off; end lvdsStreamCfg in 0 before you read a recording with this profile"
        )
    lines.append(f"lvdsStreamCfg -1 {bool(profile.hsi_header):d} {profile.lvds_format} 0")
    return replace(profile, lvds_user_data=False), lines, note


def stream_obstacle(antennas: Antennas) -> str:
    """Why the demo cannot stream this profile, or nothing."""
    profile, lanes = antennas.profile, max(antennas.board.lanes, antennas.profile.lanes or 0)
    if profile.chirp_threshold != 1:
        return (
            "TI's demo streams only with one chirp in its buffer, but the chirp threshold is "
            f"{profile.chirp_threshold}; end adcbufCfg in 1"
        )
    size = profile.samples * antennas.receivers * (2 if antennas.real else 4)
    if profile.hsi_header:
        size = math.ceil((size + _HSI_HEADER_BYTES) / _HSI_BLOCK_BYTES) * _HSI_BLOCK_BYTES
    needed_us, chirp_us = 8 * size / (lanes * _LANE_MBPS), profile.chirp_us
    if needed_us > chirp_us:
        return (
            f"TI's demo cannot stream this profile: a chirp's {size:,} bytes take {needed_us:.1f} "
            f"us on {lanes} LVDS lanes, but a chirp lasts {chirp_us:g} us; take fewer samples, or "
            f"raise the idle time to {math.ceil(needed_us - profile.ramp_end_us)} us"
        )
    return ""
