// The Usage page, and the budgets of tokens and people.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";

import { test as base, expect, MEMBER, withAndWithoutScripting } from "./support/fixtures.ts";
import { prefixOf, tokenPage, type Visitor } from "./support/visitor.ts";

const USAGE = { prompt_tokens: 1200, completion_tokens: 300, prompt_tokens_details: { cached_tokens: 200 } };

/** Tests with a model service named `llm`, whose upstream reports `USAGE` for every request. */
const test = base.extend({
  // eslint-disable-next-line no-empty-pattern -- Playwright reads fixture dependencies from this pattern.
  serve: async ({}, use) => {
    const upstream = createServer((_, response) => {
      response.writeHead(200, { "Content-Type": "application/json" }).end(JSON.stringify({ usage: USAGE }));
    });
    await once(upstream.listen(0, "127.0.0.1"), "listening");
    const policy = `
member_scopes = ["llm:run"]
[services.llm]
preset = "openai"
upstream = "http://127.0.0.1:${(upstream.address() as AddressInfo).port}"
listen = "127.0.0.1:0"
models."*" = { input_price = 100, output_price = 1000 }`;
    await use({ flags: [], policy });
    upstream.close().closeAllConnections();
  },
});

/** Runs a model at the address that the Services page shows, and returns the status. */
async function chat(viewer: Visitor, token: string, model: string): Promise<number> {
  const services = await (await viewer.page.request.get("/services")).text();
  const [url] = /http:\/\/127\.0\.0\.1:\d+/.exec(services) ?? [];
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const body = JSON.stringify({ model, max_tokens: 300 });
  const response = await fetch(`${url}/v1/chat/completions`, { method: "POST", headers, body });
  await response.text();
  return response.status;
}

base("without a model service there is no Usage page and no budget field", async ({ admin }) => {
  await expect(admin.page.getByRole("link", { name: "Usage" })).toHaveCount(0);
  await expect(admin.page.locator("[name=budget_amount]")).toHaveCount(0);
  await admin.expectStatus(404, () => admin.open("/usage"));
});

withAndWithoutScripting(() => {
  test("a member gives a token a budget, and sees what is left", async ({ member }) => {
    await member.open("/account?label=Agent&scope=llm:run&budget=1600/day");
    await expect(member.summary).toContainText("Its budget for models is 1600 tokens per day.");
    await member.fill({ Budget: "1,600" });
    await member.press("New token");
    await member.expectFieldError("Budget", /whole number of tokens/);
    await member.fill({ Budget: "1600" });
    await member.press("New token");
    const token = await member.takeSecret();
    expect([await chat(member, token, "small"), await chat(member, token, "small")]).toEqual([200, 429]);

    await member.open(tokenPage(token));
    await expect(member.definition("Budget left")).toHaveText(/100 of 1,600 tokens.*Resets/);
    await member.fill({ Budget: "2.5" });
    await member.choose("Counted in", "Cost");
    await member.choose("Resets", "Every month");
    await member.press("Save limits");
    expect(await chat(member, token, "small")).toBe(200);
    await member.open(tokenPage(token));
    await expect(member.definition("Budget left")).toContainText("2.08 of 2.50");
    await member.fill({ Budget: "" });
    await member.press("Save limits");
    await expect(member.definition("Budget left")).toHaveCount(0);
  });

  test("the Usage page groups, filters and exports", async ({ server, admin, member, adminToken }) => {
    await admin.press("Usage");
    await expect(admin.page.getByText("No usage in this period")).toBeVisible();
    await admin.open("/admin/users/member");
    await admin.fill({ Budget: "10000" });
    await admin.press("Save limits");
    const token = await server.createToken(await server.signIn(MEMBER), { label: "Laptop" });
    await chat(member, token, "small");
    await chat(member, token, "<b>large</b>");
    await chat(member, await server.createToken(adminToken, {}), "small");

    await member.open("/usage");
    await expect(member.card("Your budget")).toContainText(/10,000 tokens per month.*admin.*7,000 of 10,000/);
    await expect(member.page.getByRole("img", { name: /2,400 input tokens, 600 output tokens/ })).toBeVisible();
    await expect(member.row("sck_")).toHaveText([/Laptop.*2.*2,400.*400 cached.*600.*0\.84/]);
    const [download] = await Promise.all([member.page.waitForEvent("download"), member.control("Export CSV").click()]);
    expect(await text(await download.createReadStream())).toContain(`\n${prefixOf(token)},2,2400,400,600,0.84,`);

    await admin.open("/usage");
    await admin.choose("Group by", "Model");
    await admin.press("Show");
    await expect(admin.page.locator("tbody tr")).toHaveText([/small.*2,400/, /<b>large<\/b>.*1,200/]);
    await admin.page.setViewportSize({ width: 375, height: 740 });
    expect(await admin.page.locator("html").evaluate((page) => page.scrollWidth)).toBe(375);
    await admin.fill({ To: "2020-01-01" });
    await admin.press("Show");
    await expect(admin.page.getByText("No usage in this period")).toBeVisible();
  });
});
