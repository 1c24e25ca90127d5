import { age, check, DAY, fromNow, HOUR } from "./support/backstage.ts";
import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { prefixOf } from "./support/visitor.ts";

test("the list marks full access, expiry and disuse", async ({ server, admin, adminToken }) => {
  const make = (label: string, request = {}) => server.createToken(adminToken, { label, ...request });
  const scopes = ["apps:read", "audit:read", "flows:read", "jobs:read", "scripts:read"];
  await age(server, await make("Lapsed", { expiration: fromNow(DAY) }), 3 * DAY);
  await age(server, await make("Forgotten"), 91 * DAY);
  await age(server, await make("Resting"), 89 * DAY);
  await make("Hours", { expiration: fromNow(5 * HOUR) });
  await make("Days", { expiration: fromNow(3 * DAY) });
  await check(server, await make("Distant", { expiration: "2099-06-15T12:00:00Z", scopes }), "apps:read");
  const cell = (label: string, column: string) => admin.row(label).locator(`[data-label="${column}"]`);

  // Use is written behind.
  await expect(async () => {
    await admin.open("/account");
    expect(await cell("Distant", "Last used").innerText()).toMatch(/just now|ago/);
  }).toPass();
  await expect(admin.card("Your tokens").getByRole("link", { name: /^(?!Revoke)/ })).toHaveText([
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
  test("the filter and the order live in the URL", async ({ server, admin, adminToken }) => {
    const make = (label: string, request = {}) => server.createToken(adminToken, { label, ...request });
    const scopes = ["apps:read"];
    await age(server, await make("Lapsed", { scopes, expiration: fromNow(DAY) }), 3 * DAY);
    await age(server, await make("Forgotten"), 91 * DAY);
    await check(server, await make("Busy", { scopes, expiration: fromNow(30 * DAY) }), "apps:read");
    await make("Soon", { scopes, expiration: fromNow(DAY) });
    const labels = admin.card("Your tokens").getByRole("link", { name: /^(?!Revoke)/ });
    const expectAfter = async (field: string, option: string, expected: string[]): Promise<void> => {
      await admin.choose(field, option);
      await (admin.scripting ? admin.settle() : admin.press("Search"));
      await expect(labels, option).toHaveText(expected);
    };
    await admin.open("/account");
    await expectAfter("Sort by", "Last used first", ["Busy", "Soon", "Forgotten", "Lapsed"]);
    await expectAfter("Sort by", "Oldest first", ["Lapsed", "Forgotten", "Busy", "Soon"]);
    await expectAfter("Show", "Expiring soon", ["Soon"]);
    await expectAfter("Show", "Expired", ["Lapsed"]);
    await expectAfter("Show", "Unused", ["Forgotten"]);
    await expectAfter("Show", "Full access", ["Forgotten"]);
    await expectAfter("Show", "Recently denied", []);
    await expectAfter("Show", "Active", ["Forgotten", "Busy", "Soon"]);
    await expectAfter("Sort by", "First to expire", ["Soon", "Busy", "Forgotten"]);
    await expect(admin.page).toHaveURL(/filter=active&sort=expiry/);
    await admin.open(admin.page.url());
    await admin.field("Select Busy").check();
    await admin.press("Revoke selected");
    await admin.press("Revoke token");
    await expect(labels, "both still hold").toHaveText(["Soon", "Forgotten"]);
  });

  test("tokens are paged, searched, and revoked several at once", async ({ server, admin, adminToken }) => {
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
    await admin.press("Previous");
    await expect(rows).toHaveCount(25);

    await search("nothing like it");
    await expect(admin.page.getByText("No token matches")).toBeVisible();
    await search(prefixOf(tokens[7]));
    await expect(rows).toHaveText([/^Runner 7/]);
    await search("f/team13/");
    await expect(rows).toHaveText([/^Runner 13/]);
    await search("RUNNER 2");
    await expect(rows).toHaveCount(8);

    await expect(admin.control("Revoke selected")).toBeHidden();
    await admin.field("Select Runner 20").check();
    await admin.field("Select Runner 22").check();
    await admin.press("Revoke selected");
    await expect(admin.dialog.getByRole("listitem")).toHaveText([/Runner 22$/, /Runner 20$/]);
    await admin.press("Revoke tokens");
    await expect(admin.notice).toHaveText("Revoked 2 tokens.");
    await expect(rows, "the search still holds").toHaveCount(6);
    const statuses = [20, 21, 22].map((number) => check(server, tokens[number], `apps:read:f/team${number}/a`));
    expect(await Promise.all(statuses)).toEqual([401, 200, 401]);
  });
});

test("the revoke dialog offers to revoke what a token made", async ({ server, admin, adminToken }) => {
  for (const cascades of [false, true]) {
    const parent = await server.createToken(adminToken, { label: "Parent" });
    const child = await server.createToken(parent, { label: "Child" });
    const grandchild = await server.createToken(child, { label: "Grandchild" });
    await admin.open("/account");
    await admin.press("Revoke Parent");
    await expect(admin.dialog).toContainText("2 other tokens were made with it");
    await expect(admin.dialog).toContainText(`${prefixOf(grandchild)}… Grandchild`);
    await expect(admin.field("Revoke these too")).toBeChecked();
    await admin.field("Revoke these too").setChecked(cascades);
    await admin.press("Revoke token");
    const statuses = await Promise.all([parent, child, grandchild].map((token) => check(server, token, "apps:read")));
    expect(statuses).toEqual(cascades ? [401, 401, 401] : [401, 200, 200]);
  }
});

test("the owner is told of a leak until they dismiss it", async ({ server, admin, member, adminToken }) => {
  const token = await server.createToken(adminToken, { label: "Laptop" });
  await server.call("POST", "/tokens/leaked", undefined, { token });
  const notice = `Your token ${prefixOf(token)}… (Laptop) was reported as leaked. It has been revoked.`;
  await member.open("/account");
  await expect(member.page.getByText("reported as leaked")).toHaveCount(0);
  await admin.open("/account");
  await expect(admin.page.getByText(notice)).toBeVisible();
  await admin.press("Dismiss");
  await expect(admin.page.getByText(notice)).toHaveCount(0);
  await admin.open("/account");
  await expect(admin.page.getByText(notice)).toHaveCount(0);
});
