import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import SLA20, noise, pairs, tones

Y = tones([-12, 31], [1, 0.8], np.arange(8))


def angles(out):
    return json.loads(out.splitlines()[0])["angles_deg"]


def request(name, **fields):
    Path(name).write_text(json.dumps(fields | {"snapshot": pairs(Y.conj()).tolist()}))


def test_a_saved_request_is_honoured_and_a_flag_comes_first(thadmm):
    request("r.json", model="ula8", mirror=True, max_targets=1)
    assert angles(thadmm("estimate r.json --json")) == pytest.approx([-12], abs=1.5)
    assert "r.json: takes --mirror from the file" in thadmm.err
    out = thadmm("estimate r.json --json --no-mirror --max-targets 2")
    assert angles(out) == pytest.approx([12, -31], abs=0.01)
    assert "holds --max-targets 1, which gives way to yours" in thadmm.err


def test_a_file_never_leads_to_another(thadmm):
    request("r.json", model="y.npy")
    assert "not shipped; say which to use with --model" in thadmm("estimate r.json", fails=True)
    thadmm("estimate r.json -m ula8")


def test_a_transposed_file_is_announced(thadmm):
    np.save("t.npy", [Y] * 20)
    thadmm("estimate t.npy")
    assert "choose a --model of 8 channels, such as 'ula8'" in thadmm.err


def test_raw_blocks(thadmm):
    np.r_[Y.real, Y.imag].astype("<f4").tofile("b.iq")
    out = thadmm("estimate b.iq -m ula8 --sample-format complex64 --iq blocks --json")
    assert angles(out) == pytest.approx([-12, 31], abs=0.01)
    assert "--iq blocks does not apply" in thadmm("estimate y.npy --iq blocks", fails=True)


@pytest.mark.parametrize("suffix", ["json", "jsonl"])
def test_json_lines(thadmm, suffix):
    thadmm(f"estimate y.npy -o out.{suffix}")
    assert len([json.loads(line) for line in Path(f"out.{suffix}").read_text().splitlines()]) == 2


def test_a_bad_calibration_replaces_no_file_unless_forced(thadmm):
    np.save("bad.npy", noise((6, 20)))
    Path("c.json").write_text("{}")
    assert "--force" in thadmm("calibrate bad.npy --angles 0 -o c.json", fails=True)
    assert Path("c.json").read_text() == "{}"
    thadmm("calibrate bad.npy --angles 0 -o c.json --force")
    assert "gains" in Path("c.json").read_text()


def test_channels_pick_another_array_from_a_saved_request(thadmm):
    thadmm("simulate -m ula86 --angles 7 --snr-db 40 -o wide.json")
    out = thadmm(f"estimate wide.json --channels {','.join(map(str, SLA20))} --json")
    assert angles(out) == pytest.approx([7], abs=0.05)


def test_a_saved_request_may_hold_the_calibration_that_ti_prints(thadmm):
    request("r.json", model="ula8", calibration="compRangeBiasAndRxChanPhase 0" + " 1 0 -1 0" * 4)
    np.save("flipped.npy", Y.conj() * np.tile([1, -1], 4))
    expected = angles(thadmm("estimate flipped.npy -m ula8 --json"))
    assert angles(thadmm("estimate r.json --json")) == pytest.approx(expected, abs=0.01)


def test_saved_options_with_decimal_commas(thadmm):
    header = ";".join([*(f"I{m};Q{m}" for m in range(8)), "spacing", "noise_power"])
    row = ";".join(map(str, [*pairs(tones(40, 30, np.arange(8), 0.45)).ravel(), 0.45, 1.5]))
    Path("c.csv").write_text(f"{header}\n{row}\n{row}\n".replace(".", ","))
    assert angles(thadmm("estimate c.csv -m ula8 --json")) == pytest.approx([40], abs=0.01)
    assert "takes --noise-power 1.5 " in thadmm.err
    for cell in "1,500", "loud":
        Path("d.csv").write_text(Path("c.csv").read_text().replace(";1,5\n", f";{cell}\n"))
        assert "--noise-power that cannot be used" in thadmm("estimate d.csv -m ula8", fails=True)
