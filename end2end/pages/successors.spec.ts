import type { Server } from "../support/server.ts";
import { check } from "./support/backstage.ts";
import { expect, MEMBER, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { prefixOf } from "./support/visitor.ts";

const SCOPE = "apps:read:u/member/a";

const rotatesItself = (server: Server, owner: string, label: string): Promise<string> =>
  server.createToken(owner, { label, scopes: ["apps:read", "users:write"], self_rotate: true });

/** By default the token rotates itself. */
const rotate = (server: Server, token: string, grace_seconds = 0, caller = token): Promise<string> =>
  server.call("POST", `/users/tokens/rotate/${prefixOf(token)}`, caller, { grace_seconds });

const statuses = (server: Server, tokens: string[]): Promise<number[]> =>
  Promise.all(tokens.map((token) => check(server, token, SCOPE)));

withAndWithoutScripting(() => {
  test("Revoke ends a token that rotates itself while the dialog is open", async ({ server, admin, adminToken }) => {
    for (const ownPage of [false, true]) {
      const token = await rotatesItself(server, adminToken, "Runner");
      await admin.open(ownPage ? `/account/tokens/${prefixOf(token)}` : "/account");
      await admin.press("Revoke Runner");
      const second = await rotate(server, token);
      const third = await rotate(server, second, 3600);
      expect(await statuses(server, [second, third])).toEqual([200, 200]);
      await admin.press("Revoke token");
      await expect(admin.notice).toHaveText("Revoked 1 token.");
      expect(await statuses(server, [token, second, third])).toEqual([401, 401, 401]);
      await expect(admin.row("Runner")).toHaveCount(0);
    }
  });

  test("Revoke ends a token that is created while the dialog is open", async ({ server, admin, adminToken }) => {
    for (const page of ["/account", "/admin/tokens"]) {
      const token = await rotatesItself(server, adminToken, "Runner");
      await admin.open(page);
      await admin.press("Revoke Runner");
      const child = await server.createToken(token, { scopes: ["apps:read"] });
      await admin.press("Revoke token");
      await expect(admin.notice).toContainText(", and 1 other token created with it.");
      expect(await statuses(server, [token, child])).toEqual([401, 401]);
    }
  });

  test("an admin's dialog lists what a member's token created, with the box ticked", async ({ server, admin }) => {
    await server.addUser(MEMBER);
    const member = await server.signIn(MEMBER);
    for (const keeps of [false, true]) {
      const token = await rotatesItself(server, member, "Found");
      const child = await server.createToken(token, { label: "Child", scopes: ["apps:read"] });
      await admin.open("/admin/tokens");
      await admin.press("Revoke Found");
      await expect(admin.dialog).toContainText(`${prefixOf(child)}… Child`);
      await expect(admin.field("Also revoke the tokens that it made")).toBeChecked();
      await admin.expectAccessible();
      if (keeps) await admin.field("Also revoke the tokens that it made").uncheck();
      await admin.press("Revoke token");
      expect(await statuses(server, [token, child])).toEqual([401, keeps ? 200 : 401]);
    }
  });

  test("Revoke on a page that a rotation has outdated names the successor", async ({ server, admin, adminToken }) => {
    for (const ownPage of [false, true]) {
      const token = await rotatesItself(server, adminToken, "Runner");
      await admin.open(ownPage ? `/account/tokens/${prefixOf(token)}` : "/account");
      const successor = await rotate(server, token);
      await admin.press("Revoke Runner");
      await expect(admin.dialog).toContainText("Rotation has made this successor, which is revoked too");
      await expect(admin.dialog).toContainText(prefixOf(successor));
      await admin.press("Revoke token");
      expect(await statuses(server, [successor])).toEqual([401]);
    }
  });

  test("a leak notice ends a rotated token's successor in one click", async ({ server, admin, adminToken }) => {
    const [leaked, other] = [
      await rotatesItself(server, adminToken, "Laptop"),
      await rotatesItself(server, adminToken, "Desktop"),
    ];
    const [successor, spared] = [
      await rotate(server, leaked, 0, adminToken),
      await rotate(server, other, 0, adminToken),
    ];
    for (const token of [leaked, other]) await server.call("POST", "/tokens/leaked", undefined, { token });
    await admin.open("/account");
    const notice = admin.page.locator("#leaks > *").filter({ hasText: "Laptop" });
    await expect(notice).toContainText(`Its successor ${prefixOf(successor)}… still works.`);
    await admin.expectAccessible();

    const made = await server.createToken(successor, { scopes: ["apps:read"] });
    const latest = await rotate(server, successor);
    await admin.press("Revoke successor", notice);
    expect(await statuses(server, [latest, made, spared])).toEqual([401, 401, 200]);
    await expect(notice).toContainText("It has been revoked.");
    await expect(admin.control("Revoke successor", notice)).toHaveCount(0);
  });
});

test("a successor that revokes itself does not hide what it made", async ({ server, admin, adminToken }) => {
  const vanish = async (token: string): Promise<string> => {
    const successor = await rotate(server, token, 0, adminToken);
    const made = await server.createToken(successor, { scopes: ["apps:read"] });
    await server.call("DELETE", `/users/tokens/delete/${prefixOf(successor)}`, successor);
    return made;
  };
  const leaked = await rotatesItself(server, adminToken, "Laptop");
  const madeByLeaked = await vanish(leaked);
  await server.call("POST", "/tokens/leaked", undefined, { token: leaked });
  const listed = await rotatesItself(server, adminToken, "Runner");
  await admin.open("/account");
  const madeByListed = await vanish(listed);
  expect(await statuses(server, [madeByLeaked, madeByListed])).toEqual([200, 200]);

  await admin.press("Revoke Runner");
  await expect(admin.dialog).toContainText(prefixOf(madeByListed));
  await expect(admin.field("Revoke that too")).toBeChecked();
  await admin.press("Revoke token");
  const notice = admin.page.locator("#leaks > *");
  await expect(notice).toContainText("Tokens that its successor made still work.");
  await admin.press("Revoke them", notice);
  expect(await statuses(server, [madeByLeaked, madeByListed])).toEqual([401, 401]);
  await expect(admin.control("Revoke them", notice)).toHaveCount(0);
});

test("Revoke selected ends the successors of every token", async ({ server, admin, adminToken }) => {
  const tokens: string[] = [];
  for (const label of ["One", "Two", "Kept"]) tokens.push(await rotatesItself(server, adminToken, label));
  await admin.open("/account");
  for (const label of ["One", "Two"]) await admin.field(`Select ${label}`).check();
  await admin.press("Revoke selected");
  const successors = await Promise.all(tokens.map((token) => rotate(server, token)));
  await admin.press("Revoke tokens");
  expect(await statuses(server, successors)).toEqual([401, 401, 200]);
});

test("an admin's Revoke ends the successor of anyone's token", async ({ server, admin }) => {
  await server.addUser(MEMBER);
  const token = await rotatesItself(server, await server.signIn(MEMBER), "Found");
  await admin.open("/admin/tokens");
  await admin.press("Revoke Found");
  const successor = await rotate(server, token);
  expect(await statuses(server, [successor])).toEqual([200]);
  await admin.press("Revoke token");
  expect(await statuses(server, [successor])).toEqual([401]);
});
