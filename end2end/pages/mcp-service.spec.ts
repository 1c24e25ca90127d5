// Tests the pages that show what a running upstream says: its tools and its health.

import { expect, withAndWithoutScripting } from "./support/fixtures.ts";
import { setPermissions } from "./support/helpers.ts";
import { CallbackServer, exchangeCode, requestConsent } from "./support/oauth.ts";
import { test, TOOLS } from "./support/upstream.ts";
import type { Visitor } from "./support/visitor.ts";
import type { Server } from "../support/server.ts";

/** Opens the consent page, runs `choose`, presses Allow, and returns the scopes that the client gets. */
async function grant(server: Server, visitor: Visitor, choose: () => Promise<void>): Promise<string> {
  const callback = await CallbackServer.start();
  try {
    const { client_id, page } = await requestConsent(server, "Editor", callback.url);
    await visitor.open(page);
    await choose();
    await visitor.control("Allow").click();
    await expect(visitor.title).toHaveText("Connected");
    return (await exchangeCode(server, client_id, callback.params.get("code") ?? "")).scope;
  } finally {
    callback.stop();
  }
}

const toolLabels = ({ page }: Visitor) => page.getByRole("group", { name: /^Tools/ }).locator("label:visible");

withAndWithoutScripting(() => {
  test("the consent page lists the server's tools, and grants only the ticked ones", async ({ server, admin }) => {
    expect(await grant(server, admin, () => expect(toolLabels(admin)).toHaveText(TOOLS))).toBe("mcp:read mcp:run");
    const scope = await grant(server, admin, async () => {
      await admin.field("Read all MCP resources and prompts").uncheck();
      if (admin.scripting) {
        await admin.fill({ "Search tools": "DELETE" });
        await expect(toolLabels(admin)).toHaveText(["delete_issue"]);
        await expect(admin.page.getByText("Some selected items are hidden")).toBeVisible();
        await admin.press("Select none");
      } else {
        await admin.field("delete_issue").uncheck();
      }
      await admin.expectAccessible();
    });
    expect(scope).toBe("mcp:run:get_issue,search_code");
  });

  test("the consent page offers a member only what they can grant", async ({ server, member, adminToken }) => {
    await setPermissions(server, adminToken, ["mcp:run:get_issue"]);
    const scope = await grant(server, member, () => expect(member.page.locator("label")).toHaveText(["get_issue"]));
    expect(scope).toBe("mcp:run:get_issue");
  });

  test("the Services page does not call an upstream that responds with 503 online", async ({ admin, upstream }) => {
    await admin.press("Services");
    await expect(admin.row("mcp")).toContainText("Online");
    upstream.status = 503;
    await expect(async () => {
      await admin.open("/services");
      expect(await admin.row("mcp").innerText()).toMatch(/Failing\s+It responds with 503/);
    }).toPass();
  });
});
