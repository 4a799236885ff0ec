"""The benchmark's arithmetic. No test here judges a speed."""

import asyncio
import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import noise
from thadmm import InputError, ThadmmError
from thadmm_evaluation.bench import live, timing
from thadmm_evaluation.bench.arithmetic import fused_flops, network_flops
from thadmm_evaluation.bench.baseline import torch_baseline
from thadmm_evaluation.bench.checkouts import race_checkouts
from thadmm_evaluation.bench.load import drive
from thadmm_evaluation.bench.processes import Server
from thadmm_evaluation.methods.lasso import admm
from thadmm_evaluation.report import Report, Table


def test_contenders_alternate_and_their_ratio_is_per_snapshot(monkeypatch):
    clock, order = [0.0], []
    monkeypatch.setattr(timing.time, "perf_counter", lambda: clock[0])

    def costing(seconds, name):
        def run(_):
            clock[0] += seconds
            order.append(name)

        return run

    quick, slow = (
        timing.Contender(costing(1, "a"), [0], 8),
        timing.Contender(costing(2, "b"), [0], 2),
    )
    timing.race([quick, slow], 3)
    assert "".join(order) == "abababab"
    assert (quick.seconds, quick.speed_over(slow)) == (1 / 8, 8)


def test_a_ratio_is_that_of_the_two_times_beside_it():
    one, other = (timing.Contender(print, [0], 1, turns=turns) for turns in ([1, 2, 9], [5, 3, 27]))
    assert (one.seconds, other.seconds, one.speed_over(other)) == (2, 5, 2.5)


def test_at_a_fixed_rate_a_stall_counts_against_every_request_that_it_delays():
    class Stalling:
        stall = 0.5

        async def send(self, path, body):
            await asyncio.sleep(self.stall)
            self.stall = 0
            return 200, b""

        def close(self):
            pass

    outcome = asyncio.run(drive([Stalling()], [b""], seconds=0.195, rate=100))
    assert outcome.statuses == {200: 20}
    assert min(outcome.latencies) >= 0.3


def test_the_baseline_is_admm(sla20):
    y = noise((3, 20)).astype(np.complex64)
    np.testing.assert_allclose(
        torch_baseline(sla20.grid, 1)(y), admm(y, sla20.grid, iterations=1), atol=1e-4
    )


def test_flops_are_counted_from_the_graph():
    assert network_flops("sla20-paper") == pytest.approx(15 * 2 * 2 * 256**2, rel=0.02)


def test_the_fused_kernels_flops_follow_its_passes(load):
    layers = load("iwr6843isk").network.layers()
    rows, columns = layers.distinct.grid.shape
    along, up, passes = 4 * 12 * columns, 8 * 2 * rows * columns, 33 * rows * columns
    assert fused_flops(layers) == len(layers.layers) * (along + up + passes)


STAND_IN = """
from pathlib import Path
class Estimator:
    def load(name):
        assert name == "ula8", "no such model"
        return Estimator()
    def estimate(self, y):
        assert y.shape == (8,)
    def estimate_batch(self, y):
        Path(__file__).with_name("rows").write_text(str(len(y)))
"""


@pytest.mark.slow
def test_another_checkout_runs_its_own_code(tmp_path, sla20):
    y = noise((16, 8))
    with pytest.raises(InputError, match="has no core/thadmm"):
        race_checkouts(tmp_path, "ula8", y, 1)
    (tmp_path / "core/thadmm").mkdir(parents=True)
    (tmp_path / "core/thadmm/__init__.py").write_text(STAND_IN)
    table = race_checkouts(tmp_path, "ula8", y, 1)
    assert list(table.rows) == ["Angles, in batches of 16", "Angles, one snapshot a call"]
    assert (tmp_path / "core/thadmm/rows").read_text() == "16"
    with pytest.raises(ThadmmError, match=r"cannot run 'ula12'.*no such model"):
        race_checkouts(tmp_path, "ula12", y, 1)


def test_a_page_gets_its_marked_tables_and_keeps_the_rest(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("intro\n<!-- bench m t -->\nold\n<!-- end -->\noutro\n")
    Report(
        "bench", {"model": "m"}, {"t": Table("Title", "What", ["x"], {"a|<b>": [0.5]})}
    ).update_page(page)
    assert (
        page.read_text() == "intro\n<!-- bench m t -->\nTitle\n\n| What | x |\n"
        "| --- | ---: |\n| a\\|\\<b\\> | 0.500 |\n\n<!-- end -->\noutro\n"
    )


def test_the_benchmark_needs_nothing_that_windows_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "resource", None)
    local = runpy.run_module("thadmm_evaluation.bench.local")
    assert local["_peak_memory"]() == "not measured"
    assert np.isnan(Server(SimpleNamespace(pid="none"), 0, 0).memory_mb())


@pytest.mark.slow
def test_the_live_benchmark_times_each_frame_from_its_own_last_packet(monkeypatch):
    monkeypatch.setattr(live, "_STEPS", 0)
    monkeypatch.setattr(live, "_TIMINGS", 1)
    rows = live.bench_live("awr1642boost", seconds=0.2).tables["delay"].rows
    assert 0 < rows["Last packet to points: median, ms"][0] <= rows["99th percentile, ms"][0]
    assert rows["Packets lost"] == [0]
