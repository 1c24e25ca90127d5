import * as oauth from "openid-client";

import { ADMIN, expect, type Server } from "../support/server.ts";
import { test as base } from "./member.ts";

/** `secret` is what a resource server holds: an admin's token with users:read. */
const test = base.extend<{ secret: string }>({
  secret: async ({ server }, use) => {
    await server.addUser(ADMIN, { admin: true });
    await use(await server.createToken(await server.signIn(ADMIN), { scopes: ["users:read"] }));
  },
});

/** The endpoint is given outright, so the client discovers nothing and calls nothing else. */
function introspect(server: Server, authentication: oauth.ClientAuth, token: string) {
  const metadata = { issuer: server.url, introspection_endpoint: `${server.url}/api/auth/introspect` };
  const configuration = new oauth.Configuration(metadata, "resource-server", undefined, authentication);
  oauth.allowInsecureRequests(configuration);
  return oauth.tokenIntrospection(configuration, token, { token_type_hint: "access_token" });
}

const methods = { "HTTP Basic": oauth.ClientSecretBasic, "a form field": oauth.ClientSecretPost };
for (const [name, method] of Object.entries(methods)) {
  test(`a client that authenticates by ${name} learns an active token's claims`, async ({ server, token, secret }) => {
    const expiration = "2099-01-02T03:04:05Z";
    const asked = await server.createToken(token, { scopes: ["scripts:read:u/member/echo"], expiration });
    expect(await introspect(server, method(secret), asked)).toMatchObject({
      active: true,
      scope: "scripts:read:u/member/echo",
      username: "member",
      token_type: "Bearer",
      exp: Date.parse(expiration) / 1000,
    });
  });
}

test("scope is what the owner's permissions and read-only leave", async ({ server, token, secret }) => {
  const asked = await server.createToken(token, { scopes: ["variables:write"], read_only: true });
  const { scope } = await introspect(server, oauth.ClientSecretBasic(secret), asked);
  expect(scope).toBe("variables:read:u/member/*");
});

test("limits that the caller must enforce are reported", async ({ server, token, secret }) => {
  const limits = {
    workspace_id: "main",
    read_only: true,
    allowed_ips: ["192.0.2.0/24"],
    rate_limit: { requests: 5, seconds: 60 },
  };
  const asked = await server.createToken(token, limits);
  expect(await introspect(server, oauth.ClientSecretBasic(secret), asked)).toMatchObject({ active: true, ...limits });
});

test("a revoked or malformed token is inactive, and nothing more is said", async ({ server, token, secret }) => {
  const revoked = await server.createToken(token);
  await server.call("DELETE", `/users/tokens/delete/${revoked.slice(0, 10)}`, token);
  for (const asked of [revoked, "not a token"]) {
    expect(await introspect(server, oauth.ClientSecretBasic(secret), asked)).toEqual({ active: false });
  }
});

test("a wrong secret gets a Basic challenge, and a member's token an OAuth error", async ({ server, token }) => {
  await expect(introspect(server, oauth.ClientSecretBasic("wrong"), token)).rejects.toMatchObject({
    status: 401,
    cause: [{ scheme: "basic", parameters: { realm: "scopekey" } }],
  });
  await expect(introspect(server, oauth.ClientSecretBasic(token), token)).rejects.toMatchObject({
    status: 403,
    error: "unauthorized_client",
  });
});
