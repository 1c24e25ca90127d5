"""Measures how much memory a large upload and many open streams add to the gateway."""

import resource
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from .proxies import PATH, start_gateway
from .server import HOST, BenchError

MEGABYTE = bytes(1_000_000)
UPLOAD_MEGABYTES = 1000
STREAMS = 1000
EVENT = b"data: 1\n\n"


@dataclass(frozen=True)
class MemoryIncrease:
    """The increase in peak memory over a freshly started server, in megabytes."""

    by_upload: float
    by_streams: float


def read_until(connection: socket.socket, end: bytes) -> bytes:
    received = b""
    while end not in received:
        if not (chunk := connection.recv(4096)):
            raise BenchError(f"The gateway closed a connection after {received[:300]!r}")
        received += chunk
    return received


class Harness:
    """A gateway for which this process acts as both the client and the upstream."""

    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self.stack = stack
        self.upstream = stack.enter_context(socket.create_server((HOST, 0)))
        self.upstream.settimeout(60)
        self.scopekey, self.port = start_gateway(stack, folder, self.upstream.getsockname()[1])
        self.token = self.scopekey.create_token(self.scopekey.sign_in(), ["files:write"])
        # Restart, because the streams would reuse the memory that signing in allocated, which would hide their cost.
        self.scopekey.restart()
        self.scopekey.send("GET", "/readyz", expect=200)

    def open(self, method: str, headers: str = "") -> tuple[socket.socket, socket.socket]:
        client = self.stack.enter_context(socket.create_connection((HOST, self.port), timeout=60))
        request = f"{method} {PATH} HTTP/1.1\r\nHost: {HOST}\r\nAuthorization: Bearer {self.token}\r\n{headers}\r\n"
        client.sendall(request.encode())
        upstream = self.stack.enter_context(self.upstream.accept()[0])
        upstream.settimeout(60)
        read_until(upstream, b"\r\n\r\n")
        return client, upstream

    def upload(self, megabytes: int) -> None:
        remaining = megabytes * len(MEGABYTE)
        client, upstream = self.open("PUT", f"Content-Length: {remaining}\r\n")
        with ThreadPoolExecutor(1) as sender:
            futures = [sender.submit(client.sendall, MEGABYTE) for _ in range(megabytes)]
            while remaining and (received := len(upstream.recv(1 << 20))):
                remaining -= received
        if remaining or any(future.exception() for future in futures):
            raise BenchError("The upload did not arrive whole")
        upstream.sendall(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
        read_until(client, b" 204 ")

    def hold_streams(self, count: int) -> None:
        pairs = [self.open("GET") for _ in range(count)]
        for text in (b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n" + EVENT, EVENT):
            for client, upstream in pairs:
                upstream.sendall(text)
                read_until(client, EVENT)


def measure(folders: tuple[Path, Path], scale: float) -> MemoryIncrease:
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard_limit, 8192), hard_limit))
    increases = []
    for folder, step, size in zip(
        folders, (Harness.upload, Harness.hold_streams), (UPLOAD_MEGABYTES, STREAMS), strict=True
    ):
        with ExitStack() as stack:
            harness = Harness(stack, folder)
            before = harness.scopekey.peak_megabytes()
            step(harness, max(1, round(size * scale)))
            increases.append(harness.scopekey.peak_megabytes() - before)
    return MemoryIncrease(*increases)
