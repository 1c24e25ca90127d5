import { expect, MEMBER, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { backdate, checkScope, DAY, fromNow, listTokens, runCurl, setPermissions } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { prefixOf, TOKEN, tokenPage, type Visitor } from "./support/visitor.ts";

async function expectResult(visitor: Visitor, request: string, result: RegExp): Promise<void> {
  await visitor.fill({ "Scope, or method and URL": request });
  await visitor.press("Test");
  await expect(visitor.card("Test this token").getByRole("alert")).toHaveText(result);
}

withAndWithoutScripting(() => {
  test("a token shows its usage, and can be narrowed and edited", async ({ server, admin, adminToken }) => {
    const { page } = admin;
    const token = await server.createToken(adminToken, { label: "Build" });
    await admin.open(tokenPage(token));
    await expect(admin.card("Usage")).toContainText("Not used yet");
    await expect(admin.card("Narrow to the scopes in use")).toHaveCount(0);
    for (const name of ["a", "b", "c", "d"]) await checkScope(server, token, `scripts:read:f/production/${name}`);

    await admin.open(tokenPage(token));
    await expect(admin.card("Narrow to the scopes in use")).toContainText("based on 4 allowed requests over 1 day");
    await expect(admin.definition("Removed")).toHaveText("Full access");
    await expect(admin.definition("Kept")).toHaveText("scripts:read:f/production/*");
    await admin.press("Narrow token");
    await expect(admin.card("Narrow to the scopes in use")).toContainText("This token uses all of its scopes.");
    expect(await checkScope(server, token, "flows:read:f/production/release")).toBe(403);
    await expectResult(admin, "flows:read:f/production/release", /^Denied\..*which the token lacks/);

    await admin.open(tokenPage(token));
    await expect(page.getByRole("img", { name: "Requests in the last 30 days: 4 allowed, 1 denied" })).toBeVisible();
    await expect(admin.definition("Last IP address")).toHaveText("127.0.0.1");
    await expect(admin.definition("Why requests were denied")).toHaveText(
      /missing a scope.*flows:read:f\/production\/release$/,
    );

    const selector = new ScopeSelector(admin);
    await selector.expectPaths("scripts:read", ["f/production/*"]);
    await selector.checkbox("scripts:read").uncheck();
    await admin.press("Save scopes");
    await expect(admin.card("Label and scopes").getByRole("alert")).toContainText("Select at least one scope");
    await selector.pick("Flows", "flows:read", "f/production/*");
    await admin.press("Save scopes");
    await expect(admin.card("Access").getByRole("listitem")).toHaveText(["flows:read:f/production/*"]);
    expect(await checkScope(server, token, "flows:read:f/production/release")).toBe(200);
    expect(await checkScope(server, token, "scripts:read:f/production/a")).toBe(403);

    await admin.fill({ Label: "Release" });
    await admin.press("Save label");
    await expect(admin.title).toHaveText("Release");
    await expect(page).toHaveTitle("Release · Scopekey");
  });

  test("a token's limits can be edited and removed", async ({ server, admin, adminToken }) => {
    const expiration = fromNow(3 * DAY);
    const token = await server.createToken(adminToken, { expiration, rate_limit: { requests: 50, seconds: 300 } });
    const load = async () => (await listTokens(server, adminToken))[0];
    const before = await load();
    await admin.open(tokenPage(token));
    await admin.field("Read-only").check();
    await admin.fill({ "Allowed IP addresses": "127.0.0.1, office" });
    await admin.press("Save limits");
    await admin.expectFieldError("Allowed IP addresses", /"office" is not an IP address/);
    expect(await load()).toEqual(before);
    await admin.fill({ "Allowed IP addresses": "127.0.0.1" });
    await admin.press("Save limits");
    await expect(admin.flash).toHaveText("Limits saved.");
    expect(await load()).toEqual({ ...before, read_only: true, allowed_ips: ["127.0.0.1"] });
    await expect(admin.definition("Allowed IP addresses")).toHaveText("127.0.0.1");
    expect(await checkScope(server, token, "scripts:write")).toBe(403);

    await admin.choose("Expires", "30 days");
    await admin.press("Save limits");
    expect(Date.parse((await load()).expiration ?? "")).toBeGreaterThan(Date.now() + 29 * DAY);

    await admin.choose("Expires", "No expiry");
    await admin.field("Read-only").uncheck();
    await admin.fill({ "Allowed IP addresses": "", "Rate limit": "" });
    await admin.press("Save limits");
    for (const limit of ["expiration", "allowed_ips", "rate_limit"]) expect(await load()).not.toHaveProperty(limit);
    expect(await checkScope(server, token, "scripts:write")).toBe(200);
  });

  test("after a rotation, the owner can revoke only the old secret", async ({ server, admin, adminToken }) => {
    const old = await server.createToken(adminToken, { label: "Build" });
    const current = await server.call("POST", `/users/tokens/rotate/${prefixOf(old)}`, adminToken, {
      grace_seconds: 3600,
    });
    await admin.open("/account");
    await admin.press("Revoke Build", admin.row("Old secret"));
    await admin.press("Revoke only the old secret");
    await expect(admin.row("Build")).toHaveText([new RegExp(prefixOf(current))]);
    expect(await Promise.all([old, current].map((token) => checkScope(server, token, "apps:read")))).toEqual([
      401, 200,
    ]);
  });

  test("a denial is explained by its real cause", async ({ server, admin, adminToken }) => {
    for (const [limits, reason] of [
      [{ read_only: true }, "The token is read-only."],
      [{ allowed_ips: ["192.0.2.1"] }, "The request came from an IP address that is not allowed."],
    ] as const) {
      const token = await server.createToken(adminToken, limits);
      expect(await checkScope(server, token, "scripts:write")).toBe(403);
      await admin.open(tokenPage(token));
      await expect(admin.definition("Why requests were denied")).toHaveText(reason);
      await admin.open("/");
      await expect(admin.row(prefixOf(token)).locator("[data-label=Reason]")).toHaveText(reason);
    }
  });

  test("an expired token offers no edits", async ({ server, admin, adminToken }) => {
    const token = await server.createToken(adminToken, { label: "Old", expiration: fromNow(DAY) });
    await backdate(server, token, 2 * DAY);
    await admin.open(tokenPage(token));
    await expect(admin.page.getByText("This token has expired")).toBeVisible();
    await expect(admin.control(/^(Save|Rotate|Narrow)/)).toHaveCount(0);
  });

  test("a token can be rotated with or without a grace period", async ({ server, admin, adminToken }) => {
    const first = await server.createToken(adminToken, { label: "Build", scopes: ["apps:read"] });
    const rotate = async (token: string, grace: string): Promise<string> => {
      await admin.open(tokenPage(token));
      await admin.press("Rotate Build");
      await admin.choose("The old secret", grace);
      await admin.press("Rotate token");
      expect((await runCurl(await admin.readSecret("Try it"))).status).toBe(200);
      return admin.readSecret();
    };
    const second = await rotate(first, "Keeps working for 1 hour");
    await admin.page.reload();
    expect(await admin.page.content()).not.toMatch(TOKEN);
    expect(await listTokens(server, adminToken)).toHaveLength(2);
    await expect(admin.row(prefixOf(first)).first()).toContainText("Old secret");

    const third = await rotate(second, "Stops working immediately");
    expect(await Promise.all([first, second, third].map((token) => checkScope(server, token, "apps:read")))).toEqual([
      200, 401, 200,
    ]);
    await admin.open(tokenPage(third));
    await expect(admin.card("Access").getByRole("listitem")).toHaveText(["apps:read"]);
    await expect(admin.card("Usage"), "the history carries over").toContainText("4 allowed");

    await admin.open(tokenPage(first));
    await expect(admin.control("Rotate Build")).toHaveCount(0);
    await admin.press("Revoke Build");
    await expect(admin.dialog.getByRole("listitem"), "the replacement is listed").toContainText([
      prefixOf(first),
      prefixOf(third),
    ]);
    await admin.press("Revoke token");
    await expect(admin.title).toHaveText("Account settings");
    expect(await Promise.all([first, third].map((token) => checkScope(server, token, "apps:read")))).toEqual([
      401, 401,
    ]);
  });
});

test("a narrowing proposal is rejected if newer usage has changed it", async ({ server, admin, adminToken }) => {
  const token = await server.createToken(adminToken);
  await checkScope(server, token, "apps:read:f/a/b");
  await admin.open(tokenPage(token));
  await checkScope(server, token, "audit:read");
  await admin.press("Narrow token");
  await expect(admin.page.getByRole("alert")).toContainText("Review the new proposal");
  await expect(admin.definition("Kept").getByRole("listitem")).toHaveText(["apps:read:f/a/b", "audit:read"]);
  expect((await listTokens(server, adminToken))[0]).not.toHaveProperty("scopes");
});

test("the tester explains why a request is allowed or denied", async ({ server, member, adminToken }) => {
  const memberToken = await server.signIn(MEMBER);
  await setPermissions(server, adminToken, ["scripts:write:f/production/*"]);
  const limits = { scopes: ["scripts:read", "flows:read"], workspace_id: "main", allowed_ips: ["192.0.2.0/24"] };
  const token = await server.createToken(memberToken, limits);
  await member.open(tokenPage(token));
  await expectResult(
    member,
    "scripts:read:f/production/a",
    /^Allowed\. The token has the scope scripts:read.*only from 192/,
  );
  await expectResult(
    member,
    "GET /api/w/main/scripts/get/p/f/production/a",
    /^Allowed.*needs scripts:read:f\/production\/a$/,
  );
  await expectResult(member, "post /api/w/main/scripts/delete/p/f/production/a", /^Denied.*which the token lacks/);
  await expectResult(member, "flows:read:f/production/a", /^Denied.*the owner's permissions lack/);
  await expectResult(member, `${server.url}/api/w/staging/scripts/list`, /^Denied.*only in the workspace main/);
  await member.fill({ "From IP address": "198.51.100.1" });
  await expectResult(member, "scripts:read:f/production/a", /^Denied.*from the IP address 198\.51\.100\.1/);
  await member.fill({ "Scope, or method and URL": "script:read" });
  await member.press("Test");
  await member.expectFieldError("Scope, or method and URL", /Did you mean "scripts:read"/);
  await member.open(tokenPage(token));
  await expect(member.card("Usage"), "tests do not count as usage").toContainText("Not used yet");

  const expired = await server.createToken(memberToken, { expiration: fromNow(DAY) });
  await backdate(server, expired, 2 * DAY);
  await member.open(tokenPage(expired));
  await expectResult(member, "scripts:read:f/production/a", /^Denied\. The token has expired/);

  const adminsToken = await server.createToken(adminToken);
  await member.expectStatus(404, () => member.open(tokenPage(adminsToken)));
  await expect(member.title).toHaveText("Not found");
});
