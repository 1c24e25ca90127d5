"""How cost grows with input: each operation at a usual size and at ten times that, one call at a time."""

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


class Subject:
    """A server of its own for each size, so that one leaves nothing behind for the next."""

    def __init__(self, server: Scopekey) -> None:
        self.server, self.headers = server, bearer(server.sign_in())

    def call(self, method: str, path: str, body: object = None, expect: int = 200) -> Call:
        text = None if body is None else json.dumps(body)
        return lambda: self.server.send(method, f"/api{path}", self.headers, text, expect=expect)

    def command(self, name: str, text: str) -> Call:
        (self.server.folder / "input").write_text(text)
        return lambda: run([BINARY, "policy", name, "input"], self.server.folder)


def scopes(subject: Subject, count: int) -> Call:
    asked = [f"scripts:read:{HOME}/{number}/*" for number in range(count)]
    return subject.call("POST", "/users/tokens/create", {"scopes": asked}, 201)


def paths_by_token(subject: Subject, count: int) -> Call:
    """Made by a token, so that they are fitted inside its scopes and recorded as its use."""
    parent = subject.server.create_token(subject.server.sign_in(), ["users:write", "scripts:read"])
    subject.headers = bearer(parent)
    asked = [f"scripts:read:{','.join(f'{scope}/a/b/{path}' for path in range(250))}" for scope in range(count // 250)]
    return subject.call("POST", "/users/tokens/create", {"scopes": asked}, 201)


def path_bytes(subject: Subject, count: int) -> Call:
    return subject.call("GET", f"/auth/check?scope=scripts:read:{HOME}{'/a' * (count // 2)}")


def token_rows(subject: Subject, count: int) -> Call:
    seed.add_tokens(subject.server, seed.new_tokens(count), users=1)
    return subject.call("GET", "/users/tokens/list")


def scripts(subject: Subject, count: int) -> Call:
    folder = subject.server.folder / "data/workspaces/main" / HOME
    folder.mkdir(parents=True)
    for number in range(count):
        (folder / f"{number}.sh").touch(0o755)
        (folder / f"{number}.sh").write_text("#!/bin/sh\n")
    return subject.call("GET", "/w/main/scripts/list")


def value_bytes(subject: Subject, count: int) -> Call:
    value = {"path": f"{HOME}/value", "value": ["sixteen bytes"] * (count // 17)}
    subject.call("POST", "/w/main/resources/create", value, 201)()
    return subject.call("GET", f"/w/main/resources/get_value_interpolated/{HOME}/value")


def urls(shapes: tuple[str, ...], count: int) -> list[str]:
    """Each shape in turn, with a number of its own for N."""
    return [shapes[number % len(shapes)].replace("N", str(number)) for number in range(count)]


def routes(*shapes: str) -> Callable[[Subject, int], Call]:
    def prepare(subject: Subject, count: int) -> Call:
        rules = (f'[[routes]]\nurl = "{url}"\nscope = "scripts:read:{{a}}"\n' for url in urls(shapes, count))
        return subject.command("check", "".join(rules))

    return prepare


def operations(*shapes: str) -> Callable[[Subject, int], Call]:
    def prepare(subject: Subject, count: int) -> Call:
        paths = {url: {"get": {"tags": [f"tag{at // 10}"]}} for at, url in enumerate(urls(shapes, count))}
        return subject.command("from-openapi", json.dumps({"openapi": "3.0.0", "paths": paths}))

    return prepare


def nesting(subject: Subject, count: int) -> Call:
    (subject.server.folder / "input").write_text(f"openapi: 3.0.0\nx: {'[' * count}{']' * count}")

    def refuse() -> None:
        command = [str(BINARY), "policy", "from-openapi", "input"]
        said = subprocess.run(command, cwd=subject.server.folder, capture_output=True, text=True, check=False).stderr
        if "nested more than" not in said:
            raise BenchError(f"from-openapi did not refuse the nesting: {said}")

    return refuse


@dataclass(frozen=True)
class Operation:
    title: str
    usual: int
    prepare: Callable[[Subject, int], Call]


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
        call = operation.prepare(Subject(server), size)
        times = []
        for _ in range(CALLS):
            began = time.perf_counter()
            call()
            times.append((time.perf_counter() - began) * 1000)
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
