"""A store of a million tokens, and the loads on it."""

import random
import time
from collections.abc import Sequence
from statistics import median
from urllib.parse import urlencode

from .load import Load
from .scopekey import Scopekey, bearer, check_request
from .seed import PREFIX_CHARS, new_tokens
from .server import BenchError

SEARCH_REPEATS = 5


class LargeStore:
    """A running server whose store has been seeded with `tokens`."""

    def __init__(self, server: Scopekey, tokens: Sequence[str]) -> None:
        self.server, self.newest, self.admin = server, tokens[-1], server.add_admin()
        self.tokens = random.sample(tokens, len(tokens))
        self.probe = server.create_token(self.admin, ["users:read"])
        self.loads: list[Load] = []

    def _flush_usage(self) -> None:
        """Requests a token's usage, which makes the server write all its pending usage counts first."""
        self.server.send("GET", f"/api/users/tokens/usage/{self.probe[:PREFIX_CHARS]}", bearer(self.admin), expect=200)

    def checks(self, count: int) -> Load:
        requests = map(check_request, self.tokens[:count])
        self.loads.append(Load(self.server, requests, denial_status=401, finish=self._flush_usage))
        return self.loads[-1]

    def flood(self) -> Load:
        return Load(self.server, map(check_request, new_tokens(len(self.tokens) // 5)), status=401)

    def verify_usage_recorded(self) -> None:
        response_count = sum(load.response_count for load in self.loads)
        recorded = int(self.server.sql("SELECT COALESCE(SUM(allowed), 0) FROM token_use"))
        if recorded < response_count:
            raise BenchError(f"Of {response_count} checks, only {recorded} were recorded")

    def _search_ms(self, text: str, expect_match: bool) -> float:
        path = "/api/admin/tokens/list?" + urlencode({"q": text, "per_page": 50})
        start = time.perf_counter()
        response = self.server.send("GET", path, bearer(self.admin), expect=200)
        if (response.text != "[]") != expect_match:
            raise BenchError(f"A search for {text} gave {response.text[:200]}")
        return (time.perf_counter() - start) * 1000

    def searches_ms(self) -> dict[str, float]:
        searches = {
            "a prefix": (self.newest[:PREFIX_CHARS], True),
            "a label": (f"token {len(self.tokens) // 8}", True),
            "an owner's email": ("member@", True),
            "a word in every label": ("token", True),
            "text in no token": ("nowhere", False),
            "two characters in no token": ("~~", False),
        }
        return {
            name: median(self._search_ms(*search) for _ in range(SEARCH_REPEATS)) for name, search in searches.items()
        }
