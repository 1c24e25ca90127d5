// Tests the pages for variables and resources.

import type { Server } from "../support/server.ts";
import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { ScopeSelector } from "./support/selector.ts";

const KEY = { path: "f/billing/key", value: "a secret", description: "For invoices" };

async function getValue(server: Server, token: string, kind: string, path: string): Promise<unknown> {
  return JSON.parse(await server.call("GET", `/w/main/${kind}/get_value/${path}`, token));
}

withAndWithoutScripting(() => {
  test("variables and resources can be created, but never overwritten, from the form", async ({
    server,
    admin,
    adminToken,
  }) => {
    await admin.press("Variables and resources");
    await admin.fill({ Path: KEY.path, Value: "line one\nline two", Description: KEY.description });
    await admin.press("Create");
    await expect(admin.row(KEY.path)).toContainText(KEY.description);
    expect(await admin.page.content()).not.toContain("line one");

    await admin.fill({ Path: KEY.path, Description: "Changed" });
    await admin.press("Create");
    await admin.expectFieldError("Value", "Enter a value.");
    await admin.fill({ Value: "another" });
    await admin.press("Create");
    await admin.expectFieldError("Path", /To change it, press Edit/);
    expect(await getValue(server, adminToken, "variables", KEY.path)).toBe("line one\nline two");

    await admin.choose("Type", "Resource (JSON)");
    await admin.fill({ Path: "f/billing/database", Value: "{port: 5432}" });
    await admin.press("Create");
    await admin.expectFieldError("Value", /must be valid JSON/);
    await expect(admin.field("Value")).toHaveValue("{port: 5432}");
    await admin.fill({ Value: '{"port": 5432}' });
    await admin.press("Create");
    expect(await getValue(server, adminToken, "resources", "f/billing/database")).toEqual({ port: 5432 });
  });

  test("Edit keeps whatever was not changed", async ({ server, admin, adminToken }) => {
    for (const kind of ["variables", "resources"]) {
      const path = `f/billing/${kind}`;
      await server.call("POST", `/w/main/${kind}/create`, adminToken, { ...KEY, path });
      await admin.open("/w/main/values");
      await admin.press(`Edit ${path}`);
      expect(await admin.page.content()).not.toContain(KEY.value);
      await admin.fill({ Description: "For receipts" });
      await admin.press("Save changes");
      await expect(admin.flash).toContainText("Its value was not changed.");
      expect(await getValue(server, adminToken, kind, path)).toBe(KEY.value);

      await admin.press(`Edit ${path}`);
      await admin.fill({ "New value": "42" });
      await admin.press("Save changes");
      await expect(admin.row(path)).toContainText("For receipts");
      expect(await getValue(server, adminToken, kind, path)).toBe(kind === "variables" ? "42" : 42);
    }
  });

  test("deleting a variable warns about the triggers that it signs", async ({ server, admin, adminToken }) => {
    await server.call("POST", "/w/main/variables/create", adminToken, KEY);
    await server.call("POST", "/w/main/http_triggers/create", adminToken, {
      path: "hooks/push",
      http_method: "POST",
      script_path: "f/examples/hello",
      signature: { scheme: "github", secret: KEY.path },
    });
    await admin.open("/w/main/values");
    await admin.press(`Delete ${KEY.path}`);
    await expect(admin.dialog).toContainText(/signing secret of 1 trigger.*hooks\/push/);
    await admin.press("Delete variable");
    await expect(admin.row(KEY.path)).toHaveCount(0);
    await expect(getValue(server, adminToken, "variables", KEY.path)).rejects.toThrow("404");
  });
});

test("the selector suggests the paths of variables and flows", async ({ server, admin, adminToken }) => {
  const selector = new ScopeSelector(admin);
  await server.call("POST", "/w/main/variables/create", adminToken, KEY);
  await admin.open("/account");
  await selector.toggle.check();
  await selector.pick("Variables", "variables:read", "f/");
  await expect(selector.suggestions("variables:read")).toHaveText(["f/billing/*", "f/billing/key"]);
  await selector.pick("Jobs", "jobs:run:flows", "f/");
  await expect(selector.suggestions("jobs:run:flows")).toHaveText(["f/examples/*", "f/examples/hello_flow"]);
});
