// An MCP server without authentication, which responds with plain JSON and has no sessions.
// Usage: mcp-server.js PORT [tasks]

import { createServer } from "node:http";
import process from "node:process";

import { InMemoryTaskStore } from "@modelcontextprotocol/sdk/experimental/tasks/stores/in-memory.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";

const taskStore = new InMemoryTaskStore();
const capabilities = { tasks: { list: {}, cancel: {}, requests: { tools: { call: {} } } } };
const taskHandlers = {
  async createTask({ taskStore: store }) {
    const task = await store.createTask({});
    await store.storeTaskResult(task.taskId, "completed", { content: [{ type: "text", text: "the report" }] });
    return { task };
  },
  getTask: ({ taskId, taskStore: store }) => store.getTask(taskId),
  getTaskResult: ({ taskId, taskStore: store }) => store.getTaskResult(taskId),
};

createServer(async (request, response) => {
  const server = new McpServer({ name: "example", version: "1" }, { capabilities, taskStore });
  if (process.argv.includes("tasks")) server.experimental.tasks.registerToolTask("report", {}, taskHandlers);
  server.registerTool("greet", {}, () => ({ content: [{ type: "text", text: "hello" }] }));
  server.registerTool("wipe", {}, () => ({ content: [{ type: "text", text: "wiped" }] }));
  server.registerResource("notes", "notes://today", {}, (uri) => ({
    contents: [{ uri: uri.href, text: "the notes" }],
  }));
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined, enableJsonResponse: true });
  await server.connect(transport);
  await transport.handleRequest(request, response);
}).listen(Number(process.argv[2]), "127.0.0.1");
