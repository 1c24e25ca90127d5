import { paste } from "./support/backstage.ts";
import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { Selector } from "./support/selector.ts";
import type { Visitor } from "./support/visitor.ts";

/** Valid in a label, a path, an email and a file's name. */
const WORD = `"'><marquee>&amp$(false)é`;
const TEXT = `</textarea></title></script><!--${WORD}`;

async function expectOnlyText(visitor: Visitor, text: string): Promise<void> {
  await expect(visitor.page.locator("body")).toContainText(text);
  await expect(visitor.page.locator("marquee")).toHaveCount(0);
}

withAndWithoutScripting(() => {
  test("markup in labels, scopes and searches stays text", async ({ admin }) => {
    const selector = new Selector(admin);
    await admin.fill({ Label: TEXT });
    await selector.toggle.check();
    await selector.pick("Scripts", "scripts:read", `f/${WORD}/*`);
    await selector.paste(TEXT);
    await admin.press("New token");
    await expect(admin.page.getByRole("alert")).toContainText("</textarea>");
    await expect(admin.field("Label")).toHaveValue(TEXT);
    await expect(selector.pasted).toHaveValue(TEXT);
    await selector.expectPaths("scripts:read", [`f/${WORD}/*`]);
    await expectOnlyText(admin, "Invalid scope");
    await selector.pasted.clear();
    await admin.press("New token");
    expect((await paste(await admin.takeSecret("Try it"))).status).toBe(200);

    await admin.fill({ "Search tokens": TEXT });
    await admin.press("Search");
    await expect(admin.field("Search tokens")).toHaveValue(TEXT);
    await admin.press(TEXT);
    await expect(admin.page).toHaveTitle(`${TEXT} · Scopekey`);
    await expect(admin.fact("Scopes it used")).toHaveText(`scripts:read:f/${WORD}`);
    await admin.press(`Revoke ${TEXT}`);
    await expectOnlyText(admin, `Revoke ${TEXT}?`);
    for (const url of ["/audit", "/admin/tokens"]) {
      await admin.open(url);
      await expectOnlyText(admin, TEXT);
    }
  });
});

test("markup in emails, names, values, routes and logs stays text", async ({ server, admin, adminToken, visitor }) => {
  const email = `${WORD}@example.test`;
  await admin.press("Users");
  await admin.fill({ Email: email });
  await admin.press("Create invitation");
  await expectOnlyText(admin, `Invitation for ${email}`);
  await visitor.open(await admin.takeSecret("Link"));
  await expectOnlyText(visitor, email);
  await server.addUser(email);
  await server.call("POST", "/admin/workspaces/create", adminToken, { id: "staging", name: TEXT });
  for (const url of ["/admin/users", "/admin/workspaces/main", "/admin/workspaces", "/audit"]) {
    await admin.open(url);
    await expectOnlyText(admin, WORD);
  }

  await admin.press("Variables and resources");
  await admin.choose("Kind", "Resource (JSON)");
  await admin.fill({ Path: `f/a/${WORD}`, Description: TEXT, Value: `\n${TEXT}` });
  await admin.press("Save");
  await expect(admin.field("Value")).toHaveValue(`\n${TEXT}`);
  await admin.choose("Kind", "Variable (text)");
  await admin.press("Save");
  await expect(admin.notice).toHaveText(`Saved the variable f/a/${WORD}.`);
  await expectOnlyText(admin, TEXT);

  await server.writeScript(`f/a/${WORD}.sh`, `#!/bin/sh\ncat <<'END'\nlog ${TEXT}\nresult ${WORD}\nEND\nexit 1\n`);
  await admin.press("HTTP triggers");
  await admin.fill({ Route: `hooks/${WORD}` });
  await admin.choose("Runs", `f/a/${WORD} (script)`);
  await admin.press("Create trigger");
  await expect(admin.title).toHaveText(`hooks/${WORD}`);
  await admin.press("Create trigger token");
  expect((await paste(await admin.takeSecret("With the token in the URL"))).status, "it ran, and failed").toBe(500);
  await admin.press("Scripts and flows");
  await admin.press(`f/a/${WORD}`);
  await admin.card("Recent runs").getByText("Failed", { exact: true }).click();
  await expectOnlyText(admin, `log ${TEXT}`);
});
