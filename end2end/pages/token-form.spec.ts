import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { backdate, checkScope, DAY, fromNow, type ListedToken, listTokens, runCurl } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { prefixOf } from "./support/visitor.ts";

const NEXT_YEAR = new Date().getUTCFullYear() + 1;

const lifetimeDays = ({ created_at, expiration = "" }: ListedToken): number =>
  Math.round((Date.parse(expiration) - Date.parse(created_at)) / DAY);

test.use({ timezoneId: "Europe/Berlin", locale: "en-GB" });

withAndWithoutScripting(() => {
  test("expiry can be none, a preset, or a time in the displayed zone", async ({ server, admin, adminToken }) => {
    const create = async (): Promise<ListedToken> => {
      await admin.press("New token");
      await admin.takeSecret();
      return (await listTokens(server, adminToken))[0];
    };
    const time = admin.field("Date and time");
    await expect(admin.field("Expires").getByRole("option", { selected: true })).toHaveText("No expiry");
    await expect(time).toBeHidden();
    expect(await create()).not.toHaveProperty("expiration");
    await admin.choose("Expires", "30 days");
    expect(lifetimeDays(await create())).toBe(30);

    // On any date, one of these two days has a different UTC offset from today because of daylight saving.
    for (const { day, hoursEast } of [
      { day: `${NEXT_YEAR}-12-15`, hoursEast: 1 },
      { day: `${NEXT_YEAR}-07-15`, hoursEast: 2 },
    ]) {
      const [zone, hour] = admin.scripting ? [`Europe/Berlin\\W+UTC\\+0${hoursEast}:00`, 14 - hoursEast] : ["UTC$", 14];
      await admin.choose("Expires", "Custom…");
      await time.fill(`${day}T14:30`);
      await expect(time).toHaveAccessibleDescription(new RegExp(`^Time zone: ${zone}`));
      expect((await create()).expiration).toBe(`${day}T${hour}:30:00Z`);
      const expiry = admin.page.locator(`time[datetime^="${day}"]`);
      await expect(expiry).toHaveAttribute("title", admin.scripting ? /14:30 CES?T$/ : /14:30 UTC$/);
    }
  });

  test("a rejected form keeps its values and shows errors by the field", async ({ server, admin, adminToken }) => {
    const { page } = admin;
    const selector = new ScopeSelector(admin);
    const pathLabel = "Path for scripts:read";
    const valid: Record<string, string> = {
      Label: "Reports",
      "Date and time": `${NEXT_YEAR}-12-15T12:00`,
      "Allowed IP addresses": "127.0.0.0/8",
      "Rate limit": "100",
    };
    const submitWith = async (invalid: Record<string, string>): Promise<void> => {
      if (pathLabel in invalid && admin.scripting) {
        await admin.press("Remove f/production/*");
        await selector.restrictButton("scripts:read").click();
        // Any change in the selector moves the pasted scopes out of the text field and into the checkboxes.
        valid["Scopes as text"] = "";
      }
      await admin.fill(invalid);
      await admin.press("New token");
      for (const [label, value] of Object.entries({ ...valid, ...invalid })) {
        if (label === pathLabel && !(pathLabel in invalid)) await selector.expectPaths("scripts:read", [value]);
        else await expect(admin.field(label)).toHaveValue(value);
      }
    };
    await admin.choose("Expires", "Custom…");
    await admin.choose("Workspace", "main");
    await admin.field("Read-only").check();
    await selector.toggle.check();
    await page.getByText("Advanced").click();
    await submitWith(valid);
    await expect(page.getByRole("alert")).toContainText("Select at least one scope");

    await selector.pick("Scripts", "scripts:read", "f/production/*");
    await selector.paste("flows:read");
    Object.assign(valid, { [pathLabel]: "f/production/*", "Scopes as text": "flows:read" });
    for (const { label, invalid, errorField = label, message } of [
      { label: "Label", invalid: "x".repeat(256), message: /at most 255 characters/ },
      { label: "Date and time", invalid: "2020-01-01T00:00", errorField: "Expires", message: /in the past/ },
      { label: pathLabel, invalid: "f/production*", message: /Did you mean "f\/production\/\*"/ },
      { label: "Allowed IP addresses", invalid: "10.0.0.0/8, office", message: /"office" is not an IP address/ },
      { label: "Rate limit", invalid: "many", message: /whole number/ },
    ]) {
      await submitWith({ [label]: invalid });
      await admin.expectFieldError(errorField, message);
      if (admin.scripting) await expect(admin.field(errorField)).toBeFocused();
      await admin.fill({ [label]: valid[label] });
    }
    await admin.expectAccessible();
    expect(await listTokens(server, adminToken)).toEqual([]);
    await admin.press("New token");

    expect((await runCurl(await admin.readSecret("Try it"))).status).toBe(200);
    const [created] = await listTokens(server, adminToken);
    expect(created).toMatchObject({ label: "Reports", workspace_id: "main", read_only: true });
    expect(created.scopes?.toSorted()).toEqual(["flows:read", "scripts:read:f/production/*"]);
    expect(created.expiration).toBe(`${NEXT_YEAR}-12-15T${admin.scripting ? 11 : 12}:00:00Z`);
  });
});

test("advanced limits are enforced and shown on the token's page", async ({ server, admin }) => {
  const create = async (values: Record<string, string>): Promise<string> => {
    await admin.fill(values);
    await admin.press("New token");
    return admin.takeSecret();
  };
  await expect(admin.field("Allowed IP addresses")).toBeHidden();
  await admin.page.getByText("Advanced").click();
  const remote = await create({ Label: "Office", "Allowed IP addresses": "192.0.2.0/24, 2001:db8::/32" });
  expect(await checkScope(server, remote, "scripts:read")).toBe(403);

  await admin.page.getByText("Advanced").click();
  await admin.choose("Per", "day");
  await admin.field("Can rotate itself").check();
  await admin.field("Read-only").check();
  const slow = await create({ Label: "Slow", "Rate limit": "2", "Allowed IP addresses": "127.0.0.1" });
  expect(await checkScope(server, slow, "scripts:read")).toBe(200);
  expect(await checkScope(server, slow, "scripts:read")).toBe(200);
  expect(await checkScope(server, slow, "scripts:read")).toBe(429);
  await expect(admin.row("Slow")).toContainText("Read-only");
  await admin.press("Slow");
  await expect(admin.definition("Allowed IP addresses")).toContainText("127.0.0.1");
  await expect(admin.definition("Rate limit")).toHaveText(/^2 .*day$/);
  await expect(admin.definition("Requests left")).toHaveText("0 of 2");
  await expect(admin.definition("Can rotate itself")).toHaveText("Yes");
});

test("a form shows an error when the server is unreachable, and can be resubmitted", async ({ admin }) => {
  await admin.fill({ Label: "Patient" });
  await admin.page.route("**/account", (route) => route.fulfill({ status: 502, body: "Bad gateway" }), { times: 1 });
  await admin.expectStatus(502, () => admin.press("New token"));
  await expect(admin.flash).toContainText("The server did not respond");
  await admin.press("New token");
  await admin.takeSecret();
  await expect(admin.row("Patient")).toBeVisible();
  await expect(admin.flash).toBeEmpty();
});

test.describe("under a maximum lifetime", () => {
  test.use({ serve: { flags: ["--max-token-lifetime", "60d"] } });

  test("the form shows and enforces the maximum", async ({ server, admin, adminToken }) => {
    await expect(admin.field("Expires")).toHaveAccessibleDescription(
      "On this server, a token can last at most 60 days.",
    );
    const choices = ["60 days (the maximum)", "1 day", "7 days", "30 days", "Custom…"];
    await expect(admin.field("Expires").getByRole("option")).toHaveText(choices);
    await admin.choose("Expires", "Custom…");
    await admin.fill({ "Date and time": fromNow(62 * DAY).slice(0, 16) });
    await admin.press("New token");
    await admin.expectFieldError("Expires", /maximum token lifetime of 60 days/);
    await admin.choose("Expires", "60 days (the maximum)");
    await admin.press("New token");
    expect((await listTokens(server, adminToken)).map(lifetimeDays)).toEqual([60]);

    const token = await admin.takeSecret();
    await backdate(server, token, 55 * DAY);
    await admin.open(`/account/tokens/${prefixOf(token)}`);
    const editChoices = ["Keep the current expiry", /\(the maximum\)$/, "1 day", "Custom…"];
    await expect(admin.field("Expires").getByRole("option"), "none exceeds the maximum").toHaveText(editChoices);
  });
});
