// An MCP client that is configured with only a URL. For each tool name on stdin, it prints the tools that the server
// lists and then the result of calling that tool. Usage: oauth-client.js URL

import { execFile } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import process from "node:process";
import { createInterface } from "node:readline";
import { fileURLToPath, URL } from "node:url";
import { promisify } from "node:util";

import { Client, StreamableHTTPClientTransport, UnauthorizedError } from "@modelcontextprotocol/client";

const state = {};
const callbacks = createServer((request, response) => {
  if (request.url.startsWith("/back")) state.callbackParams = new URL(request.url, "http://127.0.0.1").searchParams;
  response.end("Done");
}).listen(0, "127.0.0.1");
await once(callbacks, "listening");

const redirectUrl = `http://127.0.0.1:${callbacks.address().port}/back`;
const consent = fileURLToPath(new URL("consent.js", import.meta.url));
const authProvider = {
  redirectUrl,
  clientMetadata: { client_name: "TypeScript SDK", redirect_uris: [redirectUrl] },
  clientInformation: () => state.client,
  saveClientInformation: (client) => void (state.client = client),
  tokens: () => state.tokens,
  saveTokens: (tokens) => void (state.tokens = tokens),
  codeVerifier: () => state.verifier,
  saveCodeVerifier: (verifier) => void (state.verifier = verifier),
  discoveryState: () => state.discovery,
  saveDiscoveryState: (discovery) => void (state.discovery = discovery),
  redirectToAuthorization: (url) => promisify(execFile)("node", [consent, url.href]),
};

/** Runs `work` with a connected client. The SDK throws after opening the browser, so finish authorizing and retry. */
async function withClient(work) {
  const transport = new StreamableHTTPClientTransport(new URL(process.argv[2]), { authProvider });
  const client = new Client({ name: "example", version: "1" });
  try {
    await client.connect(transport);
    return await work(client);
  } catch (error) {
    if (!(error instanceof UnauthorizedError)) throw error;
    await transport.finishAuth(state.callbackParams);
    return await withClient(work);
  } finally {
    await client.close();
  }
}

for await (const name of createInterface(process.stdin)) {
  const { tools } = await withClient((client) => client.listTools());
  const { content } = await withClient((client) => client.callTool({ name }));
  process.stdout.write(`${tools.map((tool) => tool.name).join(" ")}: ${content[0].text}\n`);
}
callbacks.close().closeAllConnections();
