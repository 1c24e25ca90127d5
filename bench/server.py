"""Runs a server on loopback as a child process, sends it requests, and measures its CPU and memory usage."""

import copy
import os
import socket
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPMessage
from pathlib import Path
from typing import Self

HOST = "127.0.0.1"
START_TIMEOUT_SECONDS = 180
Command = Sequence[str | Path]


class BenchError(Exception):
    """An error that makes the benchmark's results invalid."""


@dataclass(frozen=True)
class Response:
    status: int
    headers: HTTPMessage
    text: str


def free_port() -> int:
    with socket.create_server((HOST, 0)) as listener:
        return int(listener.getsockname()[1])


def default_environment() -> dict[str, str]:
    """Returns this process's environment without the variables that would change a server's settings."""
    return {name: value for name, value in os.environ.items() if not name.startswith(("SCOPEKEY_", "BETTER_AUTH_"))}


def run(command: Command, folder: Path, stdin: str = "") -> str:
    result = subprocess.run(command, cwd=folder, env=default_environment(), input=stdin, capture_output=True, text=True)
    if result.returncode != 0:
        raise BenchError(f"{command[0]} ended with status {result.returncode}:\n{result.stdout}{result.stderr}")
    return result.stdout


class Server:
    """A context manager that starts the process and waits for its port on entry, and stops the process on exit."""

    def __init__(self, command: Command, port: int, folder: Path) -> None:
        self.command, self.port, self.folder = command, port, folder
        self.origin = f"http://{HOST}:{port}"

    def __enter__(self) -> Self:
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                self.command, cwd=self.folder, env=default_environment(), stdout=log, stderr=log
            )
        try:
            self._wait_for_port()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def restart(self) -> None:
        self.__exit__()
        self.__enter__()

    def _wait_for_port(self) -> None:
        deadline = time.monotonic() + START_TIMEOUT_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(ConnectionRefusedError), socket.create_connection((HOST, self.port)):
                return
            time.sleep(0.001)
        raise BenchError(f"{self.command[0]} did not start:\n{self.log_tail()}")

    def wait_for_log(self, text: str, count: int = 1) -> None:
        """Waits until the log contains `text` `count` times, for a server that opens its port before it is ready."""
        deadline = time.monotonic() + START_TIMEOUT_SECONDS
        while (self.folder / "log").read_text().count(text) < count:
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"{self.command[0]} did not become ready:\n{self.log_tail()}")
            time.sleep(0.1)

    def on_port(self, port: int) -> Self:
        """Returns a handle to the same process that sends requests to another of its ports."""
        other = copy.copy(self)
        other.port, other.origin = port, f"http://{HOST}:{port}"
        return other

    def log_tail(self) -> str:
        return (self.folder / "log").read_text()[-2000:]

    def send(
        self, method: str, path: str, headers: Mapping[str, str] | None = None, body: str | None = None, *, expect: int
    ) -> Response:
        with closing(HTTPConnection(HOST, self.port, timeout=60)) as connection:
            connection.request(method, path, body, headers or {})
            raw = connection.getresponse()
            response = Response(raw.status, raw.headers, raw.read().decode())
        if response.status != expect:
            raise BenchError(f"{method} {path} gave {response.status}, not {expect}: {response.text[:300]}")
        return response

    def _process_stats(self) -> dict[int, list[str]]:
        """Returns the fields after the name in /proc/PID/stat, for the process and its direct children."""
        stats = {}
        for file in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                pid, fields = int(file.parent.name), file.read_text().rpartition(")")[2].split()
                if self.process.pid in (pid, int(fields[1])):
                    stats[pid] = fields
        return stats

    def cpu_seconds(self) -> float:
        """Returns the CPU time used by the process and its direct children."""
        ticks = sum(int(fields[11]) + int(fields[12]) for fields in self._process_stats().values())
        return ticks / os.sysconf("SC_CLK_TCK")

    def peak_megabytes(self) -> float:
        """Returns the sum of the peak resident memory so far of the process and of each of its direct children."""
        statuses = (Path(f"/proc/{pid}/status").read_text() for pid in self._process_stats())
        # A process that has ended has no figure.
        peaks = [int(status.partition("VmHWM:")[2].split()[0]) for status in statuses if "VmHWM:" in status]
        if not peaks:
            raise BenchError(f"{self.command[0]} has ended:\n{self.log_tail()}")
        return sum(peaks) * 1024 / 1e6
