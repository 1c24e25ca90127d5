import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, DAY, fromNow, type ListedToken, listTokens } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { prefixOf, type Visitor } from "./support/visitor.ts";

const NEXT_YEAR = new Date().getUTCFullYear() + 1;
const LIMITS = {
  workspace_id: "main",
  read_only: true,
  allowed_ips: ["127.0.0.0/8", "2001:db8::1"],
  rate_limit: { requests: 50, seconds: 300 },
  self_rotate: true,
};

const lifetimeDays = ({ created_at, expiration = "" }: ListedToken): number =>
  Math.round((Date.parse(expiration) - Date.parse(created_at)) / DAY);

async function copyLink(visitor: Visitor): Promise<string> {
  await visitor.press("Copy link to this form");
  const link = await visitor
    .card("Create a token")
    .getByText(/^http:.*\/account/)
    .innerText();
  if (visitor.scripting) {
    await expect(visitor.control("Copied")).toBeVisible();
    await visitor.page.context().grantPermissions(["clipboard-read"]);
    expect(await visitor.page.evaluate(() => navigator.clipboard.readText())).toBe(link);
  }
  return link;
}

test.use({ timezoneId: "America/St_Johns", locale: "en-GB" });

withAndWithoutScripting(() => {
  test("a link prefills the form, even across signing in, without creating a token", async ({
    server,
    visitor,
    adminAccount,
    adminToken,
  }) => {
    const selector = new ScopeSelector(visitor);
    await visitor.open("/account?label=CI&scope=scripts:read:f/a/*&scope=flows:read&scope=apps:read&expires=30d");
    await visitor.signIn(adminAccount, "a wrong password");
    await visitor.signIn(adminAccount);
    await expect(visitor.page.getByText("A link has filled in this form")).toBeVisible();
    await expect(visitor.field("Label")).toHaveValue("CI");
    await expect(selector.checkbox("apps:read"), "More is open").toBeChecked();
    await selector.expectPaths("scripts:read", ["f/a/*"]);
    await expect(visitor.summary).toHaveText(
      /^This token can read all apps and flows, and read scripts in the folder f\/a\. It expires on .*20\d\d/,
    );
    await visitor.expectAccessible();
    expect(await listTokens(server, adminToken)).toEqual([]);

    await visitor.page.context().clearCookies();
    await visitor.press("New token");
    await visitor.signIn(adminAccount);
    await expect(visitor.field("Label"), "the form survives an ended session").toHaveValue("CI");

    await visitor.press("New token");
    const [created] = await listTokens(server, adminToken);
    await expect(visitor.definition("Label")).toHaveText("CI");
    await expect(visitor.definition("Scopes").getByRole("listitem")).toHaveText(created.scopes ?? []);
    await expect(visitor.definition("Expires").locator("time")).toHaveAttribute("datetime", created.expiration ?? "");
    expect([created.scopes, lifetimeDays(created)]).toEqual([["apps:read", "flows:read", "scripts:read:f/a/*"], 30]);
    await visitor.takeSecret();
    await expect(visitor.field("Label")).toHaveValue("");
    expect(new URL(visitor.page.url()).search).toBe("");
  });

  test("an invalid link shows an error and cannot create a token", async ({ server, admin, adminToken }) => {
    test.slow();
    const secret = await server.createToken(adminToken);
    for (const [query, message] of [
      ["scope=scirpts:read", /Did you mean "scripts:read"/],
      ["scope=flows:read&scope=scripts:read:f/a*", /must be the whole path/],
      ["scope=", /\(empty\)/],
      ["scope=flows:read&scope=,", /Invalid scope/],
      ["scope=flows:read;", /Invalid scope/],
      ["scope=flows:read:f/a%00", /Invalid scope/],
      ["scope=%22flows:read%22", /Invalid scope/],
      ["scope=flows:read+scripts:write", /Invalid scope/],
      [`scope=scripts:read:${secret}`, /cannot contain a token|Invalid scope/],
      ["scopes=flows:read", /does not recognize.*"scopes=flows:read"|Select at least one scope/],
      ["expires=soon", /"soon" is not a time/],
      ["expires=2020-01-01", /in the past/],
      ["expires=1d&expires=never", /is not a time/],
      ["workspace=elsewhere", /You have no workspace "elsewhere"/],
      ["allowed_ip=", /is not an IP address/],
      ["rate_limit=lots", /whole number/],
      ["rate_limit=100", /whole number/],
      ["read_only=flase", /"read_only=flase"|Select at least one scope/],
      [secret, /does not recognize|Select at least one scope/],
    ] as const) {
      const error = admin.card("Create a token").getByText(message).filter({ visible: true }).first();
      await admin.open(`/account?label=CI&${query}`);
      await expect(error, query).toBeVisible();
      expect(await admin.page.content()).not.toContain(secret);
      for (let presses = 0; presses < 2; presses++) {
        await admin.press("New token");
        await expect(admin.dialog, query).toBeHidden();
        await expect(error, query).toBeVisible();
      }
    }
    expect(await listTokens(server, adminToken)).toHaveLength(1);

    await admin.open("/account?scope=flows:read&scope=scirpts:read");
    await new ScopeSelector(admin).paste("scripts:read");
    await admin.press("New token");
    expect((await listTokens(server, adminToken))[0].scopes).toEqual(["flows:read", "scripts:read"]);
  });

  test("a copied link restores every field of the form", async ({ server, admin, adminToken }) => {
    const selector = new ScopeSelector(admin);
    const label = "A & B = 100% #é+";
    await admin.open("/account?rate_limit=50/5m");
    await admin.choose("Expires", "Custom…");
    await admin.choose("Workspace", "main");
    await admin.fill({
      Label: label,
      "Date and time": `${NEXT_YEAR}-12-15T12:00`,
      "Allowed IP addresses": LIMITS.allowed_ips.join(" "),
    });
    await admin.field("Read-only").check();
    await admin.field("Can rotate itself").check();
    await selector.toggle.check();
    await selector.pick("Scripts", "scripts:read", "f/a&b/*, u/c/d");
    const link = await copyLink(admin);
    await expect(admin.field("Label"), "the form is unchanged").toHaveValue(label);
    expect(await listTokens(server, adminToken)).toEqual([]);

    await admin.open(link);
    await admin.press("New token");
    expect((await listTokens(server, adminToken))[0]).toMatchObject({
      ...LIMITS,
      label,
      scopes: ["scripts:read:f/a&b/*,u/c/d"],
      expiration: `${NEXT_YEAR}-12-15T${admin.scripting ? "15:30" : "12:00"}:00Z`,
    });

    await admin.open("/account");
    await selector.toggle.check();
    await admin.open(await copyLink(admin));
    await admin.press("New token");
    expect(await listTokens(server, adminToken), "an empty selection is not full access").toHaveLength(1);
  });

  test("Duplicate fills the form with a token's limits", async ({ server, admin, member, adminToken }) => {
    const scopes = ["jobs:run:flows:f/ops/*", "scripts:read"];
    const request = { ...LIMITS, scopes, label: "Deploy", expiration: fromNow(45 * DAY) };
    const original = await server.createToken(adminToken, request);
    await admin.open(`/account/tokens/${prefixOf(original)}`);
    await admin.press("Duplicate Deploy");
    expect(await listTokens(server, adminToken)).toHaveLength(1);
    await member.open(admin.page.url());
    await expect(member.field("Label"), "another user's token is not copied").toHaveValue("");
    await expect(member.summary).toHaveText("To create a token, select a scope.");
    await admin.press("New token");
    const [copy] = await listTokens(server, adminToken);
    expect(copy).toMatchObject({ ...LIMITS, scopes, label: "Deploy (copy)" });
    expect(lifetimeDays(copy)).toBe(45);
    expect(await checkScope(server, original, "scripts:read")).toBe(200);

    await admin.open(`/account?duplicate=${prefixOf(original)}`);
    await admin.press("Revoke Deploy");
    await admin.press("Revoke token");
    await expect(admin.flash).toHaveText("Revoked 1 token.");
  });

  test("the token summary updates as the form changes", async ({ server, admin, adminToken }) => {
    const selector = new ScopeSelector(admin);
    const expectSummary = async (text: string | RegExp): Promise<void> => {
      if (!admin.scripting) await admin.press("Update summary");
      await expect(admin.summary).toHaveText(text);
    };
    await expect(admin.control("Update summary")).toHaveCount(admin.scripting ? 0 : 1);
    await expect(admin.summary).toHaveText("This token can do everything that you can. It never expires.");
    await admin.field("Read-only").check();
    await expectSummary("This token can read everything that you can. It never expires.");
    await selector.toggle.check();
    await expectSummary("To create a token, select a scope.");
    await selector.pick("Scripts", "scripts:write", "f/a/*");
    await admin.choose("Workspace", "main");
    await admin.choose("Expires", "Custom…");
    await expectSummary("To create a token, choose when it expires.");
    await admin.fill({ "Date and time": `${NEXT_YEAR}-12-15T14:30` });
    await expectSummary(
      new RegExp(
        `^This token can read scripts in the folder f/a. It works only in the workspace main. It expires on .*15.* ${NEXT_YEAR}, 14:30`,
      ),
    );
    expect(await listTokens(server, adminToken)).toEqual([]);
  });
});
