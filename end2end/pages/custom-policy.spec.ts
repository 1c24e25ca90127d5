// Tests the pages under a policy with a `run` action, paths that need escaping, and rules that read a header or body.

import { expect, test, usePolicy, withAndWithoutScripting } from "./support/fixtures.ts";
import { listTokens } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { prefixOf } from "./support/visitor.ts";

usePolicy(`
[domains.models]
title = "Models"
paths = true
run = true

[[routes]]
url = "/v1/chat"
scope = "models:run:{body.model}"

[[routes]]
url = "/v1/chat"
when = { "header.X-Store" = "*" }
scope = ["models:run:{body.model}", "models:write"]
`);

withAndWithoutScripting(() => {
  test("the selector accepts and displays paths without percent-encoding", async ({ server, admin, adminToken }) => {
    const selector = new ScopeSelector(admin);
    await admin.open("/account");
    await selector.toggle.check();
    await selector.pick("Models", "models:run", "llama3:8b, My Models/*, 50%");
    await expect(selector.checkbox("models:run")).toHaveAccessibleName("Run models:run");
    await admin.press("New token");
    const token = await admin.readSecret();
    const scopes = ["models:run:llama3%3A8b,My%20Models/*,50%25"];
    expect((await listTokens(server, adminToken))[0]).toMatchObject({ scopes });

    await admin.open(`/account?scope=${encodeURIComponent(scopes[0])}`);
    await selector.expectPaths("models:run", ["llama3:8b", "My Models/*", "50%"]);
    await expect(
      admin.page.getByText("run models at the path llama3:8b, in the folder My Models and at the path 50%"),
    ).toBeVisible();
    const route = `/auth/check?scope=${encodeURIComponent("models:run:My%20Models/a")}`;
    expect((await server.api("GET", route, token)).status).toBe(200);
  });

  test("the tester accepts headers and a body, and lists the rules", async ({ server, admin, adminToken }) => {
    const token = await server.createToken(adminToken, { scopes: ["models:run:llama3%3A8b"] });
    await admin.open(`/account/tokens/${prefixOf(token)}`);
    const card = admin.card("Test this token");
    const expectResult = async (fields: Record<string, string>, result: RegExp, rule: RegExp) => {
      for (const [label, text] of Object.entries(fields)) await card.getByLabel(label, { exact: true }).fill(text);
      await admin.press("Test");
      await expect(card.getByRole("alert")).toHaveText(result);
      await expect(card.getByRole("list", { name: "Rules" }).getByRole("listitem").first()).toHaveText(rule);
    };
    await expectResult({ "Scope, or method and URL": "POST /v1/chat" }, /^Denied/, /body\.model cannot be seen/);
    await card.getByText("Headers and body").click();
    await expectResult({ Body: '{"model": "llama3:8b"}' }, /^Allowed/, /^\/v1\/chat \(any method\) applies/);
    const headers = "Headers, one on each line";
    await expectResult({ [headers]: "Accept: */*\nX-Store: 1" }, /^Denied.*models:write/, /header\.x-store is given/);
    await admin.fill({ [headers]: "X-Store" });
    await admin.press("Test");
    await admin.expectFieldError(headers, /Name: value/);
  });
});
