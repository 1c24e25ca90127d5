import { text } from "node:stream/consumers";

import type { Server } from "../support/server.ts";
import { expect, MEMBER, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, waitForRequests } from "./support/helpers.ts";
import { prefixOf, tokenPage } from "./support/visitor.ts";

const OWN_SCRIPT = "scripts:read:u/member/report";

async function memberToken(server: Server, settings: Record<string, unknown>): Promise<string> {
  return server.createToken(await server.signIn(MEMBER), settings);
}

withAndWithoutScripting(() => {
  test("activity can be filtered and exported, and a member sees only their own", async ({
    server,
    admin,
    member,
    adminToken,
  }) => {
    const laptop = await memberToken(server, { label: "Laptop", scopes: [OWN_SCRIPT] });
    await checkScope(server, await server.createToken(adminToken, { label: "Deploy" }), "flows:read");
    await checkScope(server, laptop, OWN_SCRIPT);
    await checkScope(server, laptop, "flows:read:f/<b>x</b>");
    await waitForRequests(server, adminToken, 3);
    const requests = admin.row("/api/auth/check");

    await admin.press("Activity");
    await expect(requests).toHaveText([/Laptop.*member.*Denied · 403.*<b>x/, /Laptop.*Allowed · 200/, /Deploy/]);
    await admin.fill({ Owner: "member" });
    await admin.choose("Outcome", "Allowed");
    await admin.press("Filter");
    await expect(requests).toHaveText([/127\.0\.0\.1.*Laptop.*Allowed/]);
    const [download] = await Promise.all([admin.page.waitForEvent("download"), admin.control("Export CSV").click()]);
    expect((await text(await download.createReadStream())).trim().split("\n")).toEqual([
      expect.stringMatching(/^time,token_prefix,/),
      expect.stringContaining(`,${prefixOf(laptop)},member,,GET,/api/auth/check,allowed,200,${OWN_SCRIPT},`),
    ]);

    await member.press("Activity");
    await expect(member.row("/api/auth/check")).toHaveText([/Laptop/, /Laptop/]);
    await expect(member.control(/^Add scope/), "the owner lacks that permission too").toHaveCount(0);
  });

  test("a denial offers its owner the edit that would allow it", async ({ server, admin, member, adminToken }) => {
    const cases = [
      [/^Add scope/, { scopes: ["flows:read:u/member/x"] }, OWN_SCRIPT],
      [/^Turn off read-only/, { read_only: true }, "scripts:write:u/member/report"],
      [/^Allow IP address/, { allowed_ips: ["192.0.2.0/24"] }, OWN_SCRIPT],
    ] as const;
    const tokens: string[] = [];
    for (const [, settings, scope] of cases) {
      tokens.push(await memberToken(server, settings));
      expect(await checkScope(server, tokens[tokens.length - 1], scope)).toBe(403);
    }
    await waitForRequests(server, adminToken, 3);
    await admin.open("/activity");
    await expect(admin.row("Denied").getByRole("button")).toHaveCount(0);

    for (const [index, [button, , scope]] of cases.entries()) {
      await member.open(index === 0 ? "/activity" : tokenPage(tokens[index]));
      await member.press(button);
      await expect(member.dialog).toContainText("may have been stolen");
      await member.press(button);
      await expect(member.flash).toContainText("saved");
      await expect(member.control(button)).toHaveCount(0);
      expect(await checkScope(server, tokens[index], scope)).toBe(200);
    }
    expect(await checkScope(server, tokens[0], "flows:read:u/member/x"), "it keeps its scopes").toBe(200);
    await expect(member.definition("Allowed IP addresses")).toContainText("192.0.2.0/24");
  });

  test("an admin can read and revoke any token, and its page then shows who still tries it", async ({
    server,
    admin,
    member,
    adminToken,
  }) => {
    const token = await memberToken(server, { label: "Laptop" });
    await admin.press("All tokens");
    await admin.press("Laptop");
    await expect(admin.title).toHaveText("Laptop");
    await expect(admin.control(/^(Rotate|Save)/)).toHaveCount(0);
    await admin.press("Revoke Laptop");
    await admin.press("Revoke token");
    expect(await checkScope(server, token, OWN_SCRIPT)).toBe(401);
    await waitForRequests(server, adminToken, 1);

    for (const viewer of [admin, member]) {
      await viewer.open(tokenPage(token));
      await expect(viewer.page.getByText("This token was revoked")).toBeVisible();
      await expect(viewer.card("Recent requests")).toContainText(/127\.0\.0\.1.*Denied · 401.*had been revoked/);
      await expect(viewer.control(/^(Revoke|Rotate|Save)/)).toHaveCount(0);
    }
    const admins = await server.createToken(adminToken, {});
    await member.expectStatus(404, () => member.open(tokenPage(admins)));
    await member.expectStatus(403, () => member.open(`/admin/tokens/admin/${prefixOf(admins)}`));
  });
});
