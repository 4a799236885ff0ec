"""mmWave Studio's .mmwave.json: the structures of TI's mmWaveLink, once for each chip."""

import json
from dataclasses import dataclass
from typing import Any

from thadmm.errors import InputError
from thadmm_radar.profiles import device as ti
from thadmm_radar.profiles.profile import Profile

_RAMP = (
    "startFreqConst_GHz",
    "idleTimeConst_usec",
    "adcStartTimeConst_usec",
    "rampEndTime_usec",
    "freqSlopeConst_MHz_usec",
    "numAdcSamples",
    "digOutSampleRate",
)
_CHIRP = "chirpStartIdx", "chirpEndIdx", "profileId"
_VARIATIONS = (
    "startFreqVar_MHz",
    "freqSlopeVar_KHz_usec",
    "idleTimeVar_usec",
    "adcStartTimeVar_usec",
)
_PLAIN_FRAMES = "singleFrameChirp", "legacyFrameChirp"
_OTHER_FRAMES = {"advancedFrameChirp": ti.ADVANCED_FRAMES, "continuousWave": ti.CONTINUOUS}


@dataclass(frozen=True)
class _Node:
    """A part of the document, which may be absent, with the name that an error calls it by."""

    name: str
    value: Any

    def __getitem__(self, key: str) -> "_Node":
        inside = self.value.get(key) if isinstance(self.value, dict) else None
        return _Node(f"{self.name}.{key}".lstrip("."), inside)

    def each(self) -> list["_Node"]:
        """MATLAB saves a list of one as the bare object."""
        if isinstance(self.value, dict) and self.value:
            return [self]
        entries = self.value if isinstance(self.value, list) else []
        return [_Node(f"{self.name}[{place}]", one) for place, one in enumerate(entries)]

    def number(self, default: float | None = None) -> float:
        """Masks and some numbers are strings, such as "0x4"."""
        if self.value is None:
            if default is None:
                raise InputError(f"lacks {self.name}")
            return default
        return ti.number(self.name, str(self.value))

    def mask(self, default: int | None = None) -> int:
        return ti.whole(self.number(default), self.name)


def read_json(text: str) -> Profile:
    """The frame of the one chip, or of a cascade's chips together."""
    try:
        document = _Node("", json.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error!s:.200}") from None
    chips = document["mmWaveDevices"].each()
    if not chips:
        raise InputError("has no mmWaveDevices; of Studio's JSON files, give the .mmwave.json")
    device = ti.Device(("rlProfileCfg_t", "rlChirpCfg_t", "rlFrameCfg_t"))
    if len(chips) == 1:
        _apply(device, chips[0], None)
        device.lanes_sent = _lanes(chips[0]["rawDataCaptureConfig"])
        return device.profile()
    numbered = {ti.whole(one["mmWaveDeviceId"].number(), "mmWaveDeviceId", 3): one for one in chips}
    if len(numbered) < len(chips):
        raise InputError("has one mmWaveDeviceId twice")
    for chip in sorted(numbered, reverse=True):  # The master comes last, since its frame counts.
        _apply(device, numbered[chip], chip)
    return device.profile()


def _apply(device: ti.Device, settings: _Node, chip: int | None) -> None:
    rf = settings["rfConfig"]
    _refuse_other_frames(rf)
    channels, adc = rf["rlChanCfg_t"], rf["rlAdcOutCfg_t"]["fmt"]
    device.set_channels(channels["rxChannelEn"].mask(), channels["txChannelEn"].mask(), chip)
    if adc.value is not None:
        device.set_adc(adc["b2AdcBits"].number(), adc["b2AdcOutFmt"].number())
    for entry in rf["rlProfiles"].each():
        ramp = entry["rlProfileCfg_t"]
        device.set_ramp(ramp["profileId"].number(), [ramp[key].number() for key in _RAMP])
        shifts = ti.phase_shifts(ramp["txPhaseShifter"].number(0))
        device.set_shifts(ramp["profileId"].number(), shifts, chip)
    for entry in rf["rlChirps"].each():
        chirp = entry["rlChirpCfg_t"]
        fields = [chirp[key].number() for key in _CHIRP] + [
            chirp[key].number(0) for key in _VARIATIONS
        ]
        device.set_chirps(fields, chirp["txEnable"].mask(), chip)
    frame = rf["rlFrameCfg_t"]
    device.set_frame(
        frame["chirpStartIdx"].number(),
        frame["chirpEndIdx"].number(),
        loops=frame["numLoops"].number(),
        frames=frame["numFrames"].number(0),
        period_ms=frame["framePeriodicity_msec"].number(0),
    )
    path = settings["rawDataCaptureConfig"]["rlDevDataPathCfg_t"]
    contents = (path[f"transferFmtPkt{packet}"].number(0) for packet in (0, 1))
    device.set_data_path("rlDevDataPathCfg_t (DataPathConfig)", *contents)
    swap = settings["rawDataCaptureConfig"]["rlDevDataFmtCfg_t"]["iqSwapSel"]
    device.settings["sample_swap"] = bool(swap.number(0))


def _refuse_other_frames(rf: _Node) -> None:
    kind = str(rf["waveformType"].value or _PLAIN_FRAMES[0])
    if kind not in _PLAIN_FRAMES:
        raise ti.unsupported(
            f"waveformType {kind!r:.40}", _OTHER_FRAMES.get(kind, ti.ADVANCED_CHIRPS)
        )
    for entry in rf["rlBpmChirps"].each():
        if entry["rlBpmChirpCfg_t"]["constBpmVal"].number(0):
            raise ti.unsupported("rlBpmChirps", ti.PHASE_CODES)
    for entry in rf["rlRfPhaseShiftCfgs"].each():
        if any(entry["rlRfPhaseShiftCfg_t"][f"tx{tx}PhaseShift"].number(0) for tx in range(4)):
            raise ti.unsupported("rlRfPhaseShiftCfgs", ti.PHASE_CODES)


def _lanes(capture: _Node) -> int | None:
    mask = capture["rlDevLaneEnable_t"]["laneEn"].mask(0)
    return ti.lanes_of(mask, interleaved=not capture["rlDevDataFmtCfg_t"]["chInterleave"].number(1))
