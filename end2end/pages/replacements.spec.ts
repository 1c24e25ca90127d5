import type { Server } from "../support/server.ts";
import { expect, MEMBER, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope } from "./support/helpers.ts";
import { prefixOf } from "./support/visitor.ts";

const SCOPE = "apps:read:u/member/a";

const createSelfRotating = (server: Server, owner: string, label: string): Promise<string> =>
  server.createToken(owner, { label, scopes: ["apps:read", "users:write"], self_rotate: true });

/** Rotates a token and returns its replacement. By default, the token itself authenticates the request. */
const rotate = (server: Server, token: string, grace_seconds = 0, caller = token): Promise<string> =>
  server.call("POST", `/users/tokens/rotate/${prefixOf(token)}`, caller, { grace_seconds });

const statuses = (server: Server, tokens: string[]): Promise<number[]> =>
  Promise.all(tokens.map((token) => checkScope(server, token, SCOPE)));

withAndWithoutScripting(() => {
  test("Revoke includes replacements issued while the dialog is open", async ({ server, admin, adminToken }) => {
    for (const onTokenPage of [false, true]) {
      const token = await createSelfRotating(server, adminToken, "Runner");
      await admin.open(onTokenPage ? `/account/tokens/${prefixOf(token)}` : "/account");
      await admin.press("Revoke Runner");
      const second = await rotate(server, token);
      const third = await rotate(server, second, 3600);
      expect(await statuses(server, [second, third])).toEqual([200, 200]);
      await admin.press("Revoke token");
      await expect(admin.flash).toHaveText("Revoked 1 token.");
      expect(await statuses(server, [token, second, third])).toEqual([401, 401, 401]);
      await expect(admin.row("Runner")).toHaveCount(0);
    }
  });

  test("Revoke includes a child created while the dialog is open", async ({ server, admin, adminToken }) => {
    for (const page of ["/account", "/admin/tokens"]) {
      const token = await createSelfRotating(server, adminToken, "Runner");
      await admin.open(page);
      await admin.press("Revoke Runner");
      const child = await server.createToken(token, { scopes: ["apps:read"] });
      await admin.press("Revoke token");
      await expect(admin.flash).toContainText(", and 1 other token created with it.");
      expect(await statuses(server, [token, child])).toEqual([401, 401]);
    }
  });

  test("an admin's revoke dialog lists child tokens and includes them by default", async ({ server, admin }) => {
    await server.addUser(MEMBER);
    const member = await server.signIn(MEMBER);
    for (const keepsChild of [false, true]) {
      const token = await createSelfRotating(server, member, "Found");
      const child = await server.createToken(token, { label: "Child", scopes: ["apps:read"] });
      await admin.open("/admin/tokens");
      await admin.press("Revoke Found");
      await expect(admin.dialog).toContainText(`${prefixOf(child)}… Child`);
      await expect(admin.field("Also revoke that token")).toBeChecked();
      await admin.expectAccessible();
      if (keepsChild) await admin.field("Also revoke that token").uncheck();
      await admin.press("Revoke token");
      expect(await statuses(server, [token, child])).toEqual([401, keepsChild ? 200 : 401]);
    }
  });

  test("Revoke on a stale page lists and revokes the replacement", async ({ server, admin, adminToken }) => {
    for (const onTokenPage of [false, true]) {
      const token = await createSelfRotating(server, adminToken, "Runner");
      await admin.open(onTokenPage ? `/account/tokens/${prefixOf(token)}` : "/account");
      const replacement = await rotate(server, token);
      await admin.press("Revoke Runner");
      await expect(admin.dialog).toContainText("also revokes its replacement");
      await expect(admin.dialog).toContainText(prefixOf(replacement));
      await admin.press("Revoke token");
      expect(await statuses(server, [replacement])).toEqual([401]);
    }
  });

  test("a leak banner revokes a token's replacement in one click", async ({ server, admin, adminToken }) => {
    const leaked = await createSelfRotating(server, adminToken, "Laptop");
    const other = await createSelfRotating(server, adminToken, "Desktop");
    const replacement = await rotate(server, leaked, 0, adminToken);
    const otherReplacement = await rotate(server, other, 0, adminToken);
    for (const token of [leaked, other]) await server.call("POST", "/tokens/leaked", undefined, { token });
    await admin.open("/account");
    const banner = admin.page.locator("#leaks > *").filter({ hasText: "Laptop" });
    await expect(banner).toContainText(`Its replacement ${prefixOf(replacement)}… still works.`);
    await admin.expectAccessible();

    const child = await server.createToken(replacement, { scopes: ["apps:read"] });
    const latest = await rotate(server, replacement);
    await admin.press("Revoke replacement", banner);
    expect(await statuses(server, [latest, child, otherReplacement])).toEqual([401, 401, 200]);
    await expect(banner).toContainText("It has been revoked.");
    await expect(admin.control("Revoke replacement", banner)).toHaveCount(0);
  });
});

test("children of a self-revoked replacement can still be revoked", async ({ server, admin, adminToken }) => {
  const createOrphan = async (token: string): Promise<string> => {
    const replacement = await rotate(server, token, 0, adminToken);
    const child = await server.createToken(replacement, { scopes: ["apps:read"] });
    await server.call("DELETE", `/users/tokens/delete/${prefixOf(replacement)}`, replacement);
    return child;
  };
  const leaked = await createSelfRotating(server, adminToken, "Laptop");
  const leakedOrphan = await createOrphan(leaked);
  await server.call("POST", "/tokens/leaked", undefined, { token: leaked });
  const listed = await createSelfRotating(server, adminToken, "Runner");
  await admin.open("/account");
  const listedOrphan = await createOrphan(listed);
  expect(await statuses(server, [leakedOrphan, listedOrphan])).toEqual([200, 200]);

  await admin.press("Revoke Runner");
  await expect(admin.dialog).toContainText(prefixOf(listedOrphan));
  await expect(admin.field("Also revoke that token")).toBeChecked();
  await admin.press("Revoke token");
  const banner = admin.page.locator("#leaks > *");
  await expect(banner).toContainText("Tokens created by its replacement still work.");
  await admin.press("Revoke those tokens", banner);
  expect(await statuses(server, [leakedOrphan, listedOrphan])).toEqual([401, 401]);
  await expect(admin.control("Revoke those tokens", banner)).toHaveCount(0);
});

test("Revoke selected also revokes each token's replacement", async ({ server, admin, adminToken }) => {
  const tokens: string[] = [];
  for (const label of ["One", "Two", "Kept"]) tokens.push(await createSelfRotating(server, adminToken, label));
  await admin.open("/account");
  for (const label of ["One", "Two"]) await admin.field(`Select ${label}`).check();
  await admin.press("Revoke selected");
  const replacements = await Promise.all(tokens.map((token) => rotate(server, token)));
  await admin.press("Revoke tokens");
  expect(await statuses(server, replacements)).toEqual([401, 401, 200]);
});

test("an admin's Revoke also revokes the replacement of another user's token", async ({ server, admin }) => {
  await server.addUser(MEMBER);
  const token = await createSelfRotating(server, await server.signIn(MEMBER), "Found");
  await admin.open("/admin/tokens");
  await admin.press("Revoke Found");
  const replacement = await rotate(server, token);
  expect(await statuses(server, [replacement])).toEqual([200]);
  await admin.press("Revoke token");
  expect(await statuses(server, [replacement])).toEqual([401]);
});
