import type { Locator } from "@playwright/test";

import { ADMIN, expect, PASSWORD, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, runCurl } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { prefixOf, TOKEN } from "./support/visitor.ts";

withAndWithoutScripting(() => {
  test("a new user can set up, then create, use and revoke a scoped token", async ({ server, visitor }) => {
    const { page, dialog } = visitor;
    await visitor.open("/");
    await expect(page.getByText("Open the setup link")).toBeVisible();
    await visitor.open(server.setupLink);
    await visitor.expectAccessible();
    await visitor.fill({ Email: ADMIN, Password: PASSWORD, "Confirm password": PASSWORD });
    await visitor.press("Create account");

    await visitor.press(/^admin /, page.getByRole("banner"));
    await expect(visitor.title).toHaveText("Account settings");
    await expect(page.getByText("No tokens yet")).toBeVisible();
    let loads = 0;
    page.on("load", () => loads++);

    const selector = new ScopeSelector(visitor);
    await visitor.fill({ Label: "Deploy" });
    await expect(selector.domains).toHaveCount(0);
    await selector.toggle.check();
    await selector.pick("Scripts", "scripts:read", "f/production/*");
    // Only a hydrated island can render the badge.
    await expect(selector.badges).toHaveText(visitor.scripting ? ["scripts:read:f/production/*"] : []);
    await visitor.expectAccessible();
    await visitor.press("New token");

    await expect(dialog).toContainText("It will not be shown again");
    await expect(visitor.control("Copy Token")).toHaveCount(visitor.scripting ? 1 : 0);
    await visitor.expectAccessible();
    const command = await visitor.readSecret("Try it");
    const token = await visitor.takeSecret();
    expect(token).toMatch(new RegExp(`^${TOKEN.source}$`));
    expect(await page.content()).not.toMatch(TOKEN);

    const response = await runCurl(command);
    expect(response.status).toBe(200);
    expect(JSON.parse(response.body)).toEqual({
      username: "admin",
      token_prefix: prefixOf(token),
      scopes: ["scripts:read:f/production/*"],
    });
    expect(await checkScope(server, token, "scripts:read:f/production/deploy")).toBe(200);
    expect(await checkScope(server, token, "scripts:read:f/staging/deploy")).toBe(403);

    await expect(visitor.row("Deploy")).toContainText(prefixOf(token));
    await expect(visitor.row("Deploy").getByRole("listitem")).toHaveText(["scripts:read:f/production/*"]);
    await visitor.press("Revoke Deploy");
    await visitor.press("Cancel");
    expect((await runCurl(command)).status).toBe(200);
    await visitor.press("Revoke Deploy");
    await visitor.press("Revoke token");
    await expect(visitor.flash).toHaveText("Revoked 1 token.");
    await expect(page.getByText("No tokens yet")).toBeVisible();
    await expect(visitor.card("Your tokens")).toBeFocused();
    expect((await runCurl(command)).status).toBe(401);
    expect(loads === 0, "full page loads happen only with scripting off").toBe(visitor.scripting);
  });
});

test("setup and creating and revoking a token work with the keyboard alone", async ({ server, visitor }) => {
  const { keyboard } = visitor.page;
  const tabTo = async (target: Locator): Promise<void> => {
    await expect(target).toBeVisible();
    for (let stops = 0; stops < 80 && !(await target.evaluate((element) => element.matches(":focus"))); stops++) {
      await keyboard.press("Tab");
    }
    await expect(target).toBeFocused();
    await expect(target).toHaveCSS("outline-style", "solid");
  };
  const enter = async (target: Locator, expected: Locator): Promise<void> => {
    await tabTo(target);
    await keyboard.press("Enter");
    await expect(expected).toBeVisible();
    await visitor.waitUntilIdle();
  };
  const type = async (field: Locator, text: string): Promise<void> => {
    await tabTo(field);
    await keyboard.type(text);
  };
  const selector = new ScopeSelector(visitor);

  await visitor.open(server.setupLink);
  await type(visitor.field("Email"), ADMIN);
  await type(visitor.field("Password"), PASSWORD);
  await type(visitor.field("Confirm password"), PASSWORD);
  await enter(visitor.field("Confirm password"), visitor.control(/^admin /));
  await enter(visitor.control(/^admin /), selector.toggle);
  await enter(visitor.control("Skip to content"), visitor.page.locator("main:focus"));
  await type(visitor.field("Label"), "Deploy");
  await type(selector.toggle, " ");
  await enter(selector.domain("Scripts").locator("summary").first(), selector.checkbox("scripts:read"));
  await type(selector.checkbox("scripts:read"), " ");
  await enter(selector.restrictButton("scripts:read"), selector.pathInput("scripts:read"));
  await keyboard.type("f/production/*\n");
  await selector.expectPaths("scripts:read", ["f/production/*"]);
  await enter(visitor.control("New token"), visitor.dialog);

  const token = await visitor.readSecret();
  expect(await checkScope(server, token, "scripts:read:f/production/deploy")).toBe(200);
  expect(await checkScope(server, token, "scripts:read:f/staging/deploy")).toBe(403);
  await enter(visitor.control("Done"), visitor.control("Revoke Deploy"));
  await enter(visitor.control("Revoke Deploy"), visitor.dialog);
  await enter(visitor.control("Revoke token"), visitor.page.getByText("Revoked 1 token."));
  expect(await checkScope(server, token, "scripts:read:f/production/deploy")).toBe(401);
});
