"""Measures startup time and idle memory, with no tokens and with a million."""

import time
from dataclasses import dataclass
from statistics import median

from .env import BenchEnv
from .scopekey import Scopekey

STARTS_PER_ROUND = 3
IDLE_SECONDS = 2


@dataclass(frozen=True)
class StartupResult:
    empty_ms: float
    million_ms: float
    idle_megabytes: float
    """The idle memory of whichever of the two servers uses more."""


def milliseconds_until_ready(server: Scopekey) -> float:
    start = time.perf_counter()
    with server:
        server.send("GET", "/readyz", expect=200)
        return (time.perf_counter() - start) * 1000


def idle_megabytes(server: Scopekey) -> float:
    with server:
        time.sleep(IDLE_SECONDS)
        return server.peak_megabytes()


def measure(env: BenchEnv, rounds: int) -> StartupResult:
    servers = Scopekey(env.folder()), env.million_on_sqlite
    # This also keeps each server's first start, which writes the key and the examples, out of the timings.
    idle = max(map(idle_megabytes, servers))
    starts = [[milliseconds_until_ready(server) for server in servers] for _ in range(rounds * STARTS_PER_ROUND)]
    empty, million = map(median, zip(*starts, strict=True))
    return StartupResult(empty, million, idle)
