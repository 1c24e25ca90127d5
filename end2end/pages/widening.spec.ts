// Tests that a token gets more access only through a deliberate act.

import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { listTokens } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { tokenPage } from "./support/visitor.ts";

const SCOPE = "scripts:read";

withAndWithoutScripting(() => {
  test("removing a scope's last path does not allow all paths", async ({ server, admin, adminToken }) => {
    const selector = new ScopeSelector(admin);
    const scopes = async () => (await listTokens(server, adminToken))[0].scopes;
    await admin.open(tokenPage(await server.createToken(adminToken, { scopes: [`${SCOPE}:f/a/*`] })));
    await (admin.scripting ? admin.press("Remove f/a/*") : selector.pathInput(SCOPE).clear());
    for (let presses = 0; presses < 2; presses++) {
      await expect(selector.scopeRow(SCOPE).getByText("All paths", { exact: true })).toBeHidden();
      await admin.press("Save scopes");
      await admin.expectFieldError(`Path for ${SCOPE}`, /^Add a path, or enter \* to allow all paths/);
      expect(await scopes()).toEqual([`${SCOPE}:f/a/*`]);
    }

    await (admin.scripting ? admin.press(`Allow all paths for ${SCOPE}`) : selector.pathInput(SCOPE).fill("*"));
    await admin.press("Save scopes");
    expect(await scopes()).toEqual([SCOPE]);
  });

  test("a scope keeps its paths when it is unticked and ticked again", async ({ server, admin, adminToken }) => {
    const selector = new ScopeSelector(admin);
    await admin.open(`/account?scope=${SCOPE}:f/a/*`);
    await selector.checkbox(SCOPE).uncheck();
    // Each of these redraws the selector.
    await selector.paste("jobs:read");
    await admin.press(admin.scripting ? "Add scopes" : "Update summary");
    await selector.pick("Scripts", SCOPE);
    await selector.expectPaths(SCOPE, ["f/a/*"]);
    await admin.press("New token");
    expect((await listTokens(server, adminToken))[0].scopes?.toSorted()).toEqual(["jobs:read", `${SCOPE}:f/a/*`]);
  });

  test("pasting a restricted scope over a ticked one restricts it", async ({ server, admin, adminToken }) => {
    const selector = new ScopeSelector(admin);
    await admin.open(`/account?scope=${SCOPE}`);
    await selector.paste(`${SCOPE}:f/a/*`);
    if (admin.scripting) await admin.press("Add scopes");
    await admin.press("New token");
    expect((await listTokens(server, adminToken))[0].scopes).toEqual([`${SCOPE}:f/a/*`]);
  });

  test("Enter in a field creates no token, but one click does", async ({ server, admin, adminToken }) => {
    await admin.fill({ Label: "Laptop" });
    // The list has a search field only once there is a token.
    for (const count of [0, 1]) {
      for (const label of ["Label", "Read-only"]) {
        await admin.field(label).press("Enter");
        await admin.waitUntilIdle();
      }
      await expect(admin.field("Label")).toHaveValue("Laptop");
      expect(await listTokens(server, adminToken)).toHaveLength(count);
      await admin.press("New token");
      await admin.takeSecret();
      await admin.fill({ Label: "Laptop" });
    }
    await admin.fill({ "Search tokens": "nothing like it" });
    await admin.field("Search tokens").press("Enter");
    await expect(admin.card("Your tokens")).toContainText("No matching tokens");
  });
});
