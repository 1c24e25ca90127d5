// The pages, for a policy with `run`, awkward names, and rules that read a header or a body.

import { listTokens } from "./support/backstage.ts";
import { expect, test, usePolicy, withAndWithoutScripting } from "./support/fixtures.ts";
import { Selector } from "./support/selector.ts";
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
  test("the selector takes and shows plain characters", async ({ server, admin, adminToken }) => {
    const selector = new Selector(admin);
    await admin.open("/account");
    await selector.toggle.check();
    await selector.pick("Models", "models:run", "llama3:8b, My Models/*, 50%");
    await expect(selector.box("models:run")).toHaveAccessibleName("Run models:run");
    await admin.press("New token");
    const token = await admin.revealed();
    const scopes = ["models:run:llama3%3A8b,My%20Models/*,50%25"];
    expect((await listTokens(server, adminToken))[0]).toMatchObject({ scopes });

    await admin.open(`/account?scope=${encodeURIComponent(scopes[0])}`);
    await selector.expectPaths("models:run", ["llama3:8b", "My Models/*", "50%"]);
    await expect(admin.page.getByText("run models at llama3:8b, in My Models and at 50%")).toBeVisible();
    const asked = `/auth/check?scope=${encodeURIComponent("models:run:My%20Models/a")}`;
    expect((await server.api("GET", asked, token)).status).toBe(200);
  });

  test("the tester takes headers and a body, and names the rules", async ({ server, admin, adminToken }) => {
    const token = await server.createToken(adminToken, { scopes: ["models:run:llama3%3A8b"] });
    await admin.open(`/account/tokens/${prefixOf(token)}`);
    const card = admin.card("Test this token");
    const expectVerdict = async (fields: Record<string, string>, verdict: RegExp, rule: RegExp) => {
      for (const [label, text] of Object.entries(fields)) await card.getByLabel(label, { exact: true }).fill(text);
      await admin.press("Test");
      await expect(card.getByRole("alert")).toHaveText(verdict);
      await expect(card.getByRole("list", { name: "Rules" }).getByRole("listitem").first()).toHaveText(rule);
    };
    await expectVerdict({ "Scope, or method and URL": "POST /v1/chat" }, /^Denied/, /body\.model cannot be seen/);
    await card.getByText("Headers and body").click();
    await expectVerdict({ Body: '{"model": "llama3:8b"}' }, /^Allowed/, /^\/v1\/chat \(any method\) applies/);
    const headers = "Headers, one on each line";
    await expectVerdict({ [headers]: "Accept: */*\nX-Store: 1" }, /^Denied.*models:write/, /header\.x-store is given/);
    await admin.fill({ [headers]: "X-Store" });
    await admin.press("Test");
    await admin.expectRefused(headers, /Name: value/);
  });
});
