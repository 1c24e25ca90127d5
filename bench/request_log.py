"""The same checks and proxied requests, on a server with the request log and on one without."""

from contextlib import ExitStack
from pathlib import Path

from .load import Load, Request
from .proxies import SCOPE, start_gateway
from .scopekey import bearer
from .server import BenchError

DISTINCT_PATHS = 300_000
# The log is written every two seconds. Each run waits for that, so that its CPU time includes the last write.
SETTLE_SECONDS = 2.1


class LoggedServer:
    def __init__(self, stack: ExitStack, folder: Path, api: int, token_count: int, *, has_log: bool) -> None:
        self.has_log = has_log
        self.server, self.gateway_port = start_gateway(stack, folder, api, [] if has_log else ["--no-request-log"])
        session = self.server.sign_in()
        self.tokens = [self.server.create_token(session, [SCOPE]) for _ in range(token_count)]
        self.loads: list[Load] = []

    def load(self, *, is_proxied: bool, is_distinct: bool) -> Load:
        start = "/files/acme/" if is_proxied else "/api/auth/check?scope=files:read:acme/"
        count = DISTINCT_PATHS if is_distinct else len(self.tokens)
        requests = (
            Request(f"{start}report{number if is_distinct else ''}", bearer(self.tokens[number % len(self.tokens)]))
            for number in range(count)
        )
        server = self.server.on_port(self.gateway_port) if is_proxied else self.server
        self.loads.append(Load(server, requests, denial_status=401, settle_seconds=SETTLE_SECONDS))
        return self.loads[-1]

    def verify_log(self) -> None:
        """Fails unless the log counts every request, or has none if it is off."""
        logged = int(self.server.sql("SELECT COALESCE(SUM(request_count), 0) FROM requests"))
        sent = sum(load.response_count for load in self.loads)
        if logged < sent if self.has_log else logged > 0:
            raise BenchError(f"The request log counts {logged} of {sent} requests")
