import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";

import Provider from "oidc-provider";

import type { ServeOptions } from "../../support/server.ts";

const CLIENT = { client_id: "scopekey", client_secret: "a secret/with+odd:characters" };
const LOGIN_PAGE = `<!doctype html><html lang="en"><title>Provider</title><link rel="icon" href="data:,">
<main id="frame"><h1>Provider</h1><form method="post"><label>Name <input name="name"></label><button>Go</button>`;

/** An `oidc-provider` on a free port. By default its ID tokens have only `sub`; other claims are in userinfo. */
export class IdentityProvider {
  /** The claims of each account, keyed by subject. */
  readonly accounts = new Map<string, Record<string, unknown>>();
  issuer = "";
  isDown = false;
  tokenRequests = 0;
  private provider?: Provider;
  private readonly http = createServer((request, response) => void this.handle(request, response));

  static async start(): Promise<IdentityProvider> {
    const instance = new IdentityProvider();
    await once(instance.http.listen(0, "127.0.0.1"), "listening");
    // `localhost` is a different site from Scopekey's 127.0.0.1, so the browser treats cookies as in production.
    instance.issuer = `http://localhost:${(instance.http.address() as AddressInfo).port}`;
    return instance;
  }

  stop(): void {
    this.http.close().closeAllConnections();
  }

  serveOptions(flags: string[]): ServeOptions {
    return {
      flags: ["--oidc-issuer", this.issuer, "--oidc-client-id", CLIENT.client_id, ...flags],
      env: { SCOPEKEY_OIDC_CLIENT_SECRET: CLIENT.client_secret },
    };
  }

  /** Registers Scopekey as a client. Each call also generates a new signing key. */
  register(serverUrl: string): void {
    const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
    const lifetimes = ["AccessToken", "Grant", "IdToken", "Interaction", "RefreshToken", "Session"];
    this.provider = new Provider(this.issuer, {
      clients: [
        {
          ...CLIENT,
          redirect_uris: [`${serverUrl}/login/oidc/callback`],
          grant_types: ["authorization_code", "refresh_token"],
        },
      ],
      claims: { email: ["email", "email_verified"], groups: ["groups"] },
      cookies: { keys: [CLIENT.client_secret] },
      features: { devInteractions: { enabled: false } },
      findAccount: (_, sub) =>
        this.accounts.has(sub) ? { accountId: sub, claims: () => ({ sub, ...this.accounts.get(sub) }) } : undefined,
      jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid: randomUUID() }] },
      pkce: { required: () => true },
      rotateRefreshToken: true,
      ttl: Object.fromEntries(lifetimes.map((name) => [name, 3600])),
    });
  }

  private async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { provider } = this;
    if (request.url === "/token") this.tokenRequests++;
    if (!provider || this.isDown) response.writeHead(503).end();
    else if (!request.url?.startsWith("/interaction/")) await provider.callback()(request, response);
    else if (request.method === "GET") response.writeHead(200, { "Content-Type": "text/html" }).end(LOGIN_PAGE);
    else {
      const accountId = new URLSearchParams(await text(request)).get("name") ?? "";
      const grant = new provider.Grant({ accountId, clientId: CLIENT.client_id });
      grant.addOIDCScope(String((await provider.interactionDetails(request, response)).params.scope));
      const result = { login: { accountId }, consent: { grantId: await grant.save() } };
      await provider.interactionFinished(request, response, result);
    }
  }
}
