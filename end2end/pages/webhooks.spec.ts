// Tests a trigger's page, and how browsers handle responses from triggers.

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

import { sign } from "@octokit/webhooks-methods";

import type { Server } from "../support/server.ts";
import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";

const SECRET = "typed into both ends";

function createTrigger(server: Server, token: string, path: string, overrides: object): Promise<string> {
  const settings = { path, http_method: "ANY", script_path: "f/examples/hello", ...overrides };
  return server.call("POST", "/w/main/http_triggers/create", token, settings);
}

withAndWithoutScripting(() => {
  test("a signed trigger can be configured and lists its deliveries", async ({ server, admin, adminToken }) => {
    await server.call("POST", "/w/main/variables/create", adminToken, { path: "f/ops/secret", value: SECRET });
    await server.writeScript("f/ops/event.sh", `#!/bin/sh\nprintf '{"status": 202, "body": %s}' "$(cat)"\n`);
    await admin.press("HTTP triggers");
    await expect(admin.field("Rate limit")).toHaveValue("120");
    const values = { Route: "hooks/push", "Rate limit": "1", "Allowed origins": "https://a.example.test" };
    await admin.fill({ ...values, "Headers for the script": "X-GitHub-Event Authorization" });
    await admin.choose("Runs", "f/ops/event (script)");
    await admin.choose("Per", "hour");
    await admin.field("Let the script write the response").check();
    await admin.choose("Signing secret", "f/ops/secret");
    await admin.press("Create trigger");
    await admin.expectFieldError("Signature", /Choose a signature format/);
    await admin.choose("Signature", "GitHub");
    await admin.press("Create trigger");
    await admin.expectFieldError("Headers for the script", /Authorization.*credentials/);
    await admin.fill({ "Headers for the script": "X-GitHub-Event" });
    await admin.press("Create trigger");

    await expect(admin.page.getByText("Signed: GitHub")).toBeVisible();
    await expect(admin.control("Create trigger token")).toHaveCount(0);
    await expect(admin.card("Recent deliveries")).toContainText("No deliveries yet");
    // Saving the form unedited must not change any setting.
    await admin.press("Save trigger");
    expect(JSON.parse(await server.call("GET", "/w/main/http_triggers/get/hooks/push", adminToken))).toMatchObject({
      signature: { scheme: "github", secret: "f/ops/secret" },
      headers: ["X-GitHub-Event"],
      cors_origins: ["https://a.example.test"],
      custom_response: true,
      rate_limit: { requests: 1, seconds: 3600 },
    });

    const send = async (secret: string) => {
      const headers = { "X-GitHub-Event": "push", "X-Hub-Signature-256": await sign(secret, "{}") };
      return fetch(`${server.url}/api/r/hooks/push`, { method: "POST", headers, body: "{}" });
    };
    expect(await (await send(SECRET)).json()).toMatchObject({ headers: { "x-github-event": "push" } });
    await send("another");
    await send(SECRET);
    const headers = { Origin: "<b>bold</b>", "Access-Control-Request-Method": "POST" };
    await fetch(`${server.url}/api/r/hooks/push`, { method: "OPTIONS", headers });
    await admin.open("/w/main/triggers/hooks/push");
    await expect(admin.card("Recent deliveries").locator("tbody tr")).toHaveText([
      /OPTIONS from 127\.0\.0\.1403The origin "<b>bold<\/b>" is not/,
      /429The trigger is over its rate limit of 1 request per hour/,
      /401The signature is wrong/,
      /POST from 127\.0\.0\.1202Job [-0-9a-f]{36}/,
    ]);
    expect(await admin.page.content()).not.toContain(SECRET);
  });
});

test("a trigger's HTML or SVG response cannot run scripts and has an opaque origin", async ({
  server,
  adminToken,
  page,
}) => {
  const script = "<script>document.cookie = 'planted=1'; document.getElementById('text').remove()</script>";
  const documents = {
    "text/html": `<meta http-equiv="Set-Cookie" content="planted=1"><p id="text">Thanks</p>${script}`,
    "image/svg+xml": `<svg xmlns="http://www.w3.org/2000/svg"><text id="text" y="20">Thanks</text>${script}</svg>`,
  };
  await server.writeScript("f/ops/page.sh", "#!/bin/sh\ncat .answer\n");
  const settings = { script_path: "f/ops/page", is_public: true, custom_response: true };
  await createTrigger(server, adminToken, "page", settings);
  for (const [content_type, body] of Object.entries(documents)) {
    await server.writeScript("f/ops/.answer", JSON.stringify({ content_type, body }));
    await page.goto("/api/r/page");
    await expect(page.locator("#text")).toHaveText("Thanks");
    expect(await page.evaluate(() => self.origin)).toBe("null");
    expect(await page.context().cookies()).toEqual([]);
  }
});

test.describe("cross-origin requests", () => {
  // The flag allows `*`, because the other site's port is not known until after Scopekey starts.
  for (const [name, flags] of Object.entries({ "no flag": [], "--cors-origin": ["--cors-origin", "*"] })) {
    test.describe(name, () => {
      test.use({ serve: { flags } });

      test("responses and errors are readable only where CORS allows", async ({ server, adminToken, page }) => {
        const site = createServer((_, response) => response.setHeader("Content-Type", "text/html").end("<p>A site"));
        await once(site.listen(0, "127.0.0.1"), "listening");
        const origin = `http://localhost:${(site.address() as AddressInfo).port}`;
        await page.goto(origin).finally(() => site.close());
        await createTrigger(server, adminToken, "open", { cors_origins: [origin] });
        await createTrigger(server, adminToken, "closed", {});
        const call = (route: string, token: string) =>
          page.evaluate(
            async ([url, token]) => {
              const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
              const response = await fetch(url, { method: "POST", headers, body: "{}" }).catch(() => null);
              return response ? `${response.status} ${response.headers.get("WWW-Authenticate") ?? "ran"}` : "blocked";
            },
            [`${server.url}/api${route}`, token],
          );

        expect(await call("/r/open", adminToken)).toBe("200 ran");
        expect(await call("/r/open", "wrong")).toMatch(/^401 Bearer/);
        for (const route of ["/r/closed", "/w/main/jobs/run_wait_result/p/f/examples/hello"]) {
          expect(await call(route, adminToken)).toBe(flags.length ? "200 ran" : "blocked");
        }
        expect(await call("/users/tokens/create", adminToken)).toBe("blocked");
      });
    });
  }
});
