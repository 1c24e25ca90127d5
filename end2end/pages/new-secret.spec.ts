import { expect, PLAIN_HOST, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, listTokens, runCurl } from "./support/helpers.ts";
import { prefixOf, TOKEN } from "./support/visitor.ts";

withAndWithoutScripting(() => {
  test("a new secret appears in one uncached response, and Reload and Back do not show it again", async ({
    server,
    admin,
    adminToken,
  }) => {
    const { page } = admin;
    const traces: Promise<string>[] = [];
    page.on("request", (request) => traces.push(Promise.resolve(request.url())));
    page.on("response", (response) => traces.push(response.allHeaders().then((headers) => JSON.stringify(headers))));

    await admin.fill({ Label: "Reloaded" });
    const post = page.waitForResponse((response) => response.request().method() === "POST");
    await admin.press("New token");
    const reloaded = await admin.readSecret();
    expect((await post).status()).toBe(200);
    expect((await post).headers()["cache-control"]).toContain("no-store");
    await page.reload();
    await admin.waitUntilIdle();
    expect(await page.content()).not.toMatch(TOKEN);
    // Without scripting, Reload sends the form again.
    if (!admin.scripting)
      await expect(page.getByRole("alert")).toContainText(`already created the token ${prefixOf(reloaded)}`);

    await admin.open("/account");
    await admin.fill({ Label: "Left open" });
    await admin.press("New token");
    const leftOpen = await admin.readSecret();
    await admin.open("/audit");
    if (admin.scripting) {
      await page.goBack();
    } else {
      await expect(page.goBack(), "the browser has not cached the page").rejects.toThrow("ERR_CACHE_MISS");
      await expect(async () => void (await page.reload())).toPass();
    }
    await expect(admin.title).toHaveText("Account settings");
    expect(await page.content()).not.toMatch(TOKEN);

    expect((await listTokens(server, adminToken)).map((token) => token.label)).toEqual(["Left open", "Reloaded"]);
    const recorded = JSON.stringify([
      await Promise.all(traces),
      await page.context().storageState(),
      page.url(),
      server.log,
    ]);
    for (const secret of [reloaded, leftOpen]) expect(recorded).not.toContain(secret.slice(10));
  });

  test("the dialog shows all of the token's limits", async ({ admin }) => {
    await admin.open("/account?workspace=main&read_only=1&allowed_ip=10.0.0.0/8&rate_limit=5/1h&self_rotate=1");
    await admin.press("New token");
    for (const [term, text] of Object.entries({
      Scopes: "Full access",
      Expires: "Never",
      Workspace: "main",
      "Read-only": "Yes",
      "Allowed IP addresses": "10.0.0.0/8",
      "Rate limit": "5 requests per hour",
      "Can rotate itself": "Yes",
    })) {
      await expect(admin.definition(term)).toHaveText(text);
    }
  });

  test("a double click creates and shows only one token", async ({ server, admin, adminToken }) => {
    const tokens: string[] = [];
    // Test both an instant double click and one at human speed.
    for (const delay of [0, 60]) {
      await admin.control("New token").dblclick({ delay });
      await expect(admin.dialog).toBeVisible();
      await admin.waitUntilIdle();
      tokens.unshift(await admin.takeSecret());
      expect(await checkScope(server, tokens[0], "scripts:read")).toBe(200);
    }
    expect((await listTokens(server, adminToken)).map((token) => token.token_prefix)).toEqual(tokens.map(prefixOf));
  });
});

test("a dialog traps and restores the focus, and closes when the user leaves the page", async ({ admin }) => {
  const { page, dialog } = admin;
  await admin.fill({ Label: "Laptop" });
  await admin.press("New token");
  await expect(dialog.getByRole("heading", { name: "Your new token" })).toBeFocused();
  const tabOrder = ["Copy Token", "Copy Try it", "Done", "Copy Token"];
  for (const name of tabOrder) {
    await page.keyboard.press("Tab");
    await expect(admin.control(name)).toBeFocused();
  }
  await page.keyboard.press("Shift+Tab");
  await expect(admin.control("Done")).toBeFocused();
  // Playwright dismisses the question, unless a listener answers it.
  await page.keyboard.press("Escape");
  await expect(dialog, "Escape asks before it discards the token").toBeVisible();
  page.once("dialog", (question) => void question.accept());
  await page.keyboard.press("Escape");
  await expect(dialog).toBeHidden();
  await expect(admin.control("New token")).toBeFocused();
  await expect(admin.field("Label")).toHaveValue("");

  await admin.press("Revoke Laptop");
  await expect(dialog.getByRole("heading", { name: "Revoke Laptop?" })).toBeFocused();
  await admin.press("Cancel");
  await expect(admin.control("Revoke Laptop")).toBeFocused();

  // Playwright disables the back/forward cache, so simulate the event that fires before a page is cached.
  await admin.press("New token");
  await expect(dialog).toContainText(TOKEN);
  await page.evaluate(() => dispatchEvent(new PageTransitionEvent("pagehide", { persisted: true })));
  expect(await page.content()).not.toMatch(TOKEN);
});

for (const { host, isSecure } of [
  { host: "127.0.0.1", isSecure: true },
  { host: PLAIN_HOST, isSecure: false },
]) {
  test(`the copy buttons work at http://${host}`, async ({ server, visitor, adminAccount }) => {
    const { page } = visitor;
    const origin = server.url.replace("127.0.0.1", host);
    await visitor.open(`${origin}/account`);
    await visitor.signIn(adminAccount);
    expect(await page.evaluate(() => "clipboard" in navigator)).toBe(isSecure);

    for (const heading of ["Token", "Try it"]) {
      await visitor.press("New token");
      await visitor.control(`Copy ${heading}`).click();
      await expect(visitor.control(`Copied ${heading}`)).toBeVisible();
      const secret = await visitor.readSecret(heading);
      await page.keyboard.press("Escape");
      await expect(visitor.dialog, "Escape does not ask once the token is copied").toBeHidden();
      await visitor.field("Search tokens").clear();
      await visitor.field("Search tokens").press("ControlOrMeta+V");
      await expect(visitor.field("Search tokens")).toHaveValue(secret);
    }
    const command = await visitor.field("Search tokens").inputValue();
    expect(command).toContain(`'${origin}/api/`);
    expect((await runCurl(command.replace(origin, server.url))).status).toBe(200);
  });
}
