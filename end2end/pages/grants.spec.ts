// Tests the OAuth consent page, the device code page, and the form for trusting a CI job.

import { ADMIN, expect, test as base, usePolicy, withAndWithoutScripting } from "./support/fixtures.ts";
import { CallbackServer, exchangeCode, finishLogin, mcpPolicy, requestConsent, startLogin } from "./support/oauth.ts";
import { ScopeSelector } from "./support/selector.ts";

const test = base.extend<{ callback: CallbackServer }>({
  // eslint-disable-next-line no-empty-pattern -- Playwright reads fixture dependencies from this pattern.
  callback: async ({}, use) => {
    const callback = await CallbackServer.start();
    await use(callback);
    callback.stop();
  },
});

usePolicy(mcpPolicy());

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
    await expect(visitor.definition("Access is given to")).toContainText(callback.url);
    await visitor.expectAccessible();

    await visitor.field("Read all MCP resources and prompts").uncheck();
    await visitor.field("Allow the client to call all tools").uncheck();
    await visitor.press("Allow");
    await expect(visitor.page.getByRole("alert")).toContainText("Select something to allow");
    await visitor.fill({ "Only these tools": "greet" });
    await visitor.control("Allow").click();
    await expect(visitor.title).toHaveText("Connected");
    expect([callback.params.get("state"), callback.params.get("iss")]).toEqual(["a b", server.url]);
    expect((await exchangeCode(server, client_id, callback.params.get("code") ?? "")).scope).toBe("mcp:run:greet");

    await visitor.open("/account");
    await expect(visitor.row("Example <Editor>")).toContainText("OAuth client for mcp");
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
    await expect(admin.page.getByRole("main")).toContainText(`A terminal wants to act on behalf of ${ADMIN}`);
    await expect(admin.page.getByRole("main")).toContainText("a token that can read all scripts.");
    await expect(admin.definition("Code")).toHaveText(user_code);
    await admin.press("Allow");
    await expect(admin.title).toHaveText("Allowed");
    expect((await finishLogin(server, device_code)).scope).toBe("scripts:read");
  });

  test("a double click on the device page's Allow reports success", async ({ server, admin }) => {
    for (const delay of [0, 60]) {
      const { device_code, verification_uri_complete } = await startLogin(server, "scripts:read");
      await admin.open(verification_uri_complete);
      await admin.control("Allow").dblclick({ delay });
      await expect(admin.title).toHaveText("Allowed");
      expect((await finishLogin(server, device_code)).scope).toBe("scripts:read");
    }
  });

  test("a member without permission for the service can only deny", async ({ server, member, callback }) => {
    await member.open((await requestConsent(server, "Editor", callback.url)).page);
    await expect(member.page.getByRole("main")).toContainText("You do not have permission to use this service");
    await expect(member.page.getByRole("button")).toHaveText(["Deny"]);
  });

  test("an admin can add and delete a trust for a repository's branch", async ({ server, admin, adminToken }) => {
    await server.call("POST", "/admin/service_accounts/create", adminToken, { name: "ci" });
    await admin.open("/admin/service_accounts/ci");
    await admin.press("Trust GitHub Actions");
    await expect(admin.field("Audience")).toHaveValue(server.url);
    await admin.fill({ "Repository ID": "acme/site", Branch: "main" });
    const selector = new ScopeSelector(admin);
    await selector.expand("Scripts");
    await selector.checkbox("scripts:read").check();
    await admin.press("Trust these jobs");
    await admin.expectFieldError("Repository ID", /must be a number/);
    await admin.fill({ "Repository ID": "42" });
    await admin.press("Trust these jobs");
    await expect(admin.row("token.actions.githubusercontent.com")).toContainText(
      /ref=refs\/heads\/main.*repository_id=42.*scripts:read/,
    );

    await admin.press("Delete trust 1");
    await admin.press("Delete trust");
    await expect(admin.card("Trusted CI jobs")).toContainText("No trusted CI jobs yet");
  });
});
