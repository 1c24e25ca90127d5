"""An MCP server with no auth code. Usage: mcp_server.py (streamable-http | sse) PORT"""

import sys

from mcp.server.mcpserver import MCPServer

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


if sys.argv[1] == "sse":
    server.run("sse", port=int(sys.argv[2]))
else:
    server.run("streamable-http", port=int(sys.argv[2]))
