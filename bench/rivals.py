"""The servers that Scopekey is compared with. Each function starts one, and gives the load for it."""

import os
from contextlib import ExitStack
from pathlib import Path

from .load import Load, Request
from .scopekey import PROJECT, bearer
from .seed import new_token, new_tokens
from .server import HOST, Command, Server, free_port, run

PEERS = PROJECT / "bench/peers"
VENV_BIN = PROJECT / "target/peers-venv/bin"
BARE_AXUM = Path(os.environ.get("BARE_AXUM_BIN", PROJECT / "target/release/examples/bare_axum")).resolve()


def written_keys(folder: Path) -> list[str]:
    return (folder / "keys.txt").read_text().split()


def bare_axum(running: ExitStack, folder: Path, keys: int) -> Load:
    port = free_port()
    server = running.enter_context(Server([BARE_AXUM, f"{HOST}:{port}"], port, folder))
    return Load(server, (Request("/healthz", bearer(token)) for token in new_tokens(keys)))


def start_nginx(running: ExitStack, folder: Path, port: int, server: str, workers: str = "auto") -> Server:
    (folder / "nginx.conf").write_text((PEERS / "nginx.conf").read_text().replace("@WORKERS@", workers))
    (folder / "server.conf").write_text(server)
    return running.enter_context(Server(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"], port, folder))


def nginx(running: ExitStack, folder: Path) -> Load:
    """Comparing one fixed string is the least that a token check can cost."""
    port, token = free_port(), new_token()
    check = f'if ($http_authorization != "Bearer {token}") {{ return 401; }}'
    server = start_nginx(running, folder, port, f"server {{ listen {HOST}:{port} reuseport; {check} return 200; }}")
    return Load(server, [Request("/", bearer(token))], refusal=401)


def better_auth(running: ExitStack, folder: Path, keys: int) -> Load:
    port = free_port()
    server = running.enter_context(Server(["node", PEERS / "better-auth.js", str(port), str(keys)], port, folder))
    return Load(server, (Request("/", bearer(key)) for key in written_keys(folder)), refusal=401)


def drf_api_key(running: ExitStack, folder: Path, keys: int) -> Load:
    run([VENV_BIN / "python", PEERS / "drf_api_key.py", str(keys)], folder)
    port = free_port()
    flags = [f"--workers={os.cpu_count()}", f"--bind={HOST}:{port}", f"--pythonpath={PEERS}", "--no-control-socket"]
    command: Command = [VENV_BIN / "gunicorn", *flags, "drf_api_key"]
    server = running.enter_context(Server(command, port, folder))
    requests = (Request("/", {"Authorization": f"Api-Key {key}"}) for key in written_keys(folder))
    return Load(server, requests, refusal=403)
