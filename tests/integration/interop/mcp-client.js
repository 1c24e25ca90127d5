// Lists the tools, and then calls tools or reads resources. Only a failure of the last one ends the program.
// Usage: mcp-client.js URL TOKEN [TOOL | URI]...

import process from "node:process";
import { URL } from "node:url";

import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";

const [url, token, ...tasks] = process.argv.slice(2);
const Transport = url.endsWith("/sse") ? SSEClientTransport : StreamableHTTPClientTransport;
const client = new Client({ name: "example", version: "1" });
await client.connect(new Transport(new URL(url), { requestInit: { headers: { Authorization: `Bearer ${token}` } } }));

const { tools } = await client.listTools();
process.stdout.write(`tools: ${tools.map((tool) => tool.name).join(" ")}\n`);
async function perform(task) {
  const [{ text }] = task.includes("://")
    ? (await client.readResource({ uri: task })).contents
    : (await client.callTool({ name: task })).content;
  process.stdout.write(`${text}\n`);
}
for (const task of tasks.slice(0, -1)) await perform(task).catch((error) => process.stdout.write(`${error}\n`));
if (tasks.length > 0) await perform(tasks.at(-1));
await client.close();
