"""Creates and revokes tokens at a steady rate while another load is measured."""

import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from .scopekey import Scopekey

TOKENS_PER_SECOND = 20


class Churn:
    def __init__(self, server: Scopekey, scope: str) -> None:
        self.server, self.scope, self.session = server, scope, server.sign_in()
        self.revoke_ms: list[float] = []

    def _create_and_revoke(self) -> float:
        token = self.server.create_token(self.session, [self.scope])
        start = time.perf_counter()
        self.server.revoke_token(self.session, token)
        return (time.perf_counter() - start) * 1000

    def _submit_at_fixed_rate(self, pool: ThreadPoolExecutor, stop: Event) -> list[Future[float]]:
        """Submits calls on a fixed schedule, so that slow calls do not reduce the load."""
        start = time.monotonic()
        calls: list[Future[float]] = []
        while not stop.wait(start + len(calls) / TOKENS_PER_SECOND - time.monotonic()):
            calls.append(pool.submit(self._create_and_revoke))
        return calls

    @contextmanager
    def running(self) -> Iterator[None]:
        stop = Event()
        with ThreadPoolExecutor(max_workers=4 * TOKENS_PER_SECOND) as pool:
            pacer = pool.submit(self._submit_at_fixed_rate, pool, stop)
            try:
                yield
            finally:
                stop.set()
            self.revoke_ms += [call.result() for call in pacer.result()]
