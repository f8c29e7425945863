"""Count and time requests for Prometheus."""

import time

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slopespark.service.following import Follower

BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)


class Measured:
    def __init__(self, app: ASGIApp, registry: CollectorRegistry, follower: Follower) -> None:
        self._app = app
        self._requests = Counter(
            "slopespark_requests", "Requests", ["route", "status"], registry=registry
        )
        self._seconds = Histogram(
            "slopespark_request_seconds",
            "Time to answer",
            ["route"],
            registry=registry,
            buckets=BUCKETS,
        )
        version = Gauge("slopespark_model_version", "The version being served", registry=registry)
        version.set_function(lambda: int(follower.current[0]))
        stale = Gauge(
            "slopespark_model_stale", "1 if the published version failed to open", registry=registry
        )
        stale.set_function(lambda: bool(follower.problem))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start, status = time.perf_counter(), 500

        async def noting(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, noting)
        finally:
            if scope["type"] == "http":
                # Only the names of routes become labels, so callers cannot grow the metrics.
                route = getattr(scope.get("route"), "name", "none")
                self._requests.labels(route, status).inc()
                self._seconds.labels(route).observe(time.perf_counter() - start)
