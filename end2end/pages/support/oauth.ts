import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

import type { Server } from "../../support/server.ts";

/** The example PKCE verifier and challenge from RFC 7636. */
const VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
/** The public URL of the MCP service. No test connects to it. */
const ORIGIN = "https://mcp.example.test";
const DONE_PAGE = `<!doctype html><html lang="en"><title>Client</title><link rel="icon" href="data:,"><main><h1>Connected</h1>`;

/** Returns a policy with one MCP service. Nothing listens at the default upstream. */
export const mcpPolicy = (upstream = "http://127.0.0.1:1"): string => `[services.mcp]
preset = "mcp"
upstream = "${upstream}"
listen = "127.0.0.1:0"
public_url = "${ORIGIN}"
`;

async function postForm(server: Server, endpoint: string, fields: Record<string, string>) {
  const response = await fetch(`${server.url}/api/oauth/${endpoint}`, {
    method: "POST",
    body: new URLSearchParams(fields),
  });
  return (await response.json()) as Record<string, string>;
}

/** Registers a client, and returns its ID and the path of its consent page. */
export async function requestConsent(
  server: Server,
  name: string,
  redirectUri: string,
  rest: Record<string, string> = {},
) {
  const metadata = { client_name: name, redirect_uris: [redirectUri] };
  const { client_id } = JSON.parse(await server.call("POST", "/oauth/register", undefined, metadata)) as {
    client_id: string;
  };
  const pkce = { code_challenge: CHALLENGE, code_challenge_method: "S256" };
  const query = new URLSearchParams({ response_type: "code", client_id, resource: `${ORIGIN}/mcp`, ...pkce, ...rest });
  return { client_id, page: `/oauth/authorize?${query.toString()}` };
}

export function exchangeCode(server: Server, client_id: string, code: string): Promise<Record<string, string>> {
  return postForm(server, "token", { grant_type: "authorization_code", client_id, code, code_verifier: VERIFIER });
}

export function startLogin(server: Server, scope = ""): Promise<Record<string, string>> {
  return postForm(server, "device_authorization", { client_id: "scopekey-cli", scope });
}

export function finishLogin(server: Server, device_code: string): Promise<Record<string, string>> {
  const grant_type = "urn:ietf:params:oauth:grant-type:device_code";
  return postForm(server, "token", { grant_type, client_id: "scopekey-cli", device_code });
}

/** An OAuth client's redirect endpoint. Like many real ones, it redirects the browser on to another origin. */
export class CallbackServer {
  url = "";
  params = new URLSearchParams();
  private readonly http = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? "", this.url);
    if (pathname !== "/back") return void response.writeHead(200, { "Content-Type": "text/html" }).end(DONE_PAGE);
    this.params = searchParams;
    response.writeHead(302, { Location: this.url.replace("127.0.0.1", "localhost").replace("back", "done") }).end();
  });

  static async start(): Promise<CallbackServer> {
    const instance = new CallbackServer();
    await once(instance.http.listen(0, "127.0.0.1"), "listening");
    instance.url = `http://127.0.0.1:${(instance.http.address() as AddressInfo).port}/back`;
    return instance;
  }

  stop(): void {
    this.http.close().closeAllConnections();
  }
}
