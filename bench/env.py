"""The servers and stores of one benchmark run. Each is set up when a case first needs it."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from . import seed
from .churn import Churn
from .large_store import LargeStore
from .load import Load, Request
from .models import ModelGateway, start_model_server
from .proxies import Proxies, start_api
from .request_log import LoggedServer
from .scopekey import SCOPE, SCRIPT, Scopekey, bearer, check_request, new_postgres_database
from .server import BenchError, Server

TOKENS_IN_USE = 1000
POLICY_ROUTES = 1000
MAX_SCOPES = 256
GROUPS = 50
# This limit is too high for any run to reach.
RATE_LIMIT = {"requests": 100_000, "seconds": 60}


def forward_request(token: str, uri: str) -> Request:
    return Request("/api/auth/forward", {**bearer(token), "X-Forwarded-Method": "GET", "X-Forwarded-Uri": uri})


@dataclass(frozen=True)
class Store:
    server: Scopekey
    tokens: list[str]

    def auth_load(self, requests: Iterable[Request]) -> Load:
        return Load(self.server, requests, denial_status=401)

    def healthz(self) -> Load:
        """Sends the tokens although /healthz ignores them, so that wrk does the same work as for a check."""
        return Load(self.server, (Request("/healthz", bearer(token)) for token in self.tokens))

    def check(self) -> Load:
        return self.auth_load(map(check_request, self.tokens))

    def rate_limited(self) -> Load:
        session = self.server.sign_in()
        return self.auth_load(
            check_request(self.server.create_token(session, [SCOPE], RATE_LIMIT)) for _ in self.tokens
        )

    def forward(self) -> Load:
        return self.auth_load(forward_request(token, f"/api/w/main/scripts/get/p/{SCRIPT}") for token in self.tokens)


class BenchEnv:
    def __init__(self, stack: ExitStack, scale: float) -> None:
        self.stack, self.scale = stack, scale
        self.root = stack.enter_context(TemporaryDirectory(prefix="scopekey-bench-"))
        self.tokens_in_use = self.scaled(TOKENS_IN_USE)
        self.churns: dict[str, Churn] = {}
        self.small_stores: dict[str, Store] = {}
        self.large_stores: dict[str, LargeStore] = {}
        self.logged_servers: dict[bool, LoggedServer] = {}
        self.model_gateways: list[ModelGateway] = []

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))

    def folder(self) -> Path:
        return Path(mkdtemp(dir=self.root))

    def _small_store(self, server: Scopekey) -> Store:
        session = self.stack.enter_context(server).sign_in()
        return Store(server, [server.create_token(session, [SCOPE]) for _ in range(self.tokens_in_use)])

    def _server(self, database: str) -> Scopekey:
        folder = self.folder()
        return Scopekey(folder, database_url=new_postgres_database(folder) if database == "Postgres" else None)

    def small(self, database: str) -> Store:
        if database not in self.small_stores:
            self.small_stores[database] = self._small_store(self._server(database))
        return self.small_stores[database]

    @cached_property
    def proxies(self) -> Proxies:
        return Proxies(self.stack, self.folder(), self.tokens_in_use)

    @cached_property
    def _api_port(self) -> int:
        return start_api(self.stack, self.folder())

    def logged(self, *, has_log: bool) -> LoggedServer:
        if has_log not in self.logged_servers:
            server = LoggedServer(self.stack, self.folder(), self._api_port, self.tokens_in_use, has_log=has_log)
            self.logged_servers[has_log] = server
        return self.logged_servers[has_log]

    @cached_property
    def model_server(self) -> Server:
        return start_model_server(self.stack, self.folder())

    def model_gateway(self) -> ModelGateway:
        """Starts a gateway for one case, so that the peak memory is that case's own."""
        self.model_gateways.append(ModelGateway(self.stack, self.folder(), self.model_server.port))
        return self.model_gateways[-1]

    @cached_property
    def _million_tokens(self) -> list[str]:
        return seed.new_tokens(self.scaled(1000) * 1000)

    def _with_million(self, database: str) -> Scopekey:
        server = self._server(database)
        seed.add_tokens(server, self._million_tokens, users=self.scaled(1000))
        return server

    @cached_property
    def million_on_sqlite(self) -> Scopekey:
        """Returns a server that has not been started, so that its startup can be timed."""
        return self._with_million("SQLite")

    def large(self, database: str) -> LargeStore:
        if database not in self.large_stores:
            server = self.million_on_sqlite if database == "SQLite" else self._with_million(database)
            self.large_stores[database] = LargeStore(self.stack.enter_context(server), self._million_tokens)
        return self.large_stores[database]

    def low_rate_limits(self, database: str) -> Load:
        """Uses a rate limit so low that every request writes to the database, on enough tokens that none reaches it."""
        server, tokens = self._server(database), seed.new_tokens(10_000)
        seed.add_tokens(server, tokens, users=1)
        server.sql("UPDATE tokens SET rate_requests = 30, rate_seconds = 1")
        return Store(self.stack.enter_context(server), tokens).check()

    def large_token(self, *, as_one_scope: bool) -> Load:
        """Uses one token with many paths, and spreads the checks evenly over those paths."""
        store = self.small("SQLite")
        server = store.server
        paths = [f"{SCRIPT}{number}" for number in range(MAX_SCOPES)]
        scopes = [f"scripts:read:{path_list}" for path_list in ([",".join(paths)] if as_one_scope else paths)]
        token = server.create_token(server.sign_in(), scopes)
        return store.auth_load(check_request(token, path) for path in paths)

    def member_of_groups(self) -> Load:
        """Uses a member of many groups that each grant one folder, and spreads the checks evenly over the folders."""
        server = self.stack.enter_context(Scopekey(self.folder()))
        groups = [f"team{number}" for number in range(GROUPS)]
        domains = ("scripts", "flows", "variables")
        server.add_member_to_groups({group: [f"{domain}:write:f/{group}/*" for domain in domains] for group in groups})
        session = server.sign_in()
        store = Store(server, [server.create_token(session, ["scripts:read:f/*"]) for _ in range(self.tokens_in_use)])
        return store.auth_load(
            check_request(token, f"f/{groups[number % GROUPS]}/report") for number, token in enumerate(store.tokens)
        )

    def large_policy(self) -> Load:
        folder = self.folder()
        bases = [f"/v1/service{number // 25}/item{number % 25}" for number in range(POLICY_ROUTES)]
        rule = '[[routes]]\nmethods = ["GET"]\nurl = "BASE/{*path}"\nscope = "scripts:read:{path}"\n'
        (folder / "policy.toml").write_text("\n".join(rule.replace("BASE", base) for base in bases))
        store = self._small_store(Scopekey(folder, flags=["--policy", "policy.toml"]))
        return store.auth_load(
            forward_request(store.tokens[number % len(store.tokens)], f"{base}/{SCRIPT}")
            for number, base in enumerate(bases)
        )

    def with_churn(self, database: str) -> Load:
        store = self.small(database)
        churn = self.churns[database] = Churn(store.server, SCOPE)
        return Load(store.server, map(check_request, store.tokens), denial_status=401, background=churn.running)

    def account_page(self, token_count: int) -> Load:
        server = Scopekey(self.folder())
        tokens = seed.new_tokens(token_count)
        seed.add_tokens(server, tokens, users=1)
        request = Request("/account", {"Cookie": self.stack.enter_context(server).browser_cookie()})
        if tokens[-1][: seed.PREFIX_CHARS] not in server.send("GET", request.path, request.headers, expect=200).text:
            raise BenchError("Account settings does not show the newest token")
        return Load(server, [request])
