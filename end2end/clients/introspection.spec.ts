import * as oauth from "openid-client";

import { ADMIN, expect, type Server } from "../support/server.ts";
import { test as base } from "./fixtures.ts";

/** Adds the `secret` fixture, which is a resource server's credential: an admin's token with users:read. */
const test = base.extend<{ secret: string }>({
  secret: async ({ server }, use) => {
    await server.addUser(ADMIN, { admin: true });
    await use(await server.createToken(await server.signIn(ADMIN), { scopes: ["users:read"] }));
  },
});

/** Introspects a token. The endpoint is configured explicitly, so the client makes no discovery request. */
function introspect(server: Server, authentication: oauth.ClientAuth, token: string) {
  const metadata = { issuer: server.url, introspection_endpoint: `${server.url}/api/auth/introspect` };
  const configuration = new oauth.Configuration(metadata, "resource-server", undefined, authentication);
  oauth.allowInsecureRequests(configuration);
  return oauth.tokenIntrospection(configuration, token, { token_type_hint: "access_token" });
}

const methods = { "HTTP Basic": oauth.ClientSecretBasic, "a form field": oauth.ClientSecretPost };
for (const [name, method] of Object.entries(methods)) {
  test(`authenticating with ${name} returns an active token's claims`, async ({ server, token, secret }) => {
    const expiration = "2099-01-02T03:04:05Z";
    const subject = await server.createToken(token, { scopes: ["scripts:read:u/member/echo"], expiration });
    expect(await introspect(server, method(secret), subject)).toMatchObject({
      active: true,
      scope: "scripts:read:u/member/echo",
      username: "member",
      token_type: "Bearer",
      exp: Date.parse(expiration) / 1000,
    });
  });
}

test("scope is narrowed by the owner's permissions and the read-only flag", async ({ server, token, secret }) => {
  const subject = await server.createToken(token, { scopes: ["variables:write"], read_only: true });
  const { scope } = await introspect(server, oauth.ClientSecretBasic(secret), subject);
  expect(scope).toBe("variables:read:u/member/*");
});

test("the response includes the limits that the caller must enforce", async ({ server, token, secret }) => {
  const limits = {
    workspace_id: "main",
    read_only: true,
    allowed_ips: ["192.0.2.0/24"],
    rate_limit: { requests: 5, seconds: 60 },
  };
  const subject = await server.createToken(token, limits);
  expect(await introspect(server, oauth.ClientSecretBasic(secret), subject)).toMatchObject({ active: true, ...limits });
});

test("a revoked or malformed token returns only active: false", async ({ server, token, secret }) => {
  const revoked = await server.createToken(token);
  await server.call("DELETE", `/users/tokens/delete/${revoked.slice(0, 10)}`, token);
  for (const subject of [revoked, "not a token"]) {
    expect(await introspect(server, oauth.ClientSecretBasic(secret), subject)).toEqual({ active: false });
  }
});

test("a wrong secret gets a Basic challenge; a member's token gets an OAuth error", async ({ server, token }) => {
  await expect(introspect(server, oauth.ClientSecretBasic("wrong"), token)).rejects.toMatchObject({
    status: 401,
    cause: [{ scheme: "basic", parameters: { realm: "scopekey" } }],
  });
  await expect(introspect(server, oauth.ClientSecretBasic(token), token)).rejects.toMatchObject({
    status: 403,
    error: "unauthorized_client",
  });
});
