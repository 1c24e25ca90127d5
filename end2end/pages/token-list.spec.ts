import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { backdate, checkScope, DAY, fromNow, HOUR } from "./support/helpers.ts";
import { prefixOf } from "./support/visitor.ts";

test("the list marks full-access, expiring and unused tokens", async ({ server, admin, adminToken }) => {
  const create = (label: string, request = {}) => server.createToken(adminToken, { label, ...request });
  const scopes = ["apps:read", "audit:read", "flows:read", "jobs:read", "scripts:read"];
  await backdate(server, await create("Lapsed", { expiration: fromNow(DAY) }), 3 * DAY);
  await backdate(server, await create("Forgotten"), 91 * DAY);
  await backdate(server, await create("Resting"), 89 * DAY);
  await create("Hours", { expiration: fromNow(5 * HOUR) });
  await create("Days", { expiration: fromNow(3 * DAY) });
  await checkScope(server, await create("Distant", { expiration: "2099-06-15T12:00:00Z", scopes }), "apps:read");
  const cell = (label: string, column: string) => admin.row(label).locator(`[data-label="${column}"]`);

  // Usage is written to the database in the background, so reload until it appears.
  await expect(async () => {
    await admin.open("/account");
    expect(await cell("Distant", "Last used").innerText()).toMatch(/just now|ago/);
  }).toPass();
  await expect(admin.card("Your tokens").getByRole("link")).toHaveText([
    "Distant",
    "Days",
    "Hours",
    "Resting",
    "Forgotten",
    "Lapsed",
  ]);
  await expect(cell("Lapsed", "Expires")).toHaveText("Expired 2 days ago");
  await expect(cell("Hours", "Expires")).toHaveText("Expires soon in 5 hours");
  await expect(cell("Hours", "Scopes")).toHaveText("Full access");
  await expect(admin.row("in 3 days")).toContainText("Expires soon");
  await expect(cell("Distant", "Expires")).toHaveText("Jun 15, 2099");
  await expect(admin.row("Distant").getByRole("listitem")).toHaveText([...scopes.slice(0, 3), "+2 more"]);
  await expect(cell("Resting", "Expires")).toHaveText("Never");
  await expect(admin.row("Unused for 90 days")).toHaveText([/^Forgotten/]);
});

withAndWithoutScripting(() => {
  test("the filter and sort order are applied and kept in the URL", async ({ server, admin, adminToken }) => {
    const create = (label: string, request = {}) => server.createToken(adminToken, { label, ...request });
    const scopes = ["apps:read"];
    await backdate(server, await create("Lapsed", { scopes, expiration: fromNow(DAY) }), 3 * DAY);
    await backdate(server, await create("Forgotten"), 91 * DAY);
    await checkScope(server, await create("Busy", { scopes, expiration: fromNow(30 * DAY) }), "apps:read");
    await create("Soon", { scopes, expiration: fromNow(DAY) });
    const labels = admin.card("Your tokens").getByRole("link");
    const expectAfter = async (field: string, option: string, expected: string[]): Promise<void> => {
      await admin.choose(field, option);
      await (admin.scripting ? admin.waitUntilIdle() : admin.press("Search"));
      await expect(labels, option).toHaveText(expected);
    };
    await admin.open("/account");
    await expectAfter("Sort by", "Most recently used", ["Busy", "Soon", "Forgotten", "Lapsed"]);
    await expectAfter("Sort by", "Oldest first", ["Lapsed", "Forgotten", "Busy", "Soon"]);
    await expectAfter("Show", "Expiring soon", ["Soon"]);
    await expectAfter("Show", "Expired", ["Lapsed"]);
    await expectAfter("Show", "Unused", ["Forgotten"]);
    await expectAfter("Show", "Full access", ["Forgotten"]);
    await expectAfter("Show", "Recently denied", []);
    await expectAfter("Show", "Active", ["Forgotten", "Busy", "Soon"]);
    await expectAfter("Sort by", "Soonest to expire", ["Soon", "Busy", "Forgotten"]);
    await expect(admin.page).toHaveURL(/filter=active&sort=expiry/);
    await admin.open(admin.page.url());
    await admin.field("Select Busy").check();
    await admin.press("Revoke selected");
    await admin.press("Revoke token");
    await expect(labels, "the filter and sort order still apply").toHaveText(["Soon", "Forgotten"]);
  });

  test("tokens can be paged and searched, and stay selected until they are revoked in bulk", async ({
    server,
    admin,
    adminToken,
  }) => {
    const tokens: string[] = [];
    for (let number = 0; number < 27; number++) {
      tokens.push(
        await server.createToken(adminToken, { label: `Runner ${number}`, scopes: [`apps:read:f/team${number}/*`] }),
      );
    }
    const rows = admin.row("Runner");
    const search = async (text: string): Promise<void> => {
      await admin.fill({ "Search tokens": text });
      await admin.press("Search");
    };
    await admin.open("/account");
    await expect(rows).toHaveCount(25);
    await admin.press("Next");
    await expect(rows).toHaveText([/^Runner 1/, /^Runner 0/]);
    await expect(admin.control("Next")).toHaveCount(0);
    await admin.field("Select Runner 1").check();
    await admin.press("Previous");
    await expect(admin.page.getByRole("group", { name: "Also selected" }).getByLabel("Runner 1")).toBeChecked();
    await expect(rows).toHaveCount(25);

    await search("nothing like it");
    await expect(admin.page.getByText("No matching tokens")).toBeVisible();
    await search(prefixOf(tokens[7]));
    await expect(rows).toHaveText([/^Runner 7/]);
    await search("f/team13/");
    await expect(rows).toHaveText([/^Runner 13/]);
    await admin.field("Select Runner 13").check();
    await search("RUNNER 2");
    await expect(rows).toHaveCount(8);

    await admin.field("Runner 13").uncheck();
    await admin.field("Select Runner 20").check();
    await admin.field("Select Runner 22").check();
    await admin.press("Revoke selected");
    await expect(admin.dialog.getByRole("listitem")).toHaveText([/Runner 1$/, /Runner 22$/, /Runner 20$/]);
    await admin.press("Revoke tokens");
    await expect(admin.flash).toHaveText("Revoked 3 tokens.");
    await expect(rows, "the search still applies").toHaveCount(6);
    const statuses = [1, 13, 20, 21, 22].map((number) =>
      checkScope(server, tokens[number], `apps:read:f/team${number}/a`),
    );
    expect(await Promise.all(statuses)).toEqual([401, 200, 401, 200, 401]);
    await expect(admin.control("Revoke selected")).toBeHidden();
  });
});

test("the revoke dialog offers to revoke a token's descendants", async ({ server, admin, adminToken }) => {
  for (const cascades of [false, true]) {
    const parent = await server.createToken(adminToken, { label: "Parent" });
    const child = await server.createToken(parent, { label: "Child" });
    const grandchild = await server.createToken(child, { label: "Grandchild" });
    await admin.open("/account");
    await admin.press("Revoke Parent");
    await expect(admin.dialog).toContainText("2 other tokens were created with it");
    await expect(admin.dialog).toContainText(`${prefixOf(grandchild)}… Grandchild`);
    await expect(admin.field("Also revoke those tokens")).toBeChecked();
    await admin.field("Also revoke those tokens").setChecked(cascades);
    await admin.press("Revoke token");
    const statuses = await Promise.all(
      [parent, child, grandchild].map((token) => checkScope(server, token, "apps:read")),
    );
    expect(statuses).toEqual(cascades ? [401, 401, 401] : [401, 200, 200]);
  }
});

test("only the owner sees a leak banner, until they dismiss it", async ({ server, admin, member, adminToken }) => {
  const token = await server.createToken(adminToken, { label: "Laptop" });
  await server.call("POST", "/tokens/leaked", undefined, { token });
  const banner = `Your token ${prefixOf(token)}… (Laptop) was reported as leaked. It has been revoked.`;
  await member.open("/account");
  await expect(member.page.getByText("reported as leaked")).toHaveCount(0);
  await admin.open("/account");
  await expect(admin.page.getByText(banner)).toBeVisible();
  await admin.press("Dismiss");
  await expect(admin.page.getByText(banner)).toHaveCount(0);
  await admin.open("/account");
  await expect(admin.page.getByText(banner)).toHaveCount(0);
});
