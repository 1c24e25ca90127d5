"""Lists the tools, and then calls tools or reads resources. Usage: mcp_client.py URL TOKEN (TOOL | URI)...

Only a failure of the last one ends the program.
"""

import asyncio
import sys

import httpx2
from mcp import Client, MCPError
from mcp.client.sse import sse_client
from mcp.client.streamable_http import streamable_http_client


async def perform(client: Client, task: str) -> None:
    if "://" in task:
        print((await client.read_resource(task)).contents[0].model_dump()["text"])
    else:
        print((await client.call_tool(task, {})).content[0].model_dump()["text"])


async def main(url: str, token: str, *tasks: str) -> None:
    headers = {"Authorization": f"Bearer {token}"}
    http = httpx2.AsyncClient(headers=headers, timeout=60)
    transport = sse_client(url, headers) if url.endswith("/sse") else streamable_http_client(url, http_client=http)
    async with asyncio.timeout(60), http, Client(transport) as client:
        print("tools:", " ".join(tool.name for tool in (await client.list_tools()).tools))
        for task in tasks[:-1]:
            try:
                await perform(client, task)
            except MCPError as error:
                print(error)
        await perform(client, tasks[-1])


asyncio.run(main(*sys.argv[1:]))
