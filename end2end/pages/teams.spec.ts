import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";

import { Webhook } from "standardwebhooks";

import { expect, MEMBER, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { prefixOf } from "./support/visitor.ts";

withAndWithoutScripting(() => {
  test("a group grants permissions, which appear on each member's page", async ({ server, admin }) => {
    await server.addUser(MEMBER);
    const token = await server.createToken(await server.signIn(MEMBER));
    const status = () => checkScope(server, token, "flows:read:f/team/a");
    await admin.press("Users");
    await admin.press("Groups");
    await admin.fill({ Name: "Not a name" });
    await admin.press("Create group");
    await admin.expectFieldError("Name", /letters/);
    await admin.fill({ Name: "team" });
    await admin.press("Create group");
    await admin.fill({ "Email or username": MEMBER });
    await admin.press("Add member");
    expect(await status()).toBe(403);

    await admin.press("Edit permissions in main");
    await new ScopeSelector(admin).pick("Flows", "flows:read", "f/team/*");
    if (admin.scripting) await expect(admin.page.getByText(/^Members of this group can read/)).toBeVisible();
    await admin.press("Save permissions");
    expect(await status()).toBe(200);

    await admin.open("/admin/users/member");
    await expect(admin.row("Granted directly")).toContainText("Their own folder (u/member)");
    await expect(admin.row("Group team")).toContainText("f/team/*");
    await admin.press("Group team");
    await admin.press("Remove member");
    await admin.press("Remove member");
    expect(await status()).toBe(403);
    await admin.press("Delete team");
    await admin.press("Delete group");
    await expect(admin.card("All groups")).toContainText("No groups yet");
  });

  test("an admin can see a user's storage usage and change their quota", async ({ server, admin }) => {
    await server.addUser(MEMBER);
    const variable = { path: "u/member/large", value: "x".repeat(1_000_000) };
    await server.call("POST", "/w/main/variables/create", await server.signIn(MEMBER), variable);
    await admin.open("/admin/users/member");
    await expect(admin.card("Storage")).toContainText("1.0 MiB of 256 MiB");
    await admin.fill({ "Quota in MiB": "1 GB" });
    await admin.press("Change quota");
    await admin.expectFieldError("Quota in MiB", /whole number/);
    await admin.fill({ "Quota in MiB": "1" });
    await admin.press("Change quota");
    await expect(admin.card("Storage")).toContainText("1.0 MiB of 1 MiB");
    await expect(admin.card("Storage")).toContainText("cannot create or rotate tokens");
  });

  test("an admin can create and revoke a service account's tokens", async ({ server, admin, adminToken }) => {
    await admin.press("Users");
    await admin.press("Service accounts");
    await admin.fill({ Name: "robot" });
    await admin.press("Create service account");
    await expect(admin.summary).toContainText("everything that robot can");
    await server.call("POST", "/admin/members/update_permissions/main/robot", adminToken, {
      permissions: ["scripts:write"],
    });
    await admin.open("/admin/service_accounts/robot?scope=scripts:read&label=Nightly");
    await admin.press("New token");
    const token = await admin.takeSecret();
    expect([await checkScope(server, token, "scripts:read"), await checkScope(server, token, "scripts:write")]).toEqual(
      [200, 403],
    );
    expect(JSON.parse(await server.call("GET", "/audit/list?action=token.create", adminToken))).toMatchObject([
      { actor: "admin" },
    ]);

    await admin.press("Nightly");
    await expect(admin.page).toHaveURL(`${server.url}/admin/service_accounts/robot/tokens/${prefixOf(token)}`);
    await admin.press(/^Revoke/);
    await admin.press(/^Revoke/);
    expect(await checkScope(server, token, "scripts:read")).toBe(401);
    await admin.open("/account");
    await expect(admin.row("Nightly")).toHaveCount(0);
  });
});

const withReceiver = test.extend<{ receiver: { url: string; secret: string; status: number; verified: unknown[] } }>({
  // eslint-disable-next-line no-empty-pattern -- Playwright reads fixture dependencies from this pattern.
  receiver: async ({}, use) => {
    const receiver = { url: "", secret: `whsec_${randomBytes(32).toString("base64")}`, status: 503, verified: [] };
    const http = createServer((request, response) => {
      void text(request).then((body) => {
        const notification = new Webhook(receiver.secret).verify(body, request.headers as Record<string, string>);
        if (receiver.status === 200) (receiver.verified as unknown[]).push(notification);
        response.writeHead(receiver.status).end();
      });
    });
    await once(http.listen(0, "127.0.0.1"), "listening");
    receiver.url = `http://127.0.0.1:${(http.address() as AddressInfo).port}`;
    await use(receiver);
    http.close().closeAllConnections();
  },
  serve: ({ receiver }, use) =>
    use({ flags: ["--notice-webhook", receiver.url], env: { SCOPEKEY_NOTICE_SECRET: receiver.secret } }),
});

withReceiver(
  "a failed notification is listed, and its retry passes Standard Webhooks verification",
  async ({ server, admin, adminToken, receiver }) => {
    const token = await server.createToken(adminToken, { label: "Naïve <b>" });
    await expect.poll(() => server.call("GET", "/admin/notices/list", adminToken)).toContain("503");
    await admin.press("Notifications");
    await expect(admin.row(prefixOf(token))).toContainText("the webhook responded with 503");
    await admin.expectAccessible();
    await admin.press("Retry all now");
    await expect(admin.flash).toContainText("Retrying 1 notification.");

    receiver.status = 200;
    await expect
      .poll(() => receiver.verified[0])
      .toMatchObject({ type: "token.created", data: { label: "Naïve <b>", token_prefix: prefixOf(token) } });
  },
);
