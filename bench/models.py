"""The gateway and other model proxies, each in front of a server that always gives the same chat completion."""

import json
import os
import secrets
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from .competitors import PEERS, start_nginx
from .load import Load, Request
from .proxies import start_gateway
from .scopekey import PROJECT, bearer
from .seed import PREFIX_CHARS
from .server import HOST, BenchError, Command, Server, free_port

LITELLM = PROJECT / "target/litellm-venv/bin/litellm"
# Unless it is told to use its own copies of these lists, LiteLLM downloads newer ones.
LITELLM_LISTS = ("MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS", "POLICY_TEMPLATES", "BLOG_POSTS", "AUTOROUTER_PRESETS")
WORKERS = os.cpu_count() or 1
# The peers are still answering their last requests when a run ends, which would slow the next case.
PEER_SETTLE_SECONDS = 1
# Node.js takes thousands of requests to compile the hot code, and LiteLLM imports modules on first use.
PEER_WARM_UP_SECONDS = 15

MODEL = "small"
UPSTREAM_KEY = "sk-the-providers-key"
POLICY = f"""
inherit = false
member_scopes = ["llm:run"]

[services.llm]
preset = "openai"
upstream = "http://127.0.0.1:@API@"
listen = "127.0.0.1:@PORT@"
upstream_headers.Authorization = "Bearer {UPSTREAM_KEY}"

[services.llm.models.{MODEL}]
input_price = 1
output_price = 2
"""
# This budget is too large for any run to spend.
BUDGET = {"tokens": 10**12, "per": "total"}

CHAT_PATH = "/v1/chat/completions"
# This route is authorized by the model in its body, as a chat is, but it is not metered.
UNMETERED_PATH = "/v1/messages/count_tokens"
CHAT = {
    "model": MODEL,
    "messages": [
        {"role": "system", "content": "You are a helpful assistant. Answer in one sentence."},
        {"role": "user", "content": "Why is the sky blue?"},
    ],
    "max_tokens": 256,
}
ANSWER = "Air scatters the short, blue wavelengths of sunlight much more than it scatters the long, red ones."
INPUT_TOKENS, OUTPUT_TOKENS = 28, 22
COMPLETION_FIELDS = {
    "id": "chatcmpl-B9MBs8CjcvOU2jLn4n570S5qMJKcT",
    "created": 1741569952,
    "model": MODEL,
    "service_tier": "default",
    "system_fingerprint": "fp_06737a9306",
}


@dataclass(frozen=True)
class Usage:
    requests: int
    input_tokens: int
    output_tokens: int


def chat_usage(output_tokens: int) -> dict[str, object]:
    return {
        "prompt_tokens": INPUT_TOKENS,
        "completion_tokens": output_tokens,
        "total_tokens": INPUT_TOKENS + output_tokens,
        "prompt_tokens_details": {"cached_tokens": 0, "audio_tokens": 0},
        "completion_tokens_details": {"reasoning_tokens": 0, "audio_tokens": 0},
    }


def start_model_server(stack: ExitStack, folder: Path) -> Server:
    message: dict[str, object] = {"role": "assistant", "content": ANSWER, "refusal": None, "annotations": []}
    choice = {"index": 0, "message": message, "logprobs": None, "finish_reason": "stop"}
    body = {**COMPLETION_FIELDS, "object": "chat.completion", "choices": [choice], "usage": chat_usage(OUTPUT_TOKENS)}
    port = free_port()
    server = f"server {{ listen {HOST}:{port}; default_type application/json; return 200 '{json.dumps(body)}'; }}"
    return start_nginx(stack, folder, port, server, workers="1")


def chat_load(
    server: Server,
    headers: Mapping[str, str],
    *,
    path: str = CHAT_PATH,
    denial_status: int | None = None,
    settle_seconds: float = 0,
) -> Load:
    request = Request.post_json(path, headers, CHAT)
    if ANSWER not in server.send(request.method, path, request.headers, request.body, expect=200).text:
        raise BenchError(f"The response to {path} does not have the model server's answer:\n{server.log_tail()}")
    return Load(server, [request], denial_status=denial_status, settle_seconds=settle_seconds)


def direct(model_server: Server) -> Load:
    return chat_load(model_server, bearer(UPSTREAM_KEY))


class ModelGateway:
    """Scopekey with one model service, and the load of one case."""

    def __init__(self, stack: ExitStack, folder: Path, upstream: int) -> None:
        self.scopekey, self.port = start_gateway(stack, folder, upstream, policy=POLICY)
        self.admin = self.scopekey.add_admin()
        self.metered_loads: dict[str, Load] = {}

    @property
    def proxy(self) -> Server:
        return self.scopekey.on_port(self.port)

    def create_token(self, budget: Mapping[str, object] | None = None) -> str:
        """Creates a token and restarts the server, so that its peak memory leaves out the hashing of a password."""
        token = self.scopekey.create_token(self.scopekey.sign_in(), [f"llm:run:{MODEL}"], budget=budget)
        self.scopekey.restart()
        self.scopekey.send("GET", "/readyz", expect=200)
        return token

    def unmetered(self) -> Load:
        token = self.create_token()
        return chat_load(self.proxy, bearer(token), path=UNMETERED_PATH, denial_status=401)

    def metered(self, budget: Mapping[str, object] | None = None) -> Load:
        token = self.create_token(budget)
        self.metered_loads[token] = chat_load(self.proxy, bearer(token), denial_status=401)
        return self.metered_loads[token]

    def _usage_by_prefix(self) -> dict[str, Usage]:
        rows = json.loads(self.scopekey.send("GET", "/api/usage/list?by=token", bearer(self.admin), expect=200).text)
        return {row["key"]: Usage(row["requests"], row["input_tokens"], row["output_tokens"]) for row in rows}

    def usage(self, token: str) -> Usage:
        return self._usage_by_prefix().get(token[:PREFIX_CHARS], Usage(0, 0, 0))

    def verify_load_counted(self) -> None:
        """Fails unless the usage covers every answered request, or is empty if the load is not metered."""
        if not self.metered_loads and (rows := self._usage_by_prefix()):
            raise BenchError(f"Requests to {UNMETERED_PATH} were metered: {rows}")
        for token, load in self.metered_loads.items():
            usage, answered = self.usage(token), load.response_count
            if min(usage.requests, usage.input_tokens / INPUT_TOKENS, usage.output_tokens / OUTPUT_TOKENS) < answered:
                raise BenchError(f"Scopekey counted {usage} for {answered} answered requests")
            # Only the few requests that wrk abandons at the end of a run may be charged their larger reservation.
            if usage.output_tokens > 2 * usage.requests * OUTPUT_TOKENS:
                raise BenchError(f"Scopekey counted {usage}, although each response has {OUTPUT_TOKENS} output tokens")


def peer_load(server: Server, headers: Mapping[str, str], denial_status: int | None = None) -> Load:
    load = chat_load(server, headers, denial_status=denial_status, settle_seconds=PEER_SETTLE_SECONDS)
    load.measure(PEER_WARM_UP_SECONDS)
    return load


def with_only(variables: Mapping[str, str], command: Command) -> Command:
    """Clears the environment, where a peer could otherwise find the URL of a database, a cache or a proxy."""
    return [
        "env",
        "-i",
        f"PATH={os.environ['PATH']}",
        *(f"{name}={value}" for name, value in variables.items()),
        *command,
    ]


def litellm(stack: ExitStack, folder: Path, model_server: Server) -> Load:
    """Starts LiteLLM with a worker for each core and no access log. It has no database, so it keeps no budget."""
    port, key = free_port(), f"sk-{secrets.token_hex()}"
    parameters = {
        "model": f"openai/{MODEL}",
        "api_base": f"{model_server.origin}/v1",
        "api_key": UPSTREAM_KEY,
        "input_cost_per_token": 1e-6,
        "output_cost_per_token": 2e-6,
    }
    config = {
        "model_list": [{"model_name": MODEL, "litellm_params": parameters}],
        "general_settings": {"master_key": key},
    }
    (folder / "config.yaml").write_text(json.dumps(config))
    logging = {
        "version": 1,
        "disable_existing_loggers": False,
        "handlers": {"stderr": {"class": "logging.StreamHandler"}},
        "loggers": {"uvicorn.error": {"level": "INFO", "handlers": ["stderr"]}, "uvicorn.access": {"propagate": False}},
    }
    (folder / "logging.json").write_text(json.dumps(logging))
    variables = {"HOME": str(folder), "LITELLM_MODE": "PRODUCTION", "LITELLM_LOG": "ERROR"}
    variables |= {f"LITELLM_LOCAL_{name}": "True" for name in LITELLM_LISTS}
    flags = ["--config=config.yaml", "--log_config=logging.json", f"--host={HOST}", f"--port={port}"]
    # On a busy machine, a worker takes longer to start than the default health check allows.
    flags += [f"--num_workers={WORKERS}", "--timeout_worker_healthcheck=120"]
    server = stack.enter_context(Server(with_only(variables, [LITELLM, *flags]), port, folder))
    server.wait_for_log("Application startup complete", WORKERS)
    # Without a database in which to look up other keys, LiteLLM answers a wrong key with 400.
    return peer_load(server, bearer(key), denial_status=400)


def portkey(stack: ExitStack, folder: Path, model_server: Server) -> Load:
    """Starts Portkey with a worker for each core. It forwards the client's key unchecked, and keeps no budget."""
    port = free_port()
    command: Command = ["node", PEERS / "portkey.js", f"--port={port}", "--headless"]
    server = stack.enter_context(Server(with_only({"NODE_ENV": "production"}, command), port, folder))
    server.wait_for_log("Ready for connections", WORKERS)
    routing = {"x-portkey-provider": "openai", "x-portkey-custom-host": f"{model_server.origin}/v1"}
    return peer_load(server, {**bearer(UPSTREAM_KEY), **routing})
