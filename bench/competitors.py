"""The servers that Scopekey is compared with. Each function starts one and returns its load."""

import json
import os
import secrets
from contextlib import ExitStack
from pathlib import Path

from .load import Load, Request
from .scopekey import PROJECT, bearer
from .seed import new_token, new_tokens
from .server import HOST, Command, Server, free_port, run

PEERS = PROJECT / "bench/peers"
VENV_BIN = PROJECT / "target/peers-venv/bin"
OPENBAO = PROJECT / "target/servers/bin/bao"
BARE_AXUM = Path(os.environ.get("BARE_AXUM_BIN", PROJECT / "target/release/examples/bare_axum")).resolve()


def read_keys(folder: Path) -> list[str]:
    return (folder / "keys.txt").read_text().split()


def bare_axum(stack: ExitStack, folder: Path, keys: int) -> Load:
    port = free_port()
    server = stack.enter_context(Server([BARE_AXUM, f"{HOST}:{port}"], port, folder))
    return Load(server, (Request("/healthz", bearer(token)) for token in new_tokens(keys)))


def start_nginx(stack: ExitStack, folder: Path, port: int, server: str, workers: str = "auto") -> Server:
    (folder / "nginx.conf").write_text((PEERS / "nginx.conf").read_text().replace("@WORKERS@", workers))
    (folder / "server.conf").write_text(server)
    return stack.enter_context(Server(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"], port, folder))


def nginx(stack: ExitStack, folder: Path) -> Load:
    """Starts an nginx that compares one fixed string, which is the cheapest possible token check."""
    port, token = free_port(), new_token()
    check = f'if ($http_authorization != "Bearer {token}") {{ return 401; }}'
    server = start_nginx(stack, folder, port, f"server {{ listen {HOST}:{port} reuseport; {check} return 200; }}")
    return Load(server, [Request("/", bearer(token))], denial_status=401)


def openbao(stack: ExitStack, folder: Path, keys: int) -> Load:
    """Starts OpenBao in development mode, its fastest, which keeps everything in memory and has no audit log."""
    port, root = free_port(), secrets.token_hex()
    flags = ["-dev", "-dev-no-store-token", f"-dev-listen-address={HOST}:{port}", f"-dev-root-token-id={root}"]
    server = stack.enter_context(Server([OPENBAO, "server", *flags], port, folder))
    server.wait_for_log("Root Token:")
    body = json.dumps({"policies": ["default"]})
    responses = (server.send("POST", "/v1/auth/token/create", bearer(root), body, expect=200) for _ in range(keys))
    tokens = (json.loads(response.text)["auth"]["client_token"] for response in responses)
    return Load(server, (Request("/v1/auth/token/lookup-self", bearer(token)) for token in tokens), denial_status=403)


def better_auth(stack: ExitStack, folder: Path, keys: int) -> Load:
    port = free_port()
    server = stack.enter_context(Server(["node", PEERS / "better-auth.js", str(port), str(keys)], port, folder))
    return Load(server, (Request("/", bearer(key)) for key in read_keys(folder)), denial_status=401)


def drf_api_key(stack: ExitStack, folder: Path, keys: int) -> Load:
    run([VENV_BIN / "python", PEERS / "drf_api_key.py", str(keys)], folder)
    port = free_port()
    flags = [f"--workers={os.cpu_count()}", f"--bind={HOST}:{port}", f"--pythonpath={PEERS}", "--no-control-socket"]
    command: Command = [VENV_BIN / "gunicorn", *flags, "drf_api_key"]
    server = stack.enter_context(Server(command, port, folder))
    requests = (Request("/", {"Authorization": f"Api-Key {key}"}) for key in read_keys(folder))
    return Load(server, requests, denial_status=403)
