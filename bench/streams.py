"""What a large upload and many open streams add to the gateway's memory."""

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
class Added:
    """Megabytes: the peak, less that of a server which has just started."""

    by_upload: float
    by_streams: float


def read_until(connection: socket.socket, end: bytes) -> bytes:
    received = b""
    while end not in received:
        if not (more := connection.recv(4096)):
            raise BenchError(f"The gateway closed a connection after {received[:300]!r}")
        received += more
    return received


class Ends:
    """This process is both the client and the upstream."""

    def __init__(self, running: ExitStack, folder: Path) -> None:
        self.running = running
        self.upstream = running.enter_context(socket.create_server((HOST, 0)))
        self.upstream.settimeout(60)
        self.scopekey, self.port = start_gateway(running, folder, self.upstream.getsockname()[1])
        self.token = self.scopekey.create_token(self.scopekey.sign_in(), ["files:write"])
        # Signing in has taken memory, which the streams would use again unseen.
        self.scopekey.restart()
        self.scopekey.send("GET", "/readyz", expect=200)

    def open(self, method: str, headers: str = "") -> tuple[socket.socket, socket.socket]:
        near = self.running.enter_context(socket.create_connection((HOST, self.port), timeout=60))
        head = f"{method} {PATH} HTTP/1.1\r\nHost: {HOST}\r\nAuthorization: Bearer {self.token}\r\n{headers}\r\n"
        near.sendall(head.encode())
        far = self.running.enter_context(self.upstream.accept()[0])
        far.settimeout(60)
        read_until(far, b"\r\n\r\n")
        return near, far

    def upload(self, megabytes: int) -> None:
        left = megabytes * len(MEGABYTE)
        near, far = self.open("PUT", f"Content-Length: {left}\r\n")
        with ThreadPoolExecutor(1) as sender:
            sending = [sender.submit(near.sendall, MEGABYTE) for _ in range(megabytes)]
            while left and (received := len(far.recv(1 << 20))):
                left -= received
        if left or any(sent.exception() for sent in sending):
            raise BenchError("The upload did not arrive whole")
        far.sendall(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
        read_until(near, b" 204 ")

    def hold_streams(self, count: int) -> None:
        pairs = [self.open("GET") for _ in range(count)]
        for text in (b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n" + EVENT, EVENT):
            for near, far in pairs:
                far.sendall(text)
                read_until(near, EVENT)


def measure(folders: tuple[Path, Path], scale: float) -> Added:
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    added = []
    for folder, work, size in zip(folders, (Ends.upload, Ends.hold_streams), (UPLOAD_MEGABYTES, STREAMS), strict=True):
        with ExitStack() as running:
            ends = Ends(running, folder)
            before = ends.scopekey.peak_megabytes()
            work(ends, max(1, round(size * scale)))
            added.append(ends.scopekey.peak_megabytes() - before)
    return Added(*added)
