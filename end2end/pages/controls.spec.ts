// What an admin can impose on people: rate limits, token rules, and revoking everything.

import { ADMIN, expect, MEMBER, PASSWORD, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, listTokens } from "./support/helpers.ts";
import { tokenPage } from "./support/visitor.ts";

const SCOPE = "workspaces:read";

withAndWithoutScripting(() => {
  test("a limit on a group or a user shows who set it and what is left", async ({
    server,
    admin,
    member,
    adminToken,
  }) => {
    await expect(member.card("Shared limits")).toHaveCount(0);
    await server.call("POST", "/admin/groups/create", adminToken, { name: "staff" });
    await server.call("POST", "/admin/groups/add/staff/member", adminToken, {});
    const token = await server.createToken(await server.signIn(MEMBER), {});
    const saveLimit = async (requests: string): Promise<void> => {
      await admin.fill({ "Rate limit": requests });
      await admin.choose("Per", "day");
      await admin.press("Save limits");
    };

    await admin.open("/admin/groups/staff");
    await saveLimit("2");
    expect(await checkScope(server, token, SCOPE)).toBe(200);
    await member.open("/account");
    await expect(member.card("Shared limits")).toContainText(/2 requests per day.*admin.*group staff.*1 of 2/);
    await member.open(tokenPage(token));
    await expect(member.definition("Requests left")).toHaveText("1 of 2, shared by all of its owner's tokens");

    await admin.open("/admin/users/member");
    await saveLimit("0");
    await admin.expectFieldError("Rate limit", /at least 1 request/);
    await saveLimit("1");
    await expect(admin.card("Shared limits").getByRole("row").last()).toHaveText(/1 request per day.*0 of 1/);
    expect(await checkScope(server, token, SCOPE)).toBe(429);
    await saveLimit("");
    expect(await checkScope(server, token, SCOPE)).toBe(200);
  });

  test("the form explains the token rules, and an admin revokes the tokens that break them", async ({
    server,
    admin,
    member,
    adminToken,
  }) => {
    const session = await server.signIn(MEMBER);
    const old = await server.createToken(session, { label: "Old" });
    await server.createToken(adminToken, { label: "Older" });
    await admin.press("Token rules");
    await admin.field("Require scopes").check();
    await admin.fill({ "Maximum lifetime": "soon" });
    await admin.press("Save rules");
    await admin.expectFieldError("Maximum lifetime", /such as 90d/);
    await admin.fill({ "Maximum lifetime": "30d" });
    await admin.press("Save rules");

    await member.open("/account");
    await expect(member.card("Create a token")).toContainText(/at most 30 days.*do not allow full access/);
    await expect(member.field("Limit token permissions")).toHaveCount(0);
    await member.press("New token");
    await expect(member.page.getByText("Select at least one scope.")).toBeVisible();
    await member.open(`/account?label=New&scope=${SCOPE}`);
    await expect(member.summary).toContainText("It expires on");
    await member.press("New token");
    const fresh = await member.takeSecret();
    await member.open(tokenPage(old));
    await expect(member.page.getByText("This token breaks this server's token rules")).toBeVisible();
    await expect(member.control(/^Rotate/)).toHaveCount(0);

    await admin.press("Review them");
    await expect(admin.row("sck_")).toHaveText([/Older/, /Old/]);
    await admin.field("Select Old").check();
    await admin.field("Select Older").check();
    await admin.press("Revoke selected");
    await expect(admin.dialog).toContainText("These tokens belong to admin, member.");
    await admin.press("Revoke tokens");
    await expect(admin.flash).toHaveText("Revoked 2 tokens.");
    await expect(admin.page.getByText("No token breaks the token rules.")).toBeVisible();
    await expect(admin.page.getByText("Also selected")).toHaveCount(0);
    expect([await checkScope(server, old, SCOPE), await checkScope(server, fresh, SCOPE)]).toEqual([401, 200]);
  });

  test("an admin revokes everything or offboards, and the page lists what the person had", async ({
    server,
    admin,
    member,
  }) => {
    const create = async (label: string): Promise<string> =>
      server.createToken(await server.signIn(MEMBER), { label, scopes: [SCOPE] });
    const laptop = await create("Laptop");
    await admin.open("/admin/users/member");
    await admin.press("Revoke all member");
    await admin.press("Revoke all");
    await expect(admin.flash).toHaveText("Revoked 1 token and 2 sessions.");
    expect(await checkScope(server, laptop, SCOPE)).toBe(401);
    await member.open("/account");
    await expect(member.control("Sign in")).toBeVisible();

    const phone = await create("Phone");
    await admin.press("Reset password member");
    await admin.field("Also revoke all of their tokens and sessions now").check();
    await admin.press("Reset password");
    await admin.press("Done");
    expect(await checkScope(server, phone, SCOPE)).toBe(401);

    await create("Server");
    await admin.press("Offboard member");
    await admin.press("Offboard");
    await expect(admin.control("Enable member")).toBeVisible();
    const revoked = admin.card("Revoked tokens").getByRole("row").filter({ hasText: SCOPE });
    await expect(revoked).toHaveText([/Server.*Revoked/, /Phone/, /Laptop/]);
    await admin.press("Laptop");
    await expect(admin.title).toHaveText("Laptop");
  });

  test("people can revoke everything themselves, or along with a new password", async ({
    server,
    admin,
    adminToken,
  }) => {
    await server.createToken(adminToken, {});
    await admin.open("/account/security");
    await admin.press("Change your password");
    await admin.fill({ "Current password": PASSWORD, "New password": PASSWORD, "Confirm password": PASSWORD });
    await admin.field("Also revoke all of my tokens").check();
    await admin.press("Change password");
    await expect(admin.flash).toContainText("Your tokens and your other sessions have been revoked.");
    const session = await server.signIn(ADMIN);
    expect(await listTokens(server, session)).toEqual([]);

    const token = await server.createToken(session, {});
    await admin.press("Revoke all tokens and sessions");
    await admin.press("Revoke all");
    await expect(admin.flash).toHaveText("Revoked 1 token and 2 sessions.");
    await expect(admin.control("Sign in")).toBeVisible();
    expect(await checkScope(server, token, SCOPE)).toBe(401);
  });
});
