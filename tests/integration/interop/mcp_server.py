"""An MCP server with no auth code. Usage: mcp_server.py (streamable-http | sse) PORT [extras]

With `extras` it can resume streams, and has a tool that echoes its request's headers.
"""

import sys

from mcp.server.mcpserver import Context, MCPServer
from mcp.server.streamable_http import EventCallback, EventMessage, EventStore
from mcp_types import JSONRPCMessage

server = MCPServer("example")


@server.tool()
def greet() -> str:
    return "hello"


@server.tool()
def wipe() -> str:
    return "wiped"


@server.resource("notes://today")
def notes() -> str:
    return "the notes"


def echo(context: Context) -> str:
    return str(context.headers)


class Events(EventStore):
    """One store for all sessions, as the SDK expects."""

    def __init__(self) -> None:
        self.events: list[tuple[str, JSONRPCMessage | None]] = []

    async def store_event(self, stream_id: str, message: JSONRPCMessage | None) -> str:
        self.events.append((stream_id, message))
        return str(len(self.events) - 1)

    async def replay_events_after(self, last_event_id: str, send_callback: EventCallback) -> str:
        wanted = self.events[int(last_event_id)][0]
        for number, (stream_id, message) in enumerate(self.events):
            if number > int(last_event_id) and stream_id == wanted and message is not None:
                await send_callback(EventMessage(message, str(number)))
        return wanted


if sys.argv[1] == "sse":
    server.run("sse", port=int(sys.argv[2]))
elif "extras" in sys.argv:
    server.add_tool(echo)
    server.run("streamable-http", port=int(sys.argv[2]), event_store=Events())
else:
    server.run("streamable-http", port=int(sys.argv[2]))
