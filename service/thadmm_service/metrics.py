"""Prometheus metrics. Several workers share theirs through files in PROMETHEUS_MULTIPROC_DIR."""

import os
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"


class Metrics:
    """Labels are route templates and loaded models' names, never text from a request."""

    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        requests = Counter(
            "thadmm_requests", "Requests answered", ["route", "status"], registry=registry
        )
        seconds = Histogram(
            "thadmm_request_seconds",
            "From a request's headers to the end of its reply",
            ["route"],
            buckets=[0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5, 2, 10],
            registry=registry,
        )
        snapshots = Counter("thadmm_snapshots", "Snapshots estimated", ["model"], registry=registry)
        self.gathered = Histogram(
            "thadmm_gathered_requests",
            "Single requests that ran as one batch",
            buckets=[1, 2, 4, 8, 16, 32, 64],
            registry=registry,
        )
        # Looking up a label costs more than counting.
        self.requests = cache(requests.labels)
        self.seconds = cache(seconds.labels)
        self.snapshots = cache(snapshots.labels)

    def render(self) -> bytes:
        """The text format, summed over all workers."""
        if SHARED_FOLDER not in os.environ:
            return generate_latest(self._registry)
        registry = CollectorRegistry()
        multiprocess.MultiProcessCollector(registry)
        return generate_latest(registry)
