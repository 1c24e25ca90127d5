"""A WebSocket echo server and its client. Neither sends pings, so the connection is idle during a pause.

Usage: websocket_echo.py serve PORT, or websocket_echo.py call URL TOKEN QUIET_SECONDS
"""

import sys
import time

from websockets.sync.client import connect
from websockets.sync.server import ServerConnection, serve


def echo(socket: ServerConnection) -> None:
    assert socket.request is not None and "Authorization" not in socket.request.headers
    for message in socket:
        socket.send(f"{socket.request.headers['X-Auth-User']} said {message!s}")


def call(url: str, token: str, quiet_seconds: int) -> None:
    with connect(url, additional_headers={"Authorization": f"Bearer {token}"}, ping_interval=None) as socket:
        for message, pause in [("first", quiet_seconds), ("second", 0)]:
            socket.send(message)
            print(socket.recv(timeout=60))
            time.sleep(pause)


if sys.argv[1] == "serve":
    with serve(echo, "127.0.0.1", int(sys.argv[2]), ping_interval=None) as server:
        server.serve_forever()
else:
    call(sys.argv[2], sys.argv[3], int(sys.argv[4]))
