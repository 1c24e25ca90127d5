"""An MCP server without authentication. Usage: mcp_server.py (streamable-http | sse) PORT [extras]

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


class MemoryEventStore(EventStore):
    """An event store that all sessions share, as the SDK expects."""

    def __init__(self) -> None:
        self.events: list[tuple[str, JSONRPCMessage | None]] = []

    async def store_event(self, stream_id: str, message: JSONRPCMessage | None) -> str:
        self.events.append((stream_id, message))
        return str(len(self.events) - 1)

    async def replay_events_after(self, last_event_id: str, send_callback: EventCallback) -> str:
        last_stream_id = self.events[int(last_event_id)][0]
        for number, (stream_id, message) in enumerate(self.events):
            if number > int(last_event_id) and stream_id == last_stream_id and message is not None:
                await send_callback(EventMessage(message, str(number)))
        return last_stream_id


if sys.argv[1] == "sse":
    server.run("sse", port=int(sys.argv[2]))
elif "extras" in sys.argv:
    server.add_tool(echo)
    server.run("streamable-http", port=int(sys.argv[2]), event_store=MemoryEventStore())
else:
    server.run("streamable-http", port=int(sys.argv[2]))
