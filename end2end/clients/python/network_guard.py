"""Keeps a client from contacting anything but the server under test."""

import os
import sys
from typing import Any
from urllib.parse import urlsplit


def restrict_to(url: str) -> None:
    """Exits on a DNS lookup or connection for any other address, because a client could swallow an exception."""
    server = urlsplit(url)

    def check(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "socket.getaddrinfo":
            address = arguments[:2]
        elif event == "socket.connect":
            address = arguments[1][:2]
        else:
            return
        if address != (server.hostname, server.port):
            print(f"The client tried to reach {address}, which is not {url}", file=sys.stderr, flush=True)
            os._exit(70)

    sys.addaudithook(check)
