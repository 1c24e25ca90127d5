"""The servers and stores of one run. Each is set up when a case first needs it."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from . import seed
from .churn import Churn
from .load import Load, Request
from .proxies import Proxies
from .scopekey import Scopekey, bearer, new_postgres_database
from .server import BenchError

SCOPE = "scripts:read:u/member/*"
SCRIPT = "u/member/report"
TOKENS_IN_USE = 1000
POLICY_ROUTES = 1000
MOST_SCOPES = 256
GROUPS = 50


def check_request(token: str, script: str = SCRIPT) -> Request:
    return Request(f"/api/auth/check?scope=scripts:read:{script}", bearer(token))


def forward_request(token: str, uri: str) -> Request:
    return Request("/api/auth/forward", {**bearer(token), "X-Forwarded-Method": "GET", "X-Forwarded-Uri": uri})


@dataclass(frozen=True)
class Store:
    server: Scopekey
    tokens: list[str]

    def guarded(self, requests: Iterable[Request]) -> Load:
        return Load(self.server, requests, refusal=401)

    def healthz(self) -> Load:
        """With the tokens too, which it ignores, so that wrk does the same work as for a check."""
        return Load(self.server, (Request("/healthz", bearer(token)) for token in self.tokens))

    def check(self) -> Load:
        return self.guarded(map(check_request, self.tokens))

    def forward(self) -> Load:
        return self.guarded(forward_request(token, f"/api/w/main/scripts/get/p/{SCRIPT}") for token in self.tokens)


class Lab:
    def __init__(self, running: ExitStack, scale: float) -> None:
        self.running, self.scale = running, scale
        self.root = running.enter_context(TemporaryDirectory(prefix="scopekey-bench-"))
        self.tokens_in_use = self.scaled(TOKENS_IN_USE)
        self.churns: dict[str, Churn] = {}

    def scaled(self, count: int) -> int:
        return max(1, round(count * self.scale))

    def folder(self) -> Path:
        return Path(mkdtemp(dir=self.root))

    def _small_store(self, server: Scopekey) -> Store:
        maker = self.running.enter_context(server).sign_in()
        return Store(server, [server.create_token(maker, [SCOPE]) for _ in range(self.tokens_in_use)])

    @cached_property
    def sqlite(self) -> Store:
        return self._small_store(Scopekey(self.folder()))

    @cached_property
    def postgres(self) -> Store:
        folder = self.folder()
        return self._small_store(Scopekey(folder, database_url=new_postgres_database(folder)))

    @cached_property
    def proxies(self) -> Proxies:
        return Proxies(self.running, self.folder(), self.tokens_in_use)

    @cached_property
    def million(self) -> Store:
        """Left stopped, so that its start can be timed."""
        server = Scopekey(self.folder())
        return Store(server, seed.add_tokens(server.sqlite_file, SCOPE, users=self.scaled(1000), each=1000))

    def million_checks(self) -> Load:
        self.running.enter_context(self.million.server)
        return self.million.check()

    def large_token(self, *, as_one_scope: bool) -> Load:
        """The checks ask for each of its paths alike."""
        server = self.sqlite.server
        paths = [f"{SCRIPT}{number}" for number in range(MOST_SCOPES)]
        scopes = [f"scripts:read:{listed}" for listed in ([",".join(paths)] if as_one_scope else paths)]
        token = server.create_token(server.sign_in(), scopes)
        return self.sqlite.guarded(check_request(token, path) for path in paths)

    def member_of_groups(self) -> Load:
        """Each group gives a folder of its own, and the checks ask for each alike."""
        server = self.running.enter_context(Scopekey(self.folder()))
        groups = [f"team{number}" for number in range(GROUPS)]
        domains = ("scripts", "flows", "variables")
        server.put_member_in_groups({group: [f"{domain}:write:f/{group}/*" for domain in domains] for group in groups})
        maker = server.sign_in()
        store = Store(server, [server.create_token(maker, ["scripts:read:f/*"]) for _ in range(self.tokens_in_use)])
        return store.guarded(
            check_request(token, f"f/{groups[number % GROUPS]}/report") for number, token in enumerate(store.tokens)
        )

    def large_policy(self) -> Load:
        folder = self.folder()
        bases = [f"/v1/service{number // 25}/item{number % 25}" for number in range(POLICY_ROUTES)]
        rule = '[[routes]]\nmethods = ["GET"]\nurl = "BASE/{*path}"\nscope = "scripts:read:{path}"\n'
        (folder / "policy.toml").write_text("\n".join(rule.replace("BASE", base) for base in bases))
        store = self._small_store(Scopekey(folder, flags=["--policy", "policy.toml"]))
        return store.guarded(
            forward_request(store.tokens[number % len(store.tokens)], f"{base}/{SCRIPT}")
            for number, base in enumerate(bases)
        )

    def churned(self, database: str, store: Store) -> Load:
        churn = self.churns[database] = Churn(store.server, SCOPE)
        return Load(store.server, map(check_request, store.tokens), refusal=401, meanwhile=churn.running)

    def account_page(self, token_count: int) -> Load:
        server = Scopekey(self.folder())
        tokens = seed.add_tokens(server.sqlite_file, SCOPE, users=1, each=token_count)
        request = Request("/account", {"Cookie": self.running.enter_context(server).browser_cookie()})
        if tokens[-1][: seed.PREFIX_CHARS] not in server.send("GET", request.path, request.headers, expect=200).text:
            raise BenchError("Account settings does not show the newest token")
        return Load(server, [request])
