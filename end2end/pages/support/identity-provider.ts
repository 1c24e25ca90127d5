import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";

import Provider from "oidc-provider";

import type { Serve } from "../../support/server.ts";

const CLIENT = { client_id: "scopekey", client_secret: "a secret/with+odd:characters" };
const FORM = `<!doctype html><html lang="en"><title>Provider</title><link rel="icon" href="data:,">
<main id="frame"><h1>Provider</h1><form method="post"><label>Name <input name="name"></label><button>Go</button>`;

/** `oidc-provider` on a free port. By its default, an ID token has only `sub`, and the rest is in userinfo. */
export class IdentityProvider {
  /** By subject. */
  readonly people = new Map<string, Record<string, unknown>>();
  issuer = "";
  isDown = false;
  tokenRequests = 0;
  private provider?: Provider;
  private readonly http = createServer((request, response) => void this.answer(request, response));

  static async start(): Promise<IdentityProvider> {
    const started = new IdentityProvider();
    await once(started.http.listen(0, "127.0.0.1"), "listening");
    // Another site than Scopekey's, so that the browser treats cookies as it would in real use.
    started.issuer = `http://localhost:${(started.http.address() as AddressInfo).port}`;
    return started;
  }

  stop(): void {
    this.http.close().closeAllConnections();
  }

  serve(flags: string[]): Serve {
    return {
      flags: ["--oidc-issuer", this.issuer, "--oidc-client-id", CLIENT.client_id, ...flags],
      env: { SCOPEKEY_OIDC_CLIENT_SECRET: CLIENT.client_secret },
    };
  }

  /** Each call also gives it a new signing key. */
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
        this.people.has(sub) ? { accountId: sub, claims: () => ({ sub, ...this.people.get(sub) }) } : undefined,
      jwks: { keys: [{ ...privateKey.export({ format: "jwk" }), kid: randomUUID() }] },
      pkce: { required: () => true },
      rotateRefreshToken: true,
      ttl: Object.fromEntries(lifetimes.map((name) => [name, 3600])),
    });
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { provider } = this;
    if (request.url === "/token") this.tokenRequests++;
    if (!provider || this.isDown) response.writeHead(503).end();
    else if (!request.url?.startsWith("/interaction/")) await provider.callback()(request, response);
    else if (request.method === "GET") response.writeHead(200, { "Content-Type": "text/html" }).end(FORM);
    else {
      const accountId = new URLSearchParams(await text(request)).get("name") ?? "";
      const grant = new provider.Grant({ accountId, clientId: CLIENT.client_id });
      grant.addOIDCScope(String((await provider.interactionDetails(request, response)).params.scope));
      const result = { login: { accountId }, consent: { grantId: await grant.save() } };
      await provider.interactionFinished(request, response, result);
    }
  }
}
