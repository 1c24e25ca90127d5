"""Measures how much memory a large upload or push, many open streams and large model responses add to the gateway."""

import json
import random
import resource
import socket
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from http.client import parse_headers
from pathlib import Path
from typing import TypeVar

from .load import Request
from .models import BUDGET, CHAT, CHAT_PATH, COMPLETION_FIELDS, INPUT_TOKENS, MODEL, ModelGateway, Usage, chat_usage
from .proxies import PATH, POLICY, start_gateway
from .scopekey import bearer
from .server import HOST, BenchError

MEGABYTE = bytes(1_000_000)
UPLOAD_MEGABYTES = 1000
PUSH_MEGABYTES = 500
STREAMS = 1000
EVENT = b"data: 1\n\n"
RESPONSE_MEGABYTES = 100
DIMENSIONS = 3072
DONE = b"data: [DONE]\n\n"


@dataclass(frozen=True)
class MemoryIncrease:
    """The increase in peak memory over a freshly started server, in megabytes."""

    by_upload: float
    by_push: float
    by_streams: float


@dataclass(frozen=True)
class ModelMemoryIncrease:
    """The increase in peak memory from one metered response, over a freshly started server, in megabytes."""

    by_stream: float
    by_document: float


def chat_event(**fields: object) -> bytes:
    chunk = {**COMPLETION_FIELDS, "object": "chat.completion.chunk", **fields}
    return f"data: {json.dumps(chunk, separators=(',', ':'))}\n\n".encode()


def listen(stack: ExitStack) -> socket.socket:
    listener = stack.enter_context(socket.create_server((HOST, 0)))
    listener.settimeout(60)
    return listener


def read_until(connection: socket.socket, end: bytes) -> bytes:
    received = b""
    while end not in received:
        if not (chunk := connection.recv(4096)):
            raise BenchError(f"The gateway closed a connection after {received[:300]!r}")
        received += chunk
    return received


class Harness:
    """A gateway for which this process acts as both the client and the upstream."""

    policy = POLICY
    scope = "files:write"

    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self.stack = stack
        self.upstream = listen(stack)
        self.scopekey, self.port = start_gateway(stack, folder, self.upstream.getsockname()[1], policy=self.policy)
        self.token = self.scopekey.create_token(self.scopekey.sign_in(), [self.scope])
        # Restart, because the streams would reuse the memory that signing in allocated, which would hide their cost.
        self.scopekey.restart()
        self.scopekey.send("GET", "/readyz", expect=200)

    def open(self, target: str, headers: str = "", body_start: bytes = b"") -> tuple[socket.socket, socket.socket]:
        client = self.stack.enter_context(socket.create_connection((HOST, self.port), timeout=60))
        request = f"{target} HTTP/1.1\r\nHost: {HOST}\r\nAuthorization: Bearer {self.token}\r\n{headers}\r\n"
        client.sendall(request.encode() + body_start)
        upstream = self.stack.enter_context(self.upstream.accept()[0])
        upstream.settimeout(60)
        read_until(upstream, b"\r\n\r\n" + body_start)
        return client, upstream

    def upload(self, megabytes: int, target: str = f"PUT {PATH}", headers: str = "", body_start: bytes = b"") -> None:
        remaining = megabytes * len(MEGABYTE)
        client, upstream = self.open(target, f"{headers}Content-Length: {len(body_start) + remaining}\r\n", body_start)
        with ThreadPoolExecutor(1) as sender:
            futures = [sender.submit(client.sendall, MEGABYTE) for _ in range(megabytes)]
            while remaining and (received := len(upstream.recv(1 << 20))):
                remaining -= received
        if remaining or any(future.exception() for future in futures):
            raise BenchError("The upload did not arrive whole")
        upstream.sendall(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
        read_until(client, b" 204 ")

    def hold_streams(self, count: int) -> None:
        pairs = [self.open(f"GET {PATH}") for _ in range(count)]
        for text in (b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n" + EVENT, EVENT):
            for client, upstream in pairs:
                upstream.sendall(text)
                read_until(client, EVENT)


class GitHarness(Harness):
    policy = """
    member_scopes = ["git:write"]
    services.git = { preset = "git", upstream = "http://127.0.0.1:@API@", listen = "127.0.0.1:@PORT@" }
    """
    scope = "git:write:acme/app:agent/*"

    def push(self, megabytes: int) -> None:
        command = f"{'0' * 40} {'1' * 40} refs/heads/agent/large"
        headers = "Content-Type: application/x-git-receive-pack-request\r\n"
        body_start = f"{len(command) + 4:04x}{command}0000PACK".encode()
        self.upload(megabytes, "POST /acme/app.git/git-receive-pack", headers, body_start)


class ModelHarness:
    """A model gateway for which this process acts as both the client, which has a budget, and the model server."""

    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self.upstream = listen(stack)
        self.gateway = ModelGateway(stack, folder, self.upstream.getsockname()[1])
        self.scopekey, self.token = self.gateway.scopekey, self.gateway.create_token(BUDGET)

    def _respond(self, content_type: str, parts: Iterable[bytes]) -> bytes:
        """Answers one request with `parts` as the chunks of the response, and returns the request's body."""
        with self.upstream.accept()[0] as connection, connection.makefile("rb") as request:
            connection.settimeout(60)
            request.readline()
            body = request.read(int(parse_headers(request)["Content-Length"]))
            head = f"HTTP/1.1 200 OK\r\nContent-Type: {content_type}\r\nTransfer-Encoding: chunked\r\n\r\n"
            connection.sendall(head.encode())
            for part in (*parts, b""):
                connection.sendall(b"%x\r\n%b\r\n" % (len(part), part))
        return body

    def _relay(self, path: str, body: object, content_type: str, parts: Iterable[bytes]) -> tuple[bytes, bytes]:
        """Returns the request's body as the model server received it, and the response's as the client did."""
        request = Request.post_json(path, bearer(self.token), body)
        with ThreadPoolExecutor(1) as server:
            forwarded = server.submit(self._respond, content_type, parts)
            response = self.gateway.proxy.send(request.method, path, request.headers, request.body, expect=200)
        return forwarded.result(), response.text.encode()

    def _verify_usage(self, expected: Usage) -> None:
        if (counted := self.gateway.usage(self.token)) != expected:
            raise BenchError(f"Scopekey counted {counted}, not {expected}")

    def stream_chat(self, megabytes: int) -> None:
        """Streams one token in each event, to a client that did not ask for the usage."""
        text = chat_event(choices=[{"index": 0, "delta": {"content": " word"}, "finish_reason": None}], usage=None)
        count = megabytes * len(MEGABYTE) // len(text)
        stop = chat_event(choices=[{"index": 0, "delta": {}, "finish_reason": "stop"}], usage=None)
        usage = chat_event(choices=[], usage=chat_usage(count))
        # The gateway would end a stream that went past its limit.
        body = {**CHAT, "stream": True, "max_tokens": count + 100}
        request, response = self._relay(CHAT_PATH, body, "text/event-stream", [*[text] * count, stop, usage, DONE])
        if json.loads(request).get("stream_options") != {"include_usage": True}:
            raise BenchError(f"The gateway did not ask for the usage: {request!r}")
        if response != text * count + stop + DONE:
            raise BenchError(f"The stream did not arrive whole and without its usage. It ends: {response[-300:]!r}")
        self._verify_usage(Usage(1, INPUT_TOKENS, count))

    def embed(self, megabytes: int) -> None:
        """Sends one JSON document that has its usage at the end."""
        vector = json.dumps([round(random.uniform(-0.1, 0.1), 9) for _ in range(DIMENSIONS)]).encode()
        count = megabytes * len(MEGABYTE) // len(vector)
        item = b'%b{"object": "embedding", "index": %d, "embedding": %b}'
        parts = [
            b'{"object": "list", "data": [',
            *(item % (b"," if index else b"", index, vector) for index in range(count)),
            b'], "model": "%b", "usage": {"prompt_tokens": %d, "total_tokens": %d}}' % (MODEL.encode(), count, count),
        ]
        _, response = self._relay("/v1/embeddings", {"model": MODEL, "input": ["a"] * count}, "application/json", parts)
        if response != b"".join(parts):
            raise BenchError(f"The embeddings did not arrive whole. They end: {response[-300:]!r}")
        self._verify_usage(Usage(1, count, 0))


AnyHarness = TypeVar("AnyHarness", Harness, GitHarness, ModelHarness)


def added_megabytes(
    start: Callable[[ExitStack, Path], AnyHarness], folder: Path, step: Callable[[AnyHarness, int], None], size: float
) -> float:
    with ExitStack() as stack:
        harness = start(stack, folder)
        before = harness.scopekey.peak_megabytes()
        step(harness, max(1, round(size)))
        return harness.scopekey.peak_megabytes() - before


def measure(new_folder: Callable[[], Path], scale: float) -> MemoryIncrease:
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard_limit, 8192), hard_limit))
    return MemoryIncrease(
        by_upload=added_megabytes(Harness, new_folder(), Harness.upload, UPLOAD_MEGABYTES * scale),
        by_push=added_megabytes(GitHarness, new_folder(), GitHarness.push, PUSH_MEGABYTES * scale),
        by_streams=added_megabytes(Harness, new_folder(), Harness.hold_streams, STREAMS * scale),
    )


def measure_models(new_folder: Callable[[], Path], scale: float) -> ModelMemoryIncrease:
    return ModelMemoryIncrease(
        by_stream=added_megabytes(ModelHarness, new_folder(), ModelHarness.stream_chat, RESPONSE_MEGABYTES * scale),
        by_document=added_megabytes(ModelHarness, new_folder(), ModelHarness.embed, RESPONSE_MEGABYTES * scale),
    )
