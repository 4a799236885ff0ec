"""Sharing the rows of a batch between threads."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor


class ThreadPool:
    """The calling thread and `threads - 1` helpers, each taking the next chunk when it is free."""

    def __init__(self, threads: int) -> None:
        self._helpers = threads - 1
        self._pools: dict[int, ThreadPoolExecutor] = {}

    def _pool(self) -> ThreadPoolExecutor:
        """This process's helpers: a forked child has its parent's pool, but none of its threads."""
        if (process := os.getpid()) not in self._pools:
            self._pools.setdefault(process, ThreadPoolExecutor(self._helpers, "thadmm"))
        return self._pools[process]

    def run(self, work: Callable[[slice], None], size: int, chunk: int) -> None:
        """Call `work` on each `chunk` of `size` rows. Of several errors, the first row's is raised."""
        starts = iter(range(0, size, chunk))  # Taking from it is atomic.
        if not self._helpers or size <= chunk:
            for start in starts:
                work(slice(start, start + chunk))
            return
        errors: dict[int, Exception] = {}

        def take_chunks() -> None:
            for start in starts:
                try:
                    work(slice(start, start + chunk))
                except Exception as error:
                    errors[start] = error
                    deque(starts, maxlen=0)

        helpers = [self._pool().submit(take_chunks) for _ in range(self._helpers)]
        try:
            take_chunks()
        finally:
            deque(starts, maxlen=0)  # After an interrupt, leave nothing for the helpers.
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
        if errors:
            raise errors[min(errors)]


Crew = ThreadPool  # Its released name.
