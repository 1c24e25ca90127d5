// Tests that what the user has typed survives every other action on the page.

import { ADMIN, expect, MEMBER, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { listTokens } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { tokenPage, type Visitor } from "./support/visitor.ts";

const NARROW_TOKEN = { label: "Draft", read_only: true, scopes: ["scripts:read:f/a/*"] };

async function fillTokenForm(visitor: Visitor): Promise<void> {
  const selector = new ScopeSelector(visitor);
  await visitor.fill({ Label: "Draft" });
  await visitor.field("Read-only").check();
  await selector.toggle.check();
  await selector.pick("Scripts", "scripts:read", "f/a/*");
}

withAndWithoutScripting(() => {
  test("each form on a token's page keeps its edits while the others are saved", async ({
    server,
    admin,
    adminToken,
  }) => {
    const load = async () => (await listTokens(server, adminToken))[0];
    await admin.open(tokenPage(await server.createToken(adminToken, { scopes: ["jobs:read"] })));
    await admin.fill({ "Allowed IP addresses": "127.0.0.1", Label: "Build", "Scope, or method and URL": "jobs:read" });
    await new ScopeSelector(admin).pick("Flows", "flows:read", "f/a/*");
    await admin.press("Test");
    await admin.press("Save scopes");
    await expect(admin.flash).toHaveText("Scopes saved.");
    expect(await load()).not.toHaveProperty("allowed_ips");
    await admin.press("Save label");
    await admin.press("Rotate Build");
    await expect(admin.dialog).toContainText("This page has unsaved edits");
    await admin.press("Cancel");
    await admin.press("Save limits");
    expect(await load()).toMatchObject({
      label: "Build",
      scopes: ["flows:read:f/a/*", "jobs:read"],
      allowed_ips: ["127.0.0.1"],
    });
  });

  test("every page with several forms keeps what was typed in the others", async ({ server, admin, adminToken }) => {
    const post = (route: string, body: object = {}) => server.call("POST", route, adminToken, body);
    await server.addUser(MEMBER);
    await post("/admin/groups/create", { name: "team" });
    await post("/admin/groups/update_provider_group/team", { provider_group: "staff" });
    await post("/admin/groups/add/team/member");
    await post("/w/main/variables/create", { path: "f/a/old", value: "1" });
    await post("/w/main/http_triggers/create", { path: "hook", http_method: "POST", script_path: "f/examples/hello" });
    for (const [url, label, buttons] of [
      [
        "/admin/users",
        "Email",
        ["Save", "Search", "Make admin member", "Cancel", "Reset password member", "Reset password", "Done"],
      ],
      ["/admin/users/member", "Quota in MiB", ["Disable member", "Disable"]],
      ["/admin/groups/team", "Email or username", ["Save"]],
      ["/admin/groups/team", "Identity provider group", ["Remove member", "Remove member"]],
      ["/admin/workspaces/main", "Email or username", ["Remove member", "Remove member"]],
      ["/w/main/triggers/hook", "Allowed origins", ["Create trigger token", "Done", /^Revoke /, "Revoke token"]],
      ["/w/main/values", "Value", ["Search", "Delete f/a/old", "Delete variable"]],
    ] as const) {
      await admin.open(url);
      await admin.fill({ [label]: "unsaved" });
      for (const button of buttons) await admin.press(button);
      await expect(admin.field(label), url).toHaveValue("unsaved");
    }
  });

  test("the token form survives Search and Revoke", async ({ server, admin, adminToken }) => {
    await server.createToken(adminToken, { label: "Old" });
    await admin.open("/account");
    await fillTokenForm(admin);
    await admin.fill({ "Search tokens": "old" });
    for (const button of ["Search", "Revoke Old", "Cancel", "Revoke Old", "Revoke token"]) await admin.press(button);
    await admin.press("New token");
    expect(await listTokens(server, adminToken)).toMatchObject([NARROW_TOKEN]);
  });

  test("the token form survives the end of the session", async ({ server, admin, adminToken }) => {
    await fillTokenForm(admin);
    await admin.page.context().clearCookies();
    await admin.press("New token");
    await expect(admin.flash).toContainText("Your session has ended, so nothing was saved.");
    await admin.signIn(ADMIN);
    await expect(admin.flash).toContainText("It is not saved yet.");
    expect(await listTokens(server, adminToken)).toEqual([]);
    await admin.press("New token");
    expect(await listTokens(server, adminToken)).toMatchObject([NARROW_TOKEN]);
  });

  test("a secret value survives the end of the session without being stored", async ({ admin, newVisitor }) => {
    const context = admin.page.context();
    await admin.press("Variables and resources");
    await admin.fill({ Path: "f/a/key", Value: "a secret" });
    await context.clearCookies();
    await admin.press("Create");
    await expect(admin.control("sign in from a new tab")).toBeVisible();
    expect(await context.cookies()).toEqual([]);
    const tab = await newVisitor(admin);
    await tab.open("/login");
    await tab.signIn(ADMIN);
    await (admin.scripting ? admin.press("Create") : admin.page.reload());
    await expect(admin.row("f/a/key")).toBeVisible();
  });
});
