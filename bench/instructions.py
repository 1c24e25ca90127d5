"""Counts the instructions that the server takes for a check and for a plain proxied request, with callgrind.

Usage: SCOPEKEY_BIN=FILE python3 -m bench.instructions
"""

import itertools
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
REQUESTS = 2000
CHECK_PATH = "/api/auth/check?scope=files:read:acme/report"
# Only the runtime's tasks are counted. Under callgrind, timers and idle threads would dominate the total.
COUNTED_FUNCTION = "tokio::runtime::scheduler::multi_thread::worker::Context::run_task"


def send_requests(port: int, path: str, token: str) -> None:
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        for _ in range(REQUESTS):
            connection.request("GET", path, headers=bearer(token))
            response = connection.getresponse()
            response.read()
            if response.status != 200:
                raise BenchError(f"{path} answered with status {response.status}")


def count_round(server: Scopekey, port: int, path: str, token: str, number: int) -> float:
    run(["callgrind_control", "--zero", str(server.process.pid)], server.folder)
    send_requests(port, path, token)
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
        toggle = f"--toggle-collect={COUNTED_FUNCTION}"
        server.command = ["valgrind", "--tool=callgrind", toggle, "--callgrind-out-file=counts", *server.command]
        stack.enter_context(server)
        token = server.create_token(server.sign_in(), [SCOPE])
        dumps = itertools.count(1)
        cases = {"check": (server.port, CHECK_PATH), "proxied request": (port, PATH)}
        for name, (case_port, path) in cases.items():
            send_requests(case_port, path, token)
            counts = [count_round(server, case_port, path, token, next(dumps)) for _ in range(ROUNDS)]
            print(f"A {name}: {statistics.median(counts):,.0f} instructions ({min(counts):,.0f} to {max(counts):,.0f})")


if __name__ == "__main__":
    main()
