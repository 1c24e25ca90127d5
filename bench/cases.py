"""The benchmark cases, in the order in which a round runs them. Cases that are compared are close together."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from . import competitors, models
from .env import BenchEnv
from .load import Load


@dataclass(frozen=True)
class Case:
    title: str
    set_up: Callable[[BenchEnv], Load]
    min_seconds: int = 1
    """The minimum length of a run. When usage is written only every few seconds, a run must span several writes."""
    needs_warm_up: bool = False
    """Whether to warm up before each run, because a server releases its rate limit shares between rounds."""


DATABASES = {"": "SQLite", "pg-": "Postgres"}


def cases_on(prefix: str) -> dict[str, Case]:
    db = DATABASES[prefix]
    cases = {
        "forward": Case("`/api/auth/forward`", lambda env: env.small(db).forward()),
        "healthz": Case("`/healthz`", lambda env: env.small(db).healthz()),
        "check": Case("`/api/auth/check`", lambda env: env.small(db).check()),
        "rated": Case("Check, tokens with a rate", lambda env: env.small(db).rate_limited(), needs_warm_up=True),
        "slow-rate": Case("Check, a rate too slow for shares", lambda env: env.low_rate_limits(db)),
        "churn": Case("Check, 20 tokens a second made and revoked", lambda env: env.with_churn(db)),
        "flood": Case("Check, unknown tokens", lambda env: env.large(db).flood()),
        "million": Case("Check, 1,000,000 tokens in use", lambda env: env.large(db).checks(env.scaled(10**6)), 10),
        "50000": Case("Check, 50,000 tokens in use", lambda env: env.large(db).checks(env.scaled(50_000)), 10),
    }
    return {prefix + name: replace(case, title=f"{case.title}, {db}") for name, case in cases.items()}


# Each of these is measured with the request log, as `log-NAME`, and without it, as `no-log-NAME`.
LOG_WORKLOADS = {
    "check": "Check",
    "check-distinct": "Check, every path different",
    "gateway": "The gateway",
    "gateway-distinct": "The gateway, every path different",
}


def log_case(name: str, *, has_log: bool) -> Case:
    return Case(
        f"{LOG_WORKLOADS[name]}, {'with' if has_log else 'without'} the request log",
        lambda env: env.logged(has_log=has_log).load(is_proxied="gateway" in name, is_distinct="distinct" in name),
    )


# These are also measured with one connection, for the latency that each proxy adds to that of MODEL_BASE.
MODEL_BASE = "model-direct"
MODEL_CASES = {
    MODEL_BASE: Case("The model server, with no proxy", lambda env: models.direct(env.model_server)),
    "model-metered": Case("A model request, metered", lambda env: env.model_gateway().metered()),
    "model-unmetered": Case("A model request, not metered", lambda env: env.model_gateway().unmetered()),
    "model-budget": Case("A model request under a budget", lambda env: env.model_gateway().metered(models.BUDGET)),
    "portkey": Case("Portkey's gateway", lambda env: models.portkey(env.stack, env.folder(), env.model_server)),
    # In a short run, the requests still in progress at its end would be a large part of LiteLLM's work.
    "litellm": Case("LiteLLM's proxy", lambda env: models.litellm(env.stack, env.folder(), env.model_server), 10),
}

CASES = {
    "groups": Case("Check, by a member of 50 groups", BenchEnv.member_of_groups),
    "scopes": Case("Check, a token with 256 scopes", lambda env: env.large_token(as_one_scope=False)),
    "paths": Case("Check, a token with 256 paths", lambda env: env.large_token(as_one_scope=True)),
    "routes": Case("Forward, a policy of 1,000 routes", BenchEnv.large_policy),
    "nginx": Case("nginx comparing one fixed string", lambda env: competitors.nginx(env.stack, env.folder())),
    "axum": Case("A bare axum route", lambda env: competitors.bare_axum(env.stack, env.folder(), env.tokens_in_use)),
    **cases_on(""),
    **cases_on("pg-"),
    "plain-proxy": Case("nginx proxying, with no check", lambda env: env.proxies.plain_nginx()),
    "gateway": Case("The gateway", lambda env: env.proxies.gateway()),
    "haproxy": Case("HAProxy with a map of keys", lambda env: env.proxies.haproxy()),
    "nginx-file": Case("deploy/nginx.conf", lambda env: env.proxies.shipped_nginx()),
    "caddy-file": Case("deploy/Caddyfile", lambda env: env.proxies.shipped_caddy()),
    **{
        prefix + name: log_case(name, has_log=has_log)
        for name in LOG_WORKLOADS
        for prefix, has_log in (("log-", True), ("no-log-", False))
    },
    **MODEL_CASES,
    "openbao": Case(
        "OpenBao's `lookup-self`", lambda env: competitors.openbao(env.stack, env.folder(), env.tokens_in_use)
    ),
    "better-auth": Case("better-auth", lambda env: competitors.better_auth(env.stack, env.folder(), env.tokens_in_use)),
    "drf": Case(
        "djangorestframework-api-key", lambda env: competitors.drf_api_key(env.stack, env.folder(), env.tokens_in_use)
    ),
    "account-100": Case("Account settings, 100 tokens", lambda env: env.account_page(100)),
    "account-10000": Case("Account settings, 10,000 tokens", lambda env: env.account_page(10_000)),
}
