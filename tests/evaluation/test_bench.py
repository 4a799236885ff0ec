"""The benchmark's arithmetic. No test here judges a speed."""

import asyncio

import numpy as np
import pytest

from tests.support import noise
from thadmm_evaluation.bench import timing
from thadmm_evaluation.bench.baseline import torch_baseline
from thadmm_evaluation.bench.load import drive
from thadmm_evaluation.bench.local import network_flops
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
    assert network_flops("ula8") == pytest.approx(11 * 8 * 8 * 64 + 2 * 16 * 16 * (1 + 3 + 4 * 4))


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
