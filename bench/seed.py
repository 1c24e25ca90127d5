"""Fills a stopped server's database with SQL, for stores too large to create through the API."""

import hashlib
import random
import sqlite3
import string
import time
import zlib
from collections.abc import Iterable, Sequence
from contextlib import closing

from .scopekey import SCOPE, Scopekey

BASE62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
BYTE_TO_BASE62 = (BASE62 * 5)[:256].encode()
PREFIX_CHARS = 10


def new_token() -> str:
    """Generates a token in the format defined in src/secret.rs."""
    body = random.randbytes(36).translate(BYTE_TO_BASE62)
    checksum = zlib.crc32(body)
    return f"sck_{body.decode()}" + "".join(BASE62[checksum // 62**place % 62] for place in range(5, -1, -1))


def new_tokens(count: int) -> list[str]:
    """Generates tokens with distinct prefixes."""
    by_prefix: dict[str, str] = {}
    while len(by_prefix) < count:
        token = new_token()
        by_prefix[token[:PREFIX_CHARS]] = token
    return list(by_prefix.values())


def load_seeds(server: Scopekey, seeds: Iterable[tuple[int, bytes, str]]) -> None:
    server.sql("CREATE TABLE seeds (number BIGINT, secret_hash BYTEA, prefix TEXT)")
    if server.database_url:
        with (server.folder / "seeds.csv").open("w") as file:
            file.writelines(f"{number},\\x{secret_hash.hex()},{prefix}\n" for number, secret_hash, prefix in seeds)
        server.sql("\\copy seeds FROM seeds.csv CSV")
    else:
        with closing(sqlite3.connect(server.sqlite_file)) as database, database:
            database.executemany("INSERT INTO seeds VALUES (?, ?, ?)", seeds)


def add_tokens(server: Scopekey, tokens: Sequence[str], *, users: int) -> None:
    """Inserts the tokens, spread over `users` users: the only existing user, and copies with the same permissions."""
    hashes = (hashlib.sha256(token.encode()).digest() for token in tokens)
    load_seeds(server, zip(range(len(tokens)), hashes, (token[:PREFIX_CHARS] for token in tokens), strict=True))
    for statement in (
        f"""INSERT INTO users (email, username, password_hash, is_admin, created_at)
            SELECT 'member' || number || '@example.test', 'member' || number, password_hash, is_admin, created_at
            FROM users, seeds WHERE number BETWEEN 1 AND {users - 1}""",
        """INSERT INTO members (user_id, workspace_id, permissions)
           SELECT id, workspace_id, permissions FROM users, members WHERE id <> user_id""",
        f"""INSERT INTO tokens (user_id, kind, secret_hash, prefix, label, label_folded, scopes, created_at)
            SELECT 1 + number % {users}, 'personal', secret_hash, prefix, 'Token ' || number, 'token ' || number,
                '{SCOPE}', {int(time.time() * 1000)} FROM seeds""",
        f"UPDATE users SET token_ceiling = {len(tokens) // users + 1}",
        "DROP TABLE seeds",
    ):
        server.sql(statement)
    if server.database_url:
        # Autovacuum would normally do this, but it is turned off in the throwaway cluster.
        server.sql("VACUUM ANALYZE")
