"""Counts the instructions that the gateway's handler takes for a plain proxied request, with callgrind.

Usage: SCOPEKEY_BIN=FILE python3 -m bench.instructions
"""

import re
import statistics
import tempfile
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from pathlib import Path

from .proxies import PATH, POLICY, SCOPE, start_api, with_ports
from .scopekey import Scopekey, bearer
from .server import HOST, BenchError, free_port, run

ROUNDS = 9
REQUESTS = 200
# Only the gateway's own handling is counted. Under callgrind, timers and idle threads would dominate the total.
HANDLER = "scopekey::gateway::router::HostRouter::handle*"


def send_requests(port: int, token: str) -> None:
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        for _ in range(REQUESTS):
            connection.request("GET", PATH, headers=bearer(token))
            response = connection.getresponse()
            response.read()
            if response.status != 200:
                raise BenchError(f"The gateway answered with status {response.status}")


def count_round(server: Scopekey, port: int, token: str, number: int) -> float:
    run(["callgrind_control", "--zero", str(server.process.pid)], server.folder)
    send_requests(port, token)
    run(["callgrind_control", "--dump", str(server.process.pid)], server.folder)
    summary = re.search(r"^summary: (\d+)", (server.folder / f"counts.{number}").read_text(), re.MULTILINE)
    if not summary:
        raise BenchError("callgrind wrote no summary")
    return int(summary[1]) / REQUESTS


def main() -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "api").mkdir()
        port = free_port()
        (folder / "policy.toml").write_text(with_ports(POLICY, start_api(stack, folder / "api"), port))
        server = Scopekey(folder, flags=["--policy", "policy.toml"])
        valgrind = ["valgrind", "--tool=callgrind", f"--toggle-collect={HANDLER}", "--callgrind-out-file=counts"]
        server.command = [*valgrind, *server.command]
        stack.enter_context(server)
        token = server.create_token(server.sign_in(), [SCOPE])
        send_requests(port, token)
        counts = [count_round(server, port, token, number + 1) for number in range(ROUNDS)]
    print(f"{statistics.median(counts):,.0f} instructions a request ({min(counts):,.0f} to {max(counts):,.0f})")


if __name__ == "__main__":
    main()
