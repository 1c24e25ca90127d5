import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { backdate, checkScope, DAY, fromNow, HOUR, runCurl } from "./support/helpers.ts";

withAndWithoutScripting(() => {
  test("Home shows the first steps until a new user has completed them", async ({ admin }) => {
    const steps = admin.card("First steps");
    await admin.open("/");
    await expect(steps.getByText("Done")).toHaveCount(0);
    await admin.press("Create a token", steps);
    await admin.press("New token");
    const TOKEN = await admin.takeSecret();
    await admin.open("/");
    await expect(steps.getByRole("listitem").first()).toContainText("Done");
    expect((await runCurl(await steps.getByRole("code").innerText(), { TOKEN })).status).toBe(200);
    await admin.open("/");
    await expect(steps).toHaveCount(0);
    await expect(admin.page.getByText("Nothing needs your attention")).toBeVisible();
  });

  test("Home shows tokens that need attention only to their owner", async ({ server, admin, member, adminToken }) => {
    const create = (label: string, request = {}) => server.createToken(adminToken, { label, ...request });
    await server.call("POST", "/tokens/leaked", undefined, { token: await create("Laptop") });
    for (let hours = 6; hours > 0; hours--) await create(`Ends in ${hours}`, { expiration: fromNow(hours * HOUR) });
    await backdate(server, await create("Lapsed", { expiration: fromNow(DAY) }), 100 * DAY);
    await backdate(server, await create("Forgotten"), 91 * DAY);
    await checkScope(server, await create("Fine", { expiration: fromNow(8 * DAY) }), "scripts:read");
    const narrow = await create("Narrow", { scopes: ["scripts:read"] });
    for (const scope of ["scripts:read", "flows:read:f/a", "flows:read:f/a"]) await checkScope(server, narrow, scope);
    const rows = (card: string) => admin.card(card).locator("tbody tr");

    await admin.open("/");
    await expect(admin.page.getByText("(Laptop) was reported as leaked")).toBeVisible();
    await expect(rows("About to expire")).toHaveText([1, 2, 3, 4, 5].map((hours) => new RegExp(`^Ends in ${hours}`)));
    await expect(rows("Recent denials")).toHaveText([/^Narrow.*2 requests.*flows:read:f\/a$/]);
    await expect(rows("Unused for 90 days")).toHaveText([/^Forgotten/]);
    await expect(admin.page.getByText("Nothing needs your attention")).toHaveCount(0);
    await admin.expectAccessible();
    await member.open("/");
    await expect(member.page.getByRole("region")).toHaveText([/^First steps/]);
    await expect(member.control("Invite someone")).toHaveCount(0);

    await admin.press("Dismiss");
    await expect(admin.page.getByText("reported as leaked")).toHaveCount(0);
    await admin.press("Revoke Forgotten");
    await admin.press("Revoke token");
    await expect(admin.card("Unused for 90 days")).toHaveCount(0);
    await admin.press("See all tokens that expire soon");
    await expect(admin.row("sck_")).toHaveCount(6);
    await admin.open("/");
    await admin.press("Extend Ends in 1");
    await expect(admin.control("Save limits")).toBeInViewport();
  });

  test("the menu collapses behind a button on a narrow screen", async ({ admin }) => {
    const { page } = admin;
    await expect(admin.control("Menu")).toBeHidden();
    await page.setViewportSize({ width: 375, height: 740 });
    expect((await page.getByRole("banner").boundingBox())?.height).toBeLessThan(64);
    await expect(admin.control("Audit log")).toBeHidden();
    await admin.control("Menu").press("Enter");
    await admin.expectAccessible();
    await page.keyboard.press("Tab");
    await expect(admin.control("Home")).toBeFocused();
    await page.keyboard.press("Escape");
    await expect(admin.control("Home")).toBeHidden();
    await admin.press("Menu");
    await admin.press("Audit log");
    await expect(admin.title).toHaveText("Audit log");
  });
});
