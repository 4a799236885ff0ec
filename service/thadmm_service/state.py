"""What the routes share, and the path that every batch takes."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from thadmm import Estimator
from thadmm_service.bodies import Reply, Uploads
from thadmm_service.metrics import Metrics
from thadmm_service.refusal import Refusal
from thadmm_service.registry import Registry
from thadmm_service.scheduling import SNAPSHOTS_PER_TURN, BatchThread, DynamicBatcher
from thadmm_service.settings import Settings


class Service:
    """One worker's models, queues and metrics. Nothing in it outlives a request but counts."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.registry = Registry(settings)
        self.metrics = Metrics()
        self.uploads = Uploads(settings)
        self.singles = DynamicBatcher(settings.max_backlog, self.metrics.gathered.observe)
        self.batches = BatchThread(settings.max_batches)
        self.ready = False

    def check_batch(self, size: int) -> None:
        """Refuse more snapshots than one batch may hold."""
        if size > self.settings.max_batch:
            raise Refusal(
                413,
                f"{size} snapshots are over the limit of {self.settings.max_batch} a batch; "
                "send them in parts",
            )

    async def in_chunks(
        self, request: Request, model: Estimator, size: int, work: Callable[[slice], None]
    ) -> None:
        """Run `work` on a batch's snapshots a chunk at a time, for as long as the client waits."""
        for start in range(0, size, SNAPSHOTS_PER_TURN):
            if start and await request.is_disconnected():
                raise Refusal(400, "the client left before the batch was done")
            await self.batches.run(work, slice(start, min(start + SNAPSHOTS_PER_TURN, size)))
        self.metrics.snapshots(model.name).inc(size)


class BatchResponse(Response):
    """Reads, runs and answers a batch when it is sent, so that one slot covers all three."""

    def __init__(
        self, service: Service, request: Request, answer: Callable[[bytes], Awaitable[Reply]]
    ) -> None:
        super().__init__()
        self._service, self._request, self._answer = service, request, answer

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        service = self._service
        service.batches.check_room()  # Before the upload, so that the refusal is quick.
        body = await service.uploads.read(self._request)
        with service.batches.slot():
            started = time.perf_counter()
            reply = await self._answer(body)
            del body
            reply.headers.update(server_timing(started))
            with suppress(TimeoutError):  # The client has stopped reading.
                async with asyncio.timeout(service.settings.upload_timeout):
                    await reply.write(send)


def server_timing(started: float) -> dict[str, str]:
    """The header that tells a browser how long the estimate took."""
    return {"server-timing": f"estimate;dur={(time.perf_counter() - started) * 1e3:.3f}"}
