// An MCP server without authentication, which responds with plain JSON. Usage: mcp-server.js PORT

import { createServer } from "node:http";
import process from "node:process";

import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";

createServer(async (request, response) => {
  const server = new McpServer({ name: "example", version: "1" });
  server.registerTool("greet", {}, () => ({ content: [{ type: "text", text: "hello" }] }));
  server.registerTool("wipe", {}, () => ({ content: [{ type: "text", text: "wiped" }] }));
  server.registerResource("notes", "notes://today", {}, (uri) => ({
    contents: [{ uri: uri.href, text: "the notes" }],
  }));
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined, enableJsonResponse: true });
  await server.connect(transport);
  await transport.handleRequest(request, response);
}).listen(Number(process.argv[2]), "127.0.0.1");
