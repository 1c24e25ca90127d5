"""Lists the tools, and then calls one or reads a resource. Usage: mcp_client.py URL TOKEN (TOOL | URI)"""

import asyncio
import sys

import httpx2
from mcp import Client
from mcp.client.streamable_http import streamable_http_client


async def main(url: str, token: str, task: str) -> None:
    http = httpx2.AsyncClient(headers={"Authorization": f"Bearer {token}"}, timeout=60)
    async with http, Client(streamable_http_client(url, http_client=http)) as client:
        print("tools:", " ".join(tool.name for tool in (await client.list_tools()).tools))
        if "://" in task:
            print((await client.read_resource(task)).contents[0].model_dump()["text"])
        else:
            print((await client.call_tool(task, {})).content[0].model_dump()["text"])


asyncio.run(main(*sys.argv[1:]))
