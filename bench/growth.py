"""Measures how cost grows with input, by timing each operation at a usual size and at ten times that size."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from . import seed
from .scopekey import BINARY, Scopekey, bearer
from .server import BenchError, run

CALLS = 15
HOME = "u/member"
AFFIXED = "/v1/{a}/y/fN-{b}.cN"
MIXED = ("/{a}/xN", "/vN/y/{a}", "/z/z/z/{*a}/wN")

Call = Callable[[], object]


class Client:
    """A signed-in client. Each measurement gets a new server, so that it cannot affect the next one."""

    def __init__(self, server: Scopekey) -> None:
        self.server, self.headers = server, bearer(server.sign_in())

    def call(self, method: str, path: str, body: object = None, expect: int = 200) -> Call:
        text = None if body is None else json.dumps(body)
        return lambda: self.server.send(method, f"/api{path}", self.headers, text, expect=expect)

    def command(self, name: str, text: str) -> Call:
        (self.server.folder / "input").write_text(text)
        return lambda: run([BINARY, "policy", name, "input"], self.server.folder)


def scopes(client: Client, count: int) -> Call:
    texts = [f"scripts:read:{HOME}/{number}/*" for number in range(count)]
    return client.call("POST", "/users/tokens/create", {"scopes": texts}, 201)


def paths_by_token(client: Client, count: int) -> Call:
    """Creates the token with a parent token, so the paths are checked against its scopes and recorded as its usage."""
    parent = client.server.create_token(client.server.sign_in(), ["users:write", "scripts:read"])
    client.headers = bearer(parent)
    texts = [f"scripts:read:{','.join(f'{scope}/a/b/{path}' for path in range(250))}" for scope in range(count // 250)]
    return client.call("POST", "/users/tokens/create", {"scopes": texts}, 201)


def path_bytes(client: Client, count: int) -> Call:
    return client.call("GET", f"/auth/check?scope=scripts:read:{HOME}{'/a' * (count // 2)}")


def token_rows(client: Client, count: int) -> Call:
    seed.add_tokens(client.server, seed.new_tokens(count), users=1)
    return client.call("GET", "/users/tokens/list")


def scripts(client: Client, count: int) -> Call:
    folder = client.server.folder / "data/workspaces/main" / HOME
    folder.mkdir(parents=True)
    for number in range(count):
        (folder / f"{number}.sh").touch(0o755)
        (folder / f"{number}.sh").write_text("#!/bin/sh\n")
    return client.call("GET", "/w/main/scripts/list")


def value_bytes(client: Client, count: int) -> Call:
    value = {"path": f"{HOME}/value", "value": ["sixteen bytes"] * (count // 17)}
    client.call("POST", "/w/main/resources/create", value, 201)()
    return client.call("GET", f"/w/main/resources/get_value_interpolated/{HOME}/value")


def urls(shapes: tuple[str, ...], count: int) -> list[str]:
    """Returns `count` URLs, cycling through the shapes and replacing N with the URL's index."""
    return [shapes[number % len(shapes)].replace("N", str(number)) for number in range(count)]


def routes(*shapes: str) -> Callable[[Client, int], Call]:
    def prepare(client: Client, count: int) -> Call:
        rules = (f'[[routes]]\nurl = "{url}"\nscope = "scripts:read:{{a}}"\n' for url in urls(shapes, count))
        return client.command("check", "".join(rules))

    return prepare


def operations(*shapes: str) -> Callable[[Client, int], Call]:
    def prepare(client: Client, count: int) -> Call:
        paths = {url: {"get": {"tags": [f"tag{index // 10}"]}} for index, url in enumerate(urls(shapes, count))}
        return client.command("from-openapi", json.dumps({"openapi": "3.0.0", "paths": paths}))

    return prepare


def nesting(client: Client, count: int) -> Call:
    (client.server.folder / "input").write_text(f"openapi: 3.0.0\nx: {'[' * count}{']' * count}")

    def expect_rejection() -> None:
        command = [str(BINARY), "policy", "from-openapi", "input"]
        stderr = subprocess.run(command, cwd=client.server.folder, capture_output=True, text=True, check=False).stderr
        if "nested more than" not in stderr:
            raise BenchError(f"from-openapi did not refuse the nesting: {stderr}")

    return expect_rejection


@dataclass(frozen=True)
class Operation:
    title: str
    usual: int
    prepare: Callable[[Client, int], Call]


OPERATIONS = [
    Operation("Making a token: scopes", 25, scopes),
    Operation("Making a token with a token: paths", 500, paths_by_token),
    Operation("A check: bytes of path", 50, path_bytes),
    Operation("The token list: rows", 100, token_rows),
    Operation("The script list: files in one folder", 100, scripts),
    Operation("Reading a resource, interpolated: bytes", 100_000, value_bytes),
    Operation("`policy check`: routes", 1000, routes("/v1/itemN/{a}")),
    Operation("The same, as `/v1/{a}/y/fN-{b}.cN`", 1000, routes(AFFIXED)),
    Operation("The same, as `/{a}/xN`, `/vN/y/{a}` and `/z/z/z/{*a}/wN`", 1000, routes(*MIXED)),
    Operation("`policy from-openapi`: operations", 1000, operations("/itemN/{a}")),
    Operation("The same, as `/v1/{a}/y/fN-{b}.cN`", 1000, operations(AFFIXED)),
    Operation("Refusing nested YAML: levels", 20_000, nesting),
]


def median_ms(root: str, operation: Operation, size: int) -> float:
    with Scopekey(Path(mkdtemp(dir=root))) as server:
        call = operation.prepare(Client(server), size)
        times = []
        for _ in range(CALLS):
            start = time.perf_counter()
            call()
            times.append((time.perf_counter() - start) * 1000)
    return statistics.median(times)


def main() -> None:
    print("| Operation | Usual size | ms | ms at ten times | Factor |\n| --- | --- | --- | --- | --- |")
    with TemporaryDirectory(prefix="scopekey-growth-") as root:
        for operation in OPERATIONS:
            usual, tenfold = (median_ms(root, operation, operation.usual * factor) for factor in (1, 10))
            print(f"| {operation.title} | {operation.usual:,} | {usual:.1f} | {tenfold:.1f} | {tenfold / usual:.1f} |")


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError) as error:
        sys.exit(f"error: {error}")
