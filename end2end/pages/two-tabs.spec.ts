// Each test opens a page in two tabs and saves in the first. A save in the second must not undo that change.

import { expect, MEMBER, test as base, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, listTokens } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { tokenPage, type Visitor } from "./support/visitor.ts";

const test = base.extend<{ openTwice: (url: string) => Promise<[Visitor, Visitor]> }>({
  openTwice: async ({ admin, newVisitor }, use) => {
    const second = await newVisitor(admin);
    await use(async (url) => {
      for (const tab of [admin, second]) await tab.open(url);
      return [admin, second];
    });
  },
});

/** Presses `button`, and expects that nothing is saved and that the page lists `changes`. */
async function expectConflict(tab: Visitor, button: string, changes: (string | RegExp)[]): Promise<void> {
  await tab.press(button);
  await expect(tab.page.getByRole("alert")).toContainText("Nothing was saved, because this was changed");
  await expect(tab.page.getByRole("list", { name: "Changes" }).getByRole("listitem")).toHaveText(changes);
  await expect(tab.flash).toBeEmpty();
}

withAndWithoutScripting(() => {
  test("changing the expiry does not remove new limits", async ({ server, adminToken, openTwice }) => {
    const [first, second] = await openTwice(tokenPage(await server.createToken(adminToken)));
    await first.field("Read-only").check();
    await first.fill({ "Allowed IP addresses": "127.0.0.1", "Rate limit": "5" });
    await first.press("Save limits");
    const [saved] = await listTokens(server, adminToken);
    expect(saved).toMatchObject({ read_only: true, allowed_ips: ["127.0.0.1"], rate_limit: { requests: 5 } });

    await second.choose("Expires", "7 days");
    const changes = ["Read-only: now on.", "Allowed IP addresses: now 127.0.0.1.", "Rate limit: now 5."];
    await expectConflict(second, "Save limits", changes);
    await second.expectAccessible();
    expect(await listTokens(server, adminToken)).toEqual([saved]);
    await second.press("Save limits");
    expect(await listTokens(server, adminToken)).toEqual([{ ...saved, expiration: expect.any(String) }]);
  });

  test("Save scopes does not undo a narrowing", async ({ server, adminToken, openTwice }) => {
    const token = await server.createToken(adminToken);
    await checkScope(server, token, "scripts:read:f/a/b");
    const [first, second] = await openTwice(tokenPage(token));
    await first.press("Narrow token");
    await expectConflict(second, "Save scopes", ["The token is now limited to scripts:read:f/a/b."]);
    await second.press("Save scopes");
    await expect(second.flash).toHaveText("Scopes saved.");
    expect((await listTokens(server, adminToken))[0].scopes).toEqual(["scripts:read:f/a/b"]);
  });

  test("adding a permission does not bring back a removed one", async ({ server, adminToken, openTwice }) => {
    await server.addUser(MEMBER);
    await server.call("POST", "/admin/groups/create", adminToken, { name: "team" });
    for (const { page, write, read } of [
      { page: "groups/team/main", write: "groups/update_permissions/team/main", read: "groups/get/team" },
      {
        page: "workspaces/main/member",
        write: "members/update_permissions/main/member",
        read: "members/get/main/member",
      },
    ]) {
      const stored = async () => (await server.call("GET", `/admin/${read}`, adminToken)).match(/\w+:read/g);
      await server.call("POST", `/admin/${write}`, adminToken, { permissions: ["jobs:read", "scripts:read"] });
      const [first, second] = await openTwice(`/admin/${page}`);
      await new ScopeSelector(first).checkbox("scripts:read").uncheck();
      await first.press("Save permissions");
      await new ScopeSelector(second).pick("Flows", "flows:read");
      await expectConflict(second, "Save permissions", ["Removed: scripts:read."]);
      expect(await stored()).toEqual(["jobs:read"]);
      await second.press("Save permissions");
      expect(await stored()).toEqual(["flows:read", "jobs:read"]);
    }
  });

  test("changing a trigger's rate limit does not make it public again", async ({ server, adminToken, openTwice }) => {
    await server.call("POST", "/w/main/variables/create", adminToken, { path: "f/ops/key", value: "a secret" });
    for (const path of ["private", "signed"]) {
      const settings = { path, http_method: "POST", script_path: "f/examples/hello", is_public: true };
      await server.call("POST", "/w/main/http_triggers/create", adminToken, settings);
      const [first, second] = await openTwice(`/w/main/triggers/${path}`);
      if (path === "private") {
        await first.field("Public").uncheck();
      } else {
        await first.choose("Signature", "GitHub");
        await first.choose("Signing secret", "f/ops/key");
      }
      await first.press("Save trigger");
      await second.fill({ "Rate limit": "7" });
      const signed = ["Signature: now GitHub.", "Signing secret: now f/ops/key."];
      await expectConflict(second, "Save trigger", ["Public: now off.", ...(path === "signed" ? signed : [])]);
      await second.press("Save trigger");
      expect(await server.call("GET", `/w/main/http_triggers/get/${path}`, adminToken)).toContain('"requests":7');
      expect((await server.api("POST", `/r/${path}`)).status).toBe(401);
    }
  });

  test("Save does not make two-factor authentication optional again", async ({ server, adminToken, openTwice }) => {
    const token = await server.createToken(adminToken);
    const [first, second] = await openTwice("/admin/users");
    await first.field("Require two-factor authentication").check();
    await first.press("Save");
    await expectConflict(second, "Save", ["Require two-factor authentication: now on."]);
    await expect(second.field("Require two-factor authentication")).toBeChecked();
    expect(await server.call("GET", "/admin/second_factor/get", token)).toBe('{"required":true}');
  });

  test("edits of a token's label and of its limits do not conflict", async ({ server, adminToken, openTwice }) => {
    const [first, second] = await openTwice(tokenPage(await server.createToken(adminToken)));
    await first.fill({ Label: "Build" });
    await first.press("Save label");
    await second.field("Read-only").check();
    await second.press("Save limits");
    await expect(second.field("Label")).toHaveValue("Build");
    expect(await listTokens(server, adminToken)).toMatchObject([{ label: "Build", read_only: true }]);
  });
});
