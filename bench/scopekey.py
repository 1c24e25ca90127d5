"""Runs Scopekey with its default settings, and drives it through its command line and API."""

import json
import os
import secrets
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from .load import Request
from .server import HOST, BenchError, Server, free_port, run

PROJECT = Path(__file__).resolve().parent.parent
BINARY = Path(os.environ.get("SCOPEKEY_BIN", PROJECT / "target/release/scopekey")).resolve()
# The tokens' owner is not an admin, so every check evaluates their permissions as well as the token's scopes.
MEMBER = "member@example.test"
ADMIN = "admin@example.test"
PASSWORD = secrets.token_hex()
SCOPE = "scripts:read:u/member/*"
SCRIPT = "u/member/report"


def bearer(token: str) -> dict[str, str]:
    return {"Authorization": f"Bearer {token}"}


def check_request(token: str, script: str = SCRIPT) -> Request:
    return Request(f"/api/auth/check?scope=scripts:read:{script}", bearer(token))


def new_postgres_database(folder: Path) -> str:
    cluster = os.environ.get("SCOPEKEY_TEST_POSTGRES")
    if not cluster:
        raise BenchError("The Postgres cases need a cluster. Run this under scripts/with-postgres.")
    name = f"bench_{secrets.token_hex(8)}"
    run(["psql", "--no-psqlrc", "--dbname", cluster, "--command", f"CREATE DATABASE {name}"], folder)
    return urlsplit(cluster)._replace(path=f"/{name}").geturl()


class SignInForm(HTMLParser):
    """The action, the hidden inputs and the default button of the sign-in page's form."""

    def __init__(self, page: str) -> None:
        super().__init__()
        self.action = "/login"
        self.fields: dict[str, str] = {}
        self.feed(page)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = {name: value or "" for name, value in attrs}
        if tag == "form":
            self.action = attributes.get("action") or self.action
        elif tag == "input" and attributes.get("type") == "hidden":
            self.fields[attributes["name"]] = attributes.get("value", "")
        elif tag == "button" and "name" in attributes:
            self.fields.setdefault(attributes["name"], attributes.get("value", ""))


class Scopekey(Server):
    """A Scopekey server. Its database is migrated and given one member before the server first starts."""

    def __init__(self, folder: Path, *, database_url: str | None = None, flags: Sequence[str] = ()) -> None:
        self.database_url = database_url
        database = ["--database-url", database_url] if database_url else []
        self._add_user: list[str | Path] = [BINARY, "admin", "add-user", "--password-stdin", *database]
        run([*self._add_user, MEMBER], folder, PASSWORD)
        port = free_port()
        super().__init__([BINARY, "serve", "--listen", f"{HOST}:{port}", *database, *flags], port, folder)

    @property
    def sqlite_file(self) -> Path:
        return self.folder / "data/scopekey.db"

    def sql(self, statement: str) -> str:
        """Runs an SQL statement, and returns the value if the statement selects one."""
        if self.database_url:
            flags = ["--no-psqlrc", "--no-align", "--tuples-only", "--set", "ON_ERROR_STOP=1"]
            return run(["psql", *flags, "--dbname", self.database_url], self.folder, statement).strip()
        with closing(sqlite3.connect(self.sqlite_file)) as database, database:
            database.execute("PRAGMA cache_size = -1000000")
            return str((database.execute(statement).fetchone() or [""])[0])

    def add_admin(self) -> str:
        """Creates the admin and returns their session token."""
        run([*self._add_user, ADMIN, "--admin"], self.folder, PASSWORD)
        return self.sign_in(ADMIN)

    def add_member(self, email: str) -> str:
        """Creates a member and returns their session token."""
        run([*self._add_user, email], self.folder, PASSWORD)
        return self.sign_in(email)

    def sign_in(self, email: str = MEMBER) -> str:
        body = json.dumps({"email": email, "password": PASSWORD})
        return self.send("POST", "/api/auth/login", {"Content-Type": "application/json"}, body, expect=200).text

    def add_member_to_groups(self, permissions_by_group: Mapping[str, Sequence[str]]) -> None:
        headers = {**bearer(self.add_admin()), "Content-Type": "application/json"}
        for name, permissions in permissions_by_group.items():
            for route, body, status in (
                ("create", {"name": name}, 201),
                (f"update_permissions/{name}/main", {"permissions": permissions}, 200),
                (f"add/{name}/{MEMBER}", {}, 200),
            ):
                self.send("POST", f"/api/admin/groups/{route}", headers, json.dumps(body), expect=status)

    def browser_cookie(self) -> str:
        page = self.send("GET", "/login", expect=200)
        form = SignInForm(page.text)
        cookies = [cookie.partition(";")[0] for cookie in page.headers.get_all("Set-Cookie", [])]
        headers = {
            "Accept": "text/html",
            "Content-Type": "application/x-www-form-urlencoded",
            "Cookie": "; ".join(cookies),
            "Origin": self.origin,
        }
        body = urlencode({**form.fields, "email": MEMBER, "password": PASSWORD})
        response = self.send("POST", form.action, headers, body, expect=303)
        return "; ".join(cookie.partition(";")[0] for cookie in response.headers.get_all("Set-Cookie", []))

    def create_token(
        self,
        session: str,
        scopes: Sequence[str],
        rate_limit: Mapping[str, int] | None = None,
        budget: Mapping[str, object] | None = None,
    ) -> str:
        body = json.dumps({"scopes": scopes, "rate_limit": rate_limit, "budget": budget})
        headers = {**bearer(session), "Content-Type": "application/json"}
        return self.send("POST", "/api/users/tokens/create", headers, body, expect=201).text

    def revoke_token(self, session: str, token: str) -> None:
        self.send("DELETE", f"/api/users/tokens/delete/{token[:10]}", bearer(session), expect=200)
