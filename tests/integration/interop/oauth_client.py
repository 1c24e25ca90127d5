"""An MCP client that is configured with only a URL. Usage: oauth_client.py URL

For each tool name on stdin, it prints the tools that the server lists and then the result of calling that tool.
"""

import asyncio
import sys
from pathlib import Path

from mcp import Client
from mcp.client.oauth import BrowserAuth

browsers: list[asyncio.subprocess.Process] = []


async def open_url(url: str) -> None:
    consent_script = Path(__file__).with_name("consent.js")
    browsers.append(await asyncio.create_subprocess_exec("node", consent_script, url, stdin=asyncio.subprocess.DEVNULL))


async def main(url: str) -> None:
    async with Client(url, auth=BrowserAuth("Python SDK", open_url=open_url)) as client:
        while name := (await asyncio.to_thread(sys.stdin.readline)).strip():
            tools = " ".join(tool.name for tool in (await client.list_tools()).tools)
            print(f"{tools}: {(await client.call_tool(name, {})).content[0].model_dump()['text']}", flush=True)
    for browser in browsers:
        await browser.wait()


asyncio.run(main(*sys.argv[1:]))
