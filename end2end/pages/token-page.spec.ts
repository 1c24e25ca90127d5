import { age, check, DAY, fromNow, listTokens, paste, setPermissions } from "./support/backstage.ts";
import { expect, MEMBER, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { Selector } from "./support/selector.ts";
import { prefixOf, TOKEN, type Visitor } from "./support/visitor.ts";

const pageOf = (token: string): string => `/account/tokens/${prefixOf(token)}`;

async function expectVerdict(visitor: Visitor, request: string, verdict: RegExp): Promise<void> {
  await visitor.fill({ "Scope, or method and URL": request });
  await visitor.press("Test");
  await expect(visitor.card("Test this token").getByRole("alert")).toHaveText(verdict);
}

withAndWithoutScripting(() => {
  test("a token's use is charted, it is narrowed to that, and then edited", async ({ server, admin, adminToken }) => {
    const { page } = admin;
    const token = await server.createToken(adminToken, { label: "Build" });
    await admin.open(pageOf(token));
    await expect(admin.card("Use")).toContainText("Not used yet");
    await expect(admin.card("Narrow to what it uses")).toHaveCount(0);
    for (const name of ["a", "b", "c", "d"]) await check(server, token, `scripts:read:f/production/${name}`);

    await admin.open(pageOf(token));
    await expect(admin.card("Narrow to what it uses")).toContainText("From 4 allowed requests since");
    await expect(admin.fact("Removed")).toHaveText("Full access");
    await expect(admin.fact("Kept")).toHaveText("scripts:read:f/production/*");
    await admin.press("Narrow token");
    await expect(admin.card("Narrow to what it uses")).toContainText("It has no more than it uses.");
    expect(await check(server, token, "flows:read:f/production/release")).toBe(403);
    await expectVerdict(admin, "flows:read:f/production/release", /^Denied\..*which the token lacks/);

    await admin.open(pageOf(token));
    await expect(page.getByRole("img", { name: "Requests in the last 30 days: 4 allowed, 1 denied" })).toBeVisible();
    await expect(admin.fact("Last address")).toHaveText("127.0.0.1");
    await expect(admin.fact("Scopes it lacked")).toHaveText("flows:read:f/production/release");

    const selector = new Selector(admin);
    await selector.expectPaths("scripts:read", ["f/production/*"]);
    await selector.box("scripts:read").uncheck();
    await admin.press("Save scopes");
    await expect(admin.card("Edit").getByRole("alert")).toContainText("Pick at least one scope");
    await selector.pick("Flows", "flows:read", "f/production/*");
    await admin.press("Save scopes");
    await expect(admin.card("What it may do").getByRole("listitem")).toHaveText(["flows:read:f/production/*"]);
    expect(await check(server, token, "flows:read:f/production/release")).toBe(200);
    expect(await check(server, token, "scripts:read:f/production/a")).toBe(403);

    await admin.fill({ Label: "Release" });
    await admin.press("Save label");
    await expect(admin.title).toHaveText("Release");
    await expect(page).toHaveTitle("Release · Scopekey");
  });

  test("a token's limits are edited, and lifted again", async ({ server, admin, adminToken }) => {
    const expiration = fromNow(3 * DAY);
    const token = await server.createToken(adminToken, { expiration, rate_limit: { requests: 50, seconds: 300 } });
    const stored = async () => (await listTokens(server, adminToken))[0];
    const before = await stored();
    await admin.open(pageOf(token));
    await admin.field("Read-only").check();
    await admin.fill({ "Allowed addresses": "127.0.0.1, office" });
    await admin.press("Save limits");
    await admin.expectRefused("Allowed addresses", /"office" is not an address/);
    expect(await stored()).toEqual(before);
    await admin.fill({ "Allowed addresses": "127.0.0.1" });
    await admin.press("Save limits");
    await expect(admin.notice).toHaveText("Limits saved.");
    expect(await stored()).toEqual({ ...before, read_only: true, allowed_ips: ["127.0.0.1"] });
    await expect(admin.fact("Addresses")).toHaveText("127.0.0.1");
    expect(await check(server, token, "scripts:write")).toBe(403);

    await admin.choose("Expires", "30 days");
    await admin.press("Save limits");
    expect(Date.parse((await stored()).expiration ?? "")).toBeGreaterThan(Date.now() + 29 * DAY);

    await admin.choose("Expires", "No expiry");
    await admin.field("Read-only").uncheck();
    await admin.fill({ "Allowed addresses": "", "Rate limit": "" });
    await admin.press("Save limits");
    for (const lifted of ["expiration", "allowed_ips", "rate_limit"]) expect(await stored()).not.toHaveProperty(lifted);
    expect(await check(server, token, "scripts:write")).toBe(200);
  });

  test("a token is rotated, with a grace period and without", async ({ server, admin, adminToken }) => {
    const first = await server.createToken(adminToken, { label: "Build", scopes: ["apps:read"] });
    const rotate = async (token: string, grace: string): Promise<string> => {
      await admin.open(pageOf(token));
      await admin.press("Rotate Build");
      await admin.choose("The old secret", grace);
      await admin.press("Rotate token");
      expect((await paste(await admin.revealed("Try it"))).status).toBe(200);
      return admin.revealed();
    };
    const second = await rotate(first, "Works for 1 hour");
    await admin.page.reload();
    expect(await admin.page.content()).not.toMatch(TOKEN);
    expect(await listTokens(server, adminToken)).toHaveLength(2);
    await expect(admin.row(prefixOf(first)).first()).toContainText("Rotated");

    const third = await rotate(second, "Stops at once");
    expect(await Promise.all([first, second, third].map((token) => check(server, token, "apps:read")))).toEqual([
      200, 401, 200,
    ]);
    await admin.open(pageOf(third));
    await expect(admin.card("What it may do").getByRole("listitem")).toHaveText(["apps:read"]);
    await expect(admin.card("Use"), "the history carries over").toContainText("4 allowed");

    await admin.open(pageOf(first));
    await expect(admin.control("Rotate Build")).toHaveCount(0);
    await admin.press("Revoke Build");
    await expect(admin.dialog.getByRole("listitem"), "its successor is named").toContainText([
      prefixOf(first),
      prefixOf(third),
    ]);
    await admin.press("Revoke token");
    await expect(admin.title).toHaveText("Account settings");
    expect(await Promise.all([first, third].map((token) => check(server, token, "apps:read")))).toEqual([401, 401]);
  });
});

test("a proposal that use has overtaken is not applied", async ({ server, admin, adminToken }) => {
  const token = await server.createToken(adminToken);
  await check(server, token, "apps:read:f/a/b");
  await admin.open(pageOf(token));
  await check(server, token, "audit:read");
  await admin.press("Narrow token");
  await expect(admin.page.getByRole("alert")).toContainText("Look at the new proposal first");
  await expect(admin.fact("Kept").getByRole("listitem")).toHaveText(["apps:read:f/a/b", "audit:read"]);
  expect((await listTokens(server, adminToken))[0]).not.toHaveProperty("scopes");
});

test("the tester names what stands in the way", async ({ server, member, adminToken }) => {
  const memberToken = await server.signIn(MEMBER);
  await setPermissions(server, adminToken, ["scripts:write:f/production/*"]);
  const limits = { scopes: ["scripts:read", "flows:read"], workspace_id: "main", allowed_ips: ["192.0.2.0/24"] };
  const token = await server.createToken(memberToken, limits);
  await member.open(pageOf(token));
  await expectVerdict(
    member,
    "scripts:read:f/production/a",
    /^Allowed\. The scope scripts:read matches.*only from 192/,
  );
  await expectVerdict(
    member,
    "GET /api/w/main/scripts/get/p/f/production/a",
    /^Allowed.*needs scripts:read:f\/production\/a$/,
  );
  await expectVerdict(member, "post /api/w/main/scripts/delete/p/f/production/a", /^Denied.*which the token lacks/);
  await expectVerdict(member, "flows:read:f/production/a", /^Denied.*the owner's permissions lack/);
  await expectVerdict(member, `${server.url}/api/w/staging/scripts/list`, /^Denied.*only in the workspace main/);
  await member.fill({ "From the address": "198.51.100.1" });
  await expectVerdict(member, "scripts:read:f/production/a", /^Denied.*from the address 198\.51\.100\.1/);
  await member.fill({ "Scope, or method and URL": "script:read" });
  await member.press("Test");
  await member.expectRefused("Scope, or method and URL", /Did you mean "scripts:read"/);
  await member.open(pageOf(token));
  await expect(member.card("Use"), "tests are not use").toContainText("Not used yet");

  const expired = await server.createToken(memberToken, { expiration: fromNow(DAY) });
  await age(server, expired, 2 * DAY);
  await member.open(pageOf(expired));
  await expectVerdict(member, "scripts:read:f/production/a", /^Denied\. The token has expired/);

  const others = await server.createToken(adminToken);
  await member.getsStatus(404, () => member.open(pageOf(others)));
  await expect(member.title).toHaveText("Not found");
});
