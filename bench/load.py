"""Generates load with wrk, and fails if any response has the wrong status."""

import json
import random
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Self

from .server import HOST, BenchError, Server, run

CONNECTIONS = 32
WRK = ["wrk", "-t1", "--timeout", "30s", "--script", str(Path(__file__).resolve().with_name("requests.lua"))]


@dataclass(frozen=True)
class Request:
    path: str
    headers: Mapping[str, str] = field(default_factory=dict)
    body: str | None = None
    """The body of a POST request. It cannot contain a tab or a line break, and the output of json.dumps never does."""

    @classmethod
    def post_json(cls, path: str, headers: Mapping[str, str], body: object) -> Self:
        return cls(path, {**headers, "Content-Type": "application/json"}, json.dumps(body))

    @property
    def method(self) -> str:
        return "GET" if self.body is None else "POST"

    def as_line(self, port: int) -> str:
        """Returns the request in the format that requests.lua reads."""
        headers = "".join(f"\t{name}: {value}" for name, value in self.headers.items())
        if self.body is not None:
            headers += f"\tContent-Length: {len(self.body.encode())}"
        return f"{self.method} {self.path} HTTP/1.1\tHost: {HOST}:{port}{headers}\t\t{self.body or ''}\n"


@dataclass(frozen=True)
class Sample:
    rate: float
    p50_ms: float
    p99_ms: float
    server_us: float
    """The server's CPU time per request. Unlike the rate, it is not limited by wrk's own speed."""
    wrk_share: float
    """The fraction of one core that wrk used. A value near 1 means that wrk is the bottleneck."""


class Load:
    """Requests that must all get `status`.

    wrk only counts statuses of 400 and above. To catch others, such as a redirect to the sign-in page, one request is
    checked for the exact status before and after each run. `denial_status` is the status that this request must get
    with a wrong credential. `finish` waits for work that the server has deferred, and is timed as part of the run.
    The server's CPU time is read `settle_seconds` later, which does not count as part of the run.
    """

    def __init__(
        self,
        server: Server,
        requests: Iterable[Request],
        *,
        status: int = 200,
        denial_status: int | None = None,
        finish: Callable[[], None] = lambda: None,
        background: Callable[[], AbstractContextManager[object]] = nullcontext,
        settle_seconds: float = 0,
    ) -> None:
        self.server, self.status, self.finish, self.background = server, status, finish, background
        self.settle_seconds = settle_seconds
        self.count = self.response_count = 0
        with NamedTemporaryFile("w", dir=server.folder, delete=False) as file:
            for request in requests:
                file.write(request.as_line(server.port))
                self.probe, self.count = request, self.count + 1
        self.file = file.name
        if denial_status:
            wrong = {**self.probe.headers, "Authorization": self.probe.headers["Authorization"] + "x"}
            server.send(self.probe.method, self.probe.path, wrong, self.probe.body, expect=denial_status)

    def _check_probe(self) -> None:
        self.server.send(self.probe.method, self.probe.path, self.probe.headers, self.probe.body, expect=self.status)

    def send_each_once(self, seconds: int) -> list[Sample]:
        """Sends every request in order, in runs of `seconds`. The last run is omitted because it repeats requests."""
        samples, before = [], self.response_count
        while self.response_count - before < self.count:
            samples.append(self.measure(seconds, skip=self.response_count - before))
        return samples[:-1]

    def measure(self, seconds: int, skip: int | None = None, connections: int = CONNECTIONS) -> Sample:
        self._check_probe()
        flags = [f"-c{connections}", f"-d{seconds}s"]
        command = [*WRK, *flags, self.server.origin, "--", self.file, str(random.getrandbits(31))]
        cpu_before = self.server.cpu_seconds()
        with self.background():
            output = run(command if skip is None else [*command, str(skip)], self.server.folder)
        totals = json.loads(output.splitlines()[-1])
        ended = time.perf_counter()
        self.finish()
        totals["seconds"] += time.perf_counter() - ended
        time.sleep(self.settle_seconds)
        cpu = self.server.cpu_seconds() - cpu_before
        self.response_count += totals["requests"]
        wrong = totals["errors"] if self.status == 200 else totals["requests"] - totals["errors"]
        # wrk cannot tell a 503 from an expected denial, so look for errors in the server's log.
        has_failed = self.status != 200 and "ERROR" in self.server.log_tail()
        if wrong or has_failed or totals["socket_errors"] or not totals["requests"]:
            raise BenchError(
                f"Of {totals['requests']} responses to {self.probe.path}, {wrong} had the wrong "
                f"status, with {totals['socket_errors']} socket errors. The log ends:\n{self.server.log_tail()}"
            )
        self._check_probe()
        return Sample(
            rate=totals["requests"] / totals["seconds"],
            p50_ms=totals["p50_us"] / 1000,
            p99_ms=totals["p99_us"] / 1000,
            server_us=cpu * 1e6 / totals["requests"],
            wrk_share=totals["cpu"] / totals["seconds"],
        )
