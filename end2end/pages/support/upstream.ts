import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

import { test as base } from "./fixtures.ts";
import { mcpPolicy } from "./oauth.ts";

export const TOOLS = ["delete_issue", "get_issue", "search_code"];

interface Upstream {
  url: string;
  status: number;
}

/** Tests with an MCP service named `mcp`, whose upstream lists `TOOLS` in response to every request. */
export const test = base.extend<{ upstream: Upstream }>({
  // eslint-disable-next-line no-empty-pattern -- Playwright reads fixture dependencies from this pattern.
  upstream: async ({}, use) => {
    const upstream: Upstream = { url: "", status: 200 };
    const result = { protocolVersion: "2025-11-25", tools: TOOLS.map((name) => ({ name })) };
    const http = createServer((_, response) => {
      response.writeHead(upstream.status, { "Content-Type": "application/json" });
      response.end(JSON.stringify({ jsonrpc: "2.0", id: 1, result }));
    });
    await once(http.listen(0, "127.0.0.1"), "listening");
    upstream.url = `http://127.0.0.1:${(http.address() as AddressInfo).port}`;
    await use(upstream);
    http.close().closeAllConnections();
  },
  serve: ({ upstream }, use) => use({ flags: [], policy: mcpPolicy(upstream.url) }),
});
