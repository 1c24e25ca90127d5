// Tests the OAuth consent page, the device code page, and the form for trusting a CI job.

import { ADMIN, expect, test as base, usePolicy, withAndWithoutScripting } from "./support/fixtures.ts";
import { CallbackServer, exchangeCode, finishLogin, MCP_POLICY, requestConsent, startLogin } from "./support/oauth.ts";
import { ScopeSelector } from "./support/selector.ts";

const test = base.extend<{ callback: CallbackServer }>({
  // eslint-disable-next-line no-empty-pattern -- Playwright reads fixture dependencies from this pattern.
  callback: async ({}, use) => {
    const callback = await CallbackServer.start();
    await use(callback);
    callback.stop();
  },
});

usePolicy(MCP_POLICY);

withAndWithoutScripting(() => {
  test("a user can sign in, narrow an OAuth client's scopes, and later revoke the grant", async ({
    server,
    adminAccount,
    visitor,
    callback,
  }) => {
    const { client_id, page } = await requestConsent(server, "Example <Editor>", callback.url, { state: "a b" });
    await visitor.open(page);
    await visitor.signIn(adminAccount);
    await expect(visitor.definition("Client")).toHaveText("Example <Editor> Unverified name");
    await expect(visitor.definition("Your answer goes to")).toContainText(callback.url);
    await visitor.expectAccessible();

    const selector = new ScopeSelector(visitor);
    await expect(selector.domains).toHaveCount(1);
    await selector.checkbox("mcp:read").uncheck();
    await selector.restrictButton("mcp:run").click();
    await selector.pathInput("mcp:run").fill("greet");
    await selector.checkbox("mcp:write").check();
    await visitor.press("Allow");
    await expect(visitor.page.getByRole("alert")).toContainText("did not ask for");
    await selector.expectPaths("mcp:run", ["greet"]);
    await selector.checkbox("mcp:write").uncheck();
    await visitor.control("Allow").click();
    await expect(visitor.title).toHaveText("Connected");
    expect([callback.params.get("state"), callback.params.get("iss")]).toEqual(["a b", server.url]);
    expect((await exchangeCode(server, client_id, callback.params.get("code") ?? "")).scope).toBe("mcp:run:greet");

    await visitor.open("/account");
    await expect(visitor.row("Example <Editor>")).toContainText("Client of mcp");
    await visitor.press("Revoke Example <Editor>");
    await visitor.press("Revoke token");
    await expect(visitor.card("Your tokens")).toContainText("No tokens yet");
  });

  test("Deny redirects to the client with access_denied", async ({ server, admin, callback }) => {
    await admin.open((await requestConsent(server, "Editor", callback.url)).page);
    await admin.control("Deny").click();
    await expect(admin.title).toHaveText("Connected");
    expect([callback.params.get("error"), callback.params.get("code")]).toEqual(["access_denied", null]);
  });

  test("entering a device code and pressing Allow issues a token", async ({ server, admin }) => {
    const { user_code, device_code, verification_uri } = await startLogin(server, "scripts:read");
    await admin.open(verification_uri);
    await admin.fill({ Code: "BBBB-BBBB" });
    await admin.press("Continue");
    await admin.expectFieldError("Code", /This code is wrong/);
    await admin.fill({ Code: user_code.toLowerCase() });
    await admin.press("Continue");
    await expect(admin.page.getByRole("main")).toContainText(`A terminal asks to act as ${ADMIN}`);
    await expect(admin.page.getByRole("main")).toContainText("A token that can read all scripts, and nothing else.");
    await expect(admin.definition("Code")).toHaveText(user_code);
    await admin.press("Allow");
    await expect(admin.title).toHaveText("Allowed");
    expect((await finishLogin(server, device_code)).scope).toBe("scripts:read");
  });

  test("an admin can add and delete a trust for a repository's branch", async ({ server, admin, adminToken }) => {
    await server.call("POST", "/admin/service_accounts/create", adminToken, { name: "ci" });
    await admin.open("/admin/service_accounts/ci");
    await admin.press("Trust GitHub Actions");
    await expect(admin.field("Audience")).toHaveValue(server.url);
    await admin.fill({ "Repository id": "acme/site", Branch: "main" });
    const selector = new ScopeSelector(admin);
    await selector.expand("Scripts");
    await selector.checkbox("scripts:read").check();
    await admin.press("Trust these jobs");
    await admin.expectFieldError("Repository id", /is a number/);
    await admin.fill({ "Repository id": "42" });
    await admin.press("Trust these jobs");
    await expect(admin.row("token.actions.githubusercontent.com")).toContainText(
      /ref=refs\/heads\/main.*repository_id=42.*scripts:read/,
    );

    await admin.press("Delete trust 1");
    await admin.press("Delete trust");
    await expect(admin.card("Trusted CI jobs")).toContainText("No CI job is trusted yet");
  });
});
