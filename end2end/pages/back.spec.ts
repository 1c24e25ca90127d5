// Tests that the Back button returns to a form as the user left it.

import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { listTokens } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { tokenPage } from "./support/visitor.ts";

withAndWithoutScripting(() => {
  test("Back keeps every limit of a new token", async ({ server, admin, adminToken }) => {
    const selector = new ScopeSelector(admin);
    await admin.fill({ Label: "Reports" });
    await admin.choose("Expires", "7 days");
    await admin.field("Read-only").check();
    await selector.toggle.check();
    await selector.pick("Scripts", "scripts:write", "f/a/*");
    if (admin.scripting) await admin.press("Add path for scripts:write");
    await admin.page.getByText("Advanced").click();
    await admin.fill({ "Allowed IP addresses": "127.0.0.1" });
    for (const link of ["Audit log", "Home"]) {
      await admin.press(link);
      await admin.goBack();
    }
    await expect(admin.field("Read-only")).toBeChecked();
    await admin.press("New token");
    expect(await listTokens(server, adminToken)).toMatchObject([
      {
        label: "Reports",
        expiration: expect.any(String),
        read_only: true,
        scopes: ["scripts:write:f/a/*"],
        allowed_ips: ["127.0.0.1"],
      },
    ]);
  });

  test("Back does not let a save undo a change made in the meantime", async ({ server, admin, adminToken }) => {
    const token = await server.createToken(adminToken);
    await admin.open(tokenPage(token));
    await admin.fill({ "Rate limit": "5" });
    await admin.press("Audit log");
    const [{ token_prefix }] = await listTokens(server, adminToken);
    await server.call("POST", `/users/tokens/update_limits/${token_prefix}`, adminToken, { read_only: true });
    await admin.goBack();
    // Without scripting, a page that edits something comes back with what is stored, and without the draft.
    await expect(admin.field("Rate limit")).toHaveValue(admin.scripting ? "5" : "");
    await admin.press("Save limits");
    expect(await listTokens(server, adminToken)).toMatchObject([{ read_only: true }]);
  });
});

test("the drafts that are kept for Back contain no secret", async ({ server, admin, adminToken }) => {
  const token = await server.createToken(adminToken);
  await admin.open(tokenPage(token));
  await admin.page.getByText("Headers and body").click();
  await admin.fill({ Label: `Draft ${token}`, "Headers, one on each line": "Authorization: Basic c2VjcmV0" });
  await admin.press("Variables and resources");
  await admin.fill({ Description: "Another", Value: "c2VjcmV0" });
  await admin.press("Home");
  const stored = await admin.page.evaluate(() => JSON.stringify(sessionStorage));
  for (const text of ["Draft", "Another"]) expect(stored).toContain(text);
  for (const secret of [token.slice(10), "c2VjcmV0"]) expect(stored).not.toContain(secret);
});
