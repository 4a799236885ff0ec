"""When work runs: single requests together on the event loop, batches in chunks beside it."""

import asyncio
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

import numpy as np

from thadmm import Estimate, Estimator
from thadmm.estimation.options import Options
from thadmm_service.refusal import Refusal

T = TypeVar("T")

# Both are chosen, not tuned: enough snapshots to spread the cost of a call, and few enough for
# single requests to be answered within the 20 ms that deploy/soak.py allows.
# The most single requests that run as one batch; they hold up the event loop meanwhile.
_MOST_GATHERED = 64
# Batches take turns on their thread, so a small one passes a large one.
SNAPSHOTS_PER_TURN = 512


class _Waiting(NamedTuple):
    snapshot: list[list[float | None]]
    options: Options
    reply: "asyncio.Future[Estimate]"


class DynamicBatcher:
    """Runs the requests that one pass of the event loop has read as one batch. There is no timer:
    a lone request waits for nobody, and under load the batches grow by themselves."""

    def __init__(self, backlog: int, observe: Callable[[int], None]) -> None:
        self._backlog = backlog
        self._observe = observe
        self._queue: deque[tuple[Estimator, _Waiting]] = deque()

    def check_room(self) -> None:
        """Refuse if the backlog is full."""
        if len(self._queue) >= self._backlog:
            raise Refusal.busy(f"{self._backlog} requests are waiting")

    def submit(
        self, model: Estimator, snapshot: list[list[float | None]], options: Options
    ) -> "asyncio.Future[Estimate]":
        """The future estimate of one snapshot of the right length."""
        self.check_room()
        loop = asyncio.get_running_loop()
        if not self._queue:
            loop.call_soon(self._run_pass)
        reply = loop.create_future()
        self._queue.append((model, _Waiting(snapshot, options, reply)))
        return reply

    def _run_pass(self) -> None:
        groups: dict[Estimator, list[_Waiting]] = defaultdict(list)
        for _ in range(min(_MOST_GATHERED, len(self._queue))):
            model, waiting = self._queue.popleft()
            groups[model].append(waiting)
        if self._queue:
            asyncio.get_running_loop().call_soon(self._run_pass)
        for model, group in groups.items():
            self._observe(len(group))
            _answer(model, group)


def _answer(model: Estimator, group: list[_Waiting]) -> None:
    try:
        snapshots = np.array([waiting.snapshot for waiting in group], np.float64)
        found = model.estimate_each(snapshots, [waiting.options for waiting in group])
    except Exception as error:  # Whatever it is, it belongs to one request: find that one.
        if len(group) > 1:
            for waiting in group:
                _answer(model, [waiting])
        elif not group[0].reply.done():
            group[0].reply.set_exception(error)
        return
    for waiting, estimate in zip(group, found, strict=True):
        if not waiting.reply.done():
            waiting.reply.set_result(estimate)


class BatchThread:
    """One thread for all batch work, and a bound on the batches in progress."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._active = 0
        self._thread = ThreadPoolExecutor(1, "thadmm-batch")

    def check_room(self) -> None:
        """Refuse if the bound is reached."""
        if self._active >= self._limit:
            raise Refusal.busy(f"{self._limit} batches are in progress")

    @contextmanager
    def slot(self) -> Iterator[None]:
        """Count a batch for the length of the block."""
        self.check_room()
        self._active += 1
        try:
            yield
        finally:
            self._active -= 1

    async def run(self, work: Callable[..., T], *arguments: object) -> T:
        """One turn on the batch thread."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
