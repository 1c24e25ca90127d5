"""Every load, in the order of a round. Cases that are compared stand close together."""

from collections.abc import Callable
from dataclasses import dataclass

from . import rivals
from .lab import Lab
from .load import Load


@dataclass(frozen=True)
class Case:
    title: str
    set_up: Callable[[Lab], Load]
    leaves_work_behind: bool = False


CASES = {
    "nginx": Case("nginx comparing one fixed string", lambda lab: rivals.nginx(lab.running, lab.folder())),
    "axum": Case("A bare axum route", lambda lab: rivals.bare_axum(lab.running, lab.folder(), lab.tokens_in_use)),
    "healthz": Case("`/healthz`, SQLite", lambda lab: lab.sqlite.healthz()),
    "forward": Case("`/api/auth/forward`, SQLite", lambda lab: lab.sqlite.forward()),
    "routes": Case("Forward, a policy of 1,000 routes", Lab.large_policy),
    "check": Case("`/api/auth/check`, SQLite", lambda lab: lab.sqlite.check()),
    "groups": Case("Check, by a member of 50 groups", Lab.member_of_groups),
    "scopes": Case("Check, a token with 256 scopes", lambda lab: lab.large_token(as_one_scope=False)),
    "paths": Case("Check, a token with 256 paths", lambda lab: lab.large_token(as_one_scope=True)),
    "churn": Case("Check, 20 tokens a second made and revoked, SQLite", lambda lab: lab.churned("SQLite", lab.sqlite)),
    "pg-forward": Case("`/api/auth/forward`, Postgres", lambda lab: lab.postgres.forward()),
    "pg-healthz": Case("`/healthz`, Postgres", lambda lab: lab.postgres.healthz()),
    "pg-check": Case("`/api/auth/check`, Postgres", lambda lab: lab.postgres.check()),
    "pg-churn": Case(
        "Check, 20 tokens a second made and revoked, Postgres", lambda lab: lab.churned("Postgres", lab.postgres)
    ),
    "plain-proxy": Case("nginx proxying, with no check", lambda lab: lab.proxies.plain_nginx()),
    "gateway": Case("The gateway", lambda lab: lab.proxies.gateway()),
    "haproxy": Case("HAProxy with a map of keys", lambda lab: lab.proxies.haproxy()),
    "nginx-file": Case("deploy/nginx.conf", lambda lab: lab.proxies.shipped_nginx()),
    "caddy-file": Case("deploy/Caddyfile", lambda lab: lab.proxies.shipped_caddy()),
    "million": Case("Check, 1,000,000 stored tokens, SQLite", Lab.million_checks, leaves_work_behind=True),
    "better-auth": Case("better-auth", lambda lab: rivals.better_auth(lab.running, lab.folder(), lab.tokens_in_use)),
    "drf": Case(
        "djangorestframework-api-key", lambda lab: rivals.drf_api_key(lab.running, lab.folder(), lab.tokens_in_use)
    ),
    "account-100": Case("Account settings, 100 tokens", lambda lab: lab.account_page(100)),
    "account-10000": Case("Account settings, 10,000 tokens", lambda lab: lab.account_page(10_000)),
}
