import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { runCurl } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import type { Visitor } from "./support/visitor.ts";

/** Markup that is valid in a label, a path and a file name. */
const WORD = `"'><marquee>&amp$(false)é`;
const MARKUP = `</textarea></title></script><!--${WORD}`;

async function expectEscaped(visitor: Visitor, text: string): Promise<void> {
  await expect(visitor.page.locator("body")).toContainText(text);
  await expect(visitor.page.locator("marquee")).toHaveCount(0);
}

withAndWithoutScripting(() => {
  test("markup in labels, scopes and searches is escaped", async ({ admin }) => {
    const selector = new ScopeSelector(admin);
    await admin.fill({ Label: MARKUP });
    await selector.toggle.check();
    await selector.pick("Scripts", "scripts:read", `f/${WORD}/*`);
    await selector.paste(MARKUP);
    await admin.press("New token");
    await expect(admin.page.getByRole("alert")).toContainText("</textarea>");
    await expect(admin.field("Label")).toHaveValue(MARKUP);
    await expect(selector.textInput).toHaveValue(MARKUP);
    await selector.expectPaths("scripts:read", [`f/${WORD}/*`]);
    await expectEscaped(admin, "Invalid scope");
    await selector.textInput.clear();
    await admin.press("New token");
    expect((await runCurl(await admin.takeSecret("Try it"))).status).toBe(200);

    await admin.fill({ "Search tokens": MARKUP });
    await admin.press("Search");
    await expect(admin.field("Search tokens")).toHaveValue(MARKUP);
    await admin.press(MARKUP);
    await expect(admin.page).toHaveTitle(`${MARKUP} · Scopekey`);
    await expect(admin.card("Access").getByRole("listitem")).toHaveText([`scripts:read:f/${WORD}/*`]);
    await admin.press(`Revoke ${MARKUP}`);
    await expectEscaped(admin, `Revoke ${MARKUP}?`);
    for (const url of ["/audit", "/admin/tokens"]) {
      await admin.open(url);
      await expectEscaped(admin, MARKUP);
    }
  });
});

test("markup in emails, names, values, routes and logs is escaped", async ({ server, admin, adminToken, visitor }) => {
  // Markup is valid only in a quoted local part.
  const email = `"'><marquee>&amp"@example.test`;
  await admin.press("Users");
  await admin.fill({ Email: email });
  await admin.press("Create invitation");
  await expectEscaped(admin, `Invitation for ${email}`);
  await visitor.open(await admin.takeSecret("Link"));
  await expectEscaped(visitor, email);
  await server.addUser(email);
  await server.call("POST", "/admin/workspaces/create", adminToken, { id: "staging", name: MARKUP });
  for (const url of ["/admin/users", "/admin/workspaces/main", "/admin/workspaces", "/audit"]) {
    await admin.open(url);
    await expectEscaped(admin, "'><marquee>&amp");
  }

  await admin.press("Variables and resources");
  await admin.choose("Type", "Resource (JSON)");
  await admin.fill({ Path: `f/a/${WORD}`, Description: MARKUP, Value: `\n${MARKUP}` });
  await admin.press("Create");
  await expect(admin.field("Value")).toHaveValue(`\n${MARKUP}`);
  await admin.choose("Type", "Variable (text)");
  await admin.press("Create");
  await expect(admin.flash).toHaveText(`Created the variable f/a/${WORD}.`);
  await expectEscaped(admin, MARKUP);

  await server.writeScript(`f/a/${WORD}.sh`, `#!/bin/sh\ncat <<'END'\nlog ${MARKUP}\nresult ${WORD}\nEND\nexit 1\n`);
  await admin.press("HTTP triggers");
  await admin.fill({ Route: `hooks/${WORD}` });
  await admin.choose("Runs", `f/a/${WORD} (script)`);
  await admin.press("Create trigger");
  await expect(admin.title).toHaveText(`hooks/${WORD}`);
  await admin.press("Create trigger token");
  expect((await runCurl(await admin.takeSecret("With the token in the URL"))).status, "the job failed").toBe(500);
  await admin.press("Scripts and flows");
  await admin.press(`f/a/${WORD}`);
  await admin.card("Recent runs").getByText("Failed", { exact: true }).click();
  await expectEscaped(admin, `log ${MARKUP}`);
});
