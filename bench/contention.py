"""Measures how long revoking takes while a member and an anonymous client try to exhaust every shared resource."""

import json
import resource
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from .proxies import start_api, with_ports
from .scopekey import ADMIN, MEMBER, Scopekey, bearer, check_request, new_postgres_database
from .server import HOST, BenchError, free_port

MIB = 1 << 20
OTHER_MEMBER = "other@example.test"
MEMBER_IP = "127.0.0.2"
ANONYMOUS_IP = "127.0.0.3"
AUDIT_EVENTS = 2_000_000
POLICY = """
member_scopes = ["files:write", "jobs:run"]
domains.files.paths = true
services.api = { upstream = "http://127.0.0.1:@API@", listen = "127.0.0.1:@PORT@" }
routes = [{ url = "/prompt", scope = "files:write:{body.model}", service = "api" }]
"""


@dataclass
class ContentionResult:
    revoke_ms: list[float] = field(default_factory=list)
    others_ms: list[float] = field(default_factory=list)
    """The latencies of another member's requests, all of which succeeded."""
    peak_megabytes: float = 0


def large_scopes(scope_count: int) -> str:
    """Returns scopes as large as release 0.2.0 could store. 256 scopes of 256 paths each take 900 KB."""
    paths = (",".join(f"f/t{scope:03}/p{path:05}" for path in range(256)) for scope in range(scope_count))
    return " ".join(f"scripts:read:{path_list}" for path_list in paths)


class ContentionScenario:
    """One server, with the data that the heavy requests need."""

    def __init__(self, stack: ExitStack, folder: Path, database: str, scale: float) -> None:
        self.gateway_port = free_port()
        (folder / "api").mkdir()
        (folder / "policy.toml").write_text(with_ports(POLICY, start_api(stack, folder / "api"), self.gateway_port))
        url = new_postgres_database(folder) if database == "Postgres" else None
        self.server = stack.enter_context(Scopekey(folder, database_url=url, flags=["--policy", "policy.toml"]))
        self.admin = self.server.add_admin()
        self.other = self.server.add_member(OTHER_MEMBER)
        self.member = self.server.sign_in()
        script = folder / "data/workspaces/main/f/examples/slow.sh"
        script.write_text("#!/bin/sh\nsleep 8\n")
        script.chmod(0o755)

        self.large_tokens = [self.server.create_token(self.member, ["flows:read"]) for _ in range(64)]
        self.rotated = self.server.create_token(self.member, ["flows:write"])
        for _ in range(20):
            path = f"/api/users/tokens/rotate/{self.rotated[:10]}"
            self.rotated = self.server.send(
                "POST", path, bearer(self.member), '{"grace_seconds": 3600}', expect=201
            ).text
        self.server.sql(f"UPDATE tokens SET scopes = '{large_scopes(140)}' WHERE scopes = 'flows:read'")
        self.server.sql(f"UPDATE tokens SET scopes = '{large_scopes(256)}' WHERE scopes = 'flows:write'")
        self.server.sql(
            f"""WITH RECURSIVE numbers (n) AS
                (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {round(AUDIT_EVENTS * scale)})
            INSERT INTO audit (at, action, actor_id, actor, subject_id, target, detail)
            SELECT n, 'token.edit', id, username, id, 'sck_' || n, 'label was empty' FROM numbers, users
            WHERE email = '{MEMBER}'"""
        )
        self.server.sql("ANALYZE" if url else "PRAGMA wal_checkpoint(TRUNCATE)")
        self.abuser = self.server.send("POST", "/api/users/tokens/create", bearer(self.member), "{}", expect=201).text
        self.rate_limited = self.server.create_token(self.member, ["files:write"], {"requests": 1, "seconds": 3600})
        self.server.send("GET", "/api/auth/check?scope=files:read", bearer(self.rate_limited), expect=200)
        self.server.restart()
        resource.prlimit(self.server.process.pid, resource.RLIMIT_NOFILE, (1024, 1024))
        self.variable_count = 0

    def send(self, sockets: ExitStack, request: str, token: str, body: bytes = b"", missing: int = 0) -> socket.socket:
        """Sends a request without reading the response. The body is `missing` bytes short of its Content-Length."""
        port = self.gateway_port if request == "POST /prompt" else self.server.port
        source = (MEMBER_IP if token else ANONYMOUS_IP, 0)
        connection = sockets.enter_context(socket.create_connection((HOST, port), 10, source))
        authorization = f"Authorization: Bearer {token}\r\n" if token else ""
        headers = f"{request} HTTP/1.1\r\nHost: {HOST}\r\n{authorization}Content-Length: {len(body) + missing}\r\n\r\n"
        # The server closes the connection when it rejects the request.
        with suppress(OSError):
            connection.sendall(headers.encode() + body)
        return connection

    def store_variable(self, sockets: ExitStack) -> socket.socket:
        self.variable_count += 1
        variable = json.dumps({"path": f"u/member/v{self.variable_count}", "value": "x" * 1_000_000})
        return self.send(sockets, "POST /api/w/main/variables/create", self.abuser, variable.encode())

    def fill_disk(self) -> None:
        """Limits the size of the database's file, and stores variables until one is rejected."""
        limit = self.server.sqlite_file.stat().st_size + 90 * MIB
        resource.prlimit(self.server.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
        for _ in range(200):
            with ExitStack() as sockets:
                if b"disk is nearly full" in self.store_variable(sockets).recv(4096):
                    return
        raise BenchError("The disk did not fill")

    def send_heavy_requests(self, sockets: ExitStack) -> None:
        for _ in range(1100):
            sockets.enter_context(socket.create_connection((HOST, self.gateway_port), 10, (ANONYMOUS_IP, 0)))
        for _ in range(33):
            self.send(sockets, "POST /api/auth/login", "", bytes(MIB - 1), missing=1)
        for token in (self.rate_limited, self.abuser):
            for _ in range(8):
                self.send(sockets, "POST /prompt", token, bytes(32 * MIB - 1), missing=1)
        for _ in range(16):
            self.send(sockets, "POST /api/w/main/jobs/run/p/f/examples/slow", self.abuser).close()
        for _ in range(28):
            self.send(sockets, "GET /api/users/tokens/list", self.abuser)
        edit = f"POST /api/users/tokens/update_scopes/{self.rotated[:10]}"
        self.send(sockets, edit, self.member, b'{"scopes": ["scripts:read"]}')
        for _ in range(25):
            self.store_variable(sockets).close()
        for _ in range(30):
            self.send(sockets, "GET /api/audit/list?q=nowhere", self.abuser).close()
        unused = self.large_tokens.pop()
        for _ in range(100):
            self.send(sockets, f"GET {check_request(unused).path}", unused)

    def revoke_ms(self, token: str) -> float:
        start = time.perf_counter()
        self.server.send("DELETE", f"/api/admin/tokens/delete/member/{token[:10]}", bearer(self.admin), expect=200)
        milliseconds = (time.perf_counter() - start) * 1000
        self.server.send("GET", "/api/auth/check?scope=files:read", bearer(token), expect=401)
        return milliseconds

    def others_ms(self, unused_token: str, can_write: bool) -> list[float]:
        prompt = json.dumps({"model": "small", "text": "x" * 500_000})
        gateway = self.server.on_port(self.gateway_port)
        requests = [
            (self.server, "GET", "/api/auth/check?scope=files:read", unused_token, None),
            (self.server, "GET", "/api/users/tokens/list", self.other, None),
            (self.server, "GET", "/api/audit/list", self.other, None),
            (self.server, "GET", "/readyz", self.other, None),
            (gateway, "POST", "/prompt", unused_token, prompt),
        ]
        if can_write:
            requests.append(
                (self.server, "POST", "/api/w/main/jobs/run_wait_result/p/f/examples/hello", self.other, "{}")
            )
        times = []
        for server, method, path, token, body in requests:
            start = time.perf_counter()
            server.send(method, path, {**bearer(token), "Content-Type": "application/json"}, body, expect=200)
            times.append((time.perf_counter() - start) * 1000)
        self.server.sign_in(ADMIN)
        return times


def measure(folder: Path, database: str, rounds: int, scale: float) -> ContentionResult:
    """Runs the scenario. On SQLite, the disk is nearly full for the second half of the rounds."""
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard_limit, 8192), hard_limit))
    rounds = min(rounds, 8)
    result = ContentionResult()
    with ExitStack() as stack, ThreadPoolExecutor(1) as executor:
        contention = ContentionScenario(stack, folder, database, scale)
        server = contention.server
        to_revoke = [[server.create_token(contention.member, ["files:read"]) for _ in range(3)] for _ in range(rounds)]
        unused = [server.create_token(contention.other, ["files:write"]) for _ in range(rounds)]
        first_full_disk_round = (rounds + 1) // 2 if database == "SQLite" else rounds
        for number in range(rounds):
            if number == first_full_disk_round:
                contention.fill_disk()
            with ExitStack() as sockets:
                contention.send_heavy_requests(sockets)
                others = executor.submit(contention.others_ms, unused[number], number < first_full_disk_round)
                result.revoke_ms += map(contention.revoke_ms, to_revoke[number])
                result.others_ms += others.result()
        result.peak_megabytes = server.peak_megabytes()
    return result
