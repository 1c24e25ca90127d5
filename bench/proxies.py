"""The gateway and other proxies, each in front of the same API and under the same requests."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from .competitors import PEERS, start_nginx
from .load import Load, Request
from .scopekey import PROJECT, Scopekey, bearer
from .server import HOST, Server, free_port

SCOPE = "files:read:acme/*"
PATH = "/files/acme/report"
# The policy has the same rule twice: once for the gateway and once for forward-auth.
POLICY = """
inherit = false
member_scopes = ["files:write"]
domains.files.paths = true
services.api = { upstream = "http://127.0.0.1:@API@", listen = "127.0.0.1:@PORT@" }
routes = [
    { url = "/files/{*path}", scope = "files:{action}:{path}", service = "api" },
    { url = "/files/{*path}", scope = "files:{action}:{path}" },
]
"""
PLAIN_PROXY = """
upstream api { server 127.0.0.1:@API@; keepalive 64; keepalive_requests 100000000; }
server {
    listen 127.0.0.1:@PORT@ reuseport;
    location / { proxy_pass http://api; proxy_http_version 1.1; proxy_set_header Connection ""; }
}
"""


def with_ports(text: str, api: int, port: int) -> str:
    return text.replace("@API@", str(api)).replace("@PORT@", str(port))


def start_api(stack: ExitStack, folder: Path) -> int:
    """Starts the upstream, which always responds with the same 100 bytes, and returns its port."""
    port = free_port()
    start_nginx(stack, folder, port, f"server {{ listen {HOST}:{port}; return 200 '{'x' * 100}'; }}", workers="1")
    return port


def start_gateway(
    stack: ExitStack, folder: Path, api: int, flags: Sequence[str] = (), policy: str = POLICY
) -> tuple[Scopekey, int]:
    """Starts Scopekey, and returns it with the port of its gateway."""
    port = free_port()
    (folder / "policy.toml").write_text(with_ports(policy, api, port))
    server = stack.enter_context(Scopekey(folder, flags=["--policy", "policy.toml", "--trusted-proxy", HOST, *flags]))
    server.send("GET", "/readyz", expect=200)
    return server, port


class Proxies:
    def __init__(self, stack: ExitStack, root: Path, token_count: int) -> None:
        self.stack, self.root = stack, root
        self.api = start_api(stack, self._folder("api"))
        self.scopekey, self.gateway_port = start_gateway(stack, self._folder("scopekey"), self.api)
        session = self.scopekey.sign_in()
        self.tokens: Sequence[str] = [self.scopekey.create_token(session, [SCOPE]) for _ in range(token_count)]

    def _folder(self, name: str) -> Path:
        (self.root / name).mkdir()
        return self.root / name

    def _load(self, server: Server, denial_status: int | None = 401) -> Load:
        return Load(server, (Request(PATH, bearer(token)) for token in self.tokens), denial_status=denial_status)

    def _deploy_config(self, name: str, port: int) -> str:
        text = (PROJECT / "deploy" / name).read_text()
        for default, actual in ((3000, self.scopekey.port), (8000, self.api), (8080, port), (2019, free_port())):
            text = text.replace(f":{default}", f":@{actual}")
        return text.replace(":@", ":")

    def gateway(self) -> Load:
        return self._load(self.scopekey.on_port(self.gateway_port))

    def plain_nginx(self) -> Load:
        port = free_port()
        return self._load(
            start_nginx(self.stack, self._folder("plain"), port, with_ports(PLAIN_PROXY, self.api, port)), None
        )

    def haproxy(self) -> Load:
        folder, port = self._folder("haproxy"), free_port()
        (folder / "haproxy.cfg").write_text(with_ports((PEERS / "haproxy.cfg").read_text(), self.api, port))
        (folder / "keys.map").write_text("".join(f"{token} member\n" for token in self.tokens))
        command = [PROJECT / "target/servers/bin/haproxy", Path("-f"), folder / "haproxy.cfg"]
        return self._load(self.stack.enter_context(Server(command, port, folder)))

    def shipped_nginx(self) -> Load:
        """Runs deploy/nginx.conf with its access log turned off, because the other proxies write none."""
        port = free_port()
        server = self._deploy_config("nginx.conf", port).replace("/var/log/nginx/guarded-api.log scopekey", "off")
        return self._load(start_nginx(self.stack, self._folder("nginx"), port, server))

    def shipped_caddy(self) -> Load:
        folder, port = self._folder("caddy"), free_port()
        (folder / "Caddyfile").write_text(self._deploy_config("Caddyfile", port))
        command = ["env", f"HOME={folder}", "caddy", "run"]
        return self._load(self.stack.enter_context(Server(command, port, folder)))
