"""An MCP server with no auth code. Usage: mcp_server.py (streamable-http | sse) PORT [with-echo]"""

import sys

from mcp.server.mcpserver import Context, MCPServer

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


if "with-echo" in sys.argv:
    server.add_tool(echo)

if sys.argv[1] == "sse":
    server.run("sse", port=int(sys.argv[2]))
else:
    server.run("streamable-http", port=int(sys.argv[2]))
