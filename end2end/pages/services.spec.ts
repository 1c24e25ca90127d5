// Tests the Services page, and the client commands that are shown with a new token for a service.

import { execFileSync } from "node:child_process";

import { expect, test, usePolicy, withAndWithoutScripting } from "./support/fixtures.ts";
import { prefixOf } from "./support/visitor.ts";

const PRESETS = ["git", "registry", "pypi", "npm", "webdav", "prometheus", "openai", "mcp"];

test("the Services page returns 404 when no service is configured", async ({ admin }) => {
  await expect(admin.page.getByRole("link", { name: "Services" })).toHaveCount(0);
  await admin.expectStatus(404, () => admin.open("/services"));
  await expect(admin.page.getByText("No services are configured")).toBeVisible();
});

test.describe("with services", () => {
  const service = (preset: string) =>
    `services.${preset} = { preset = "${preset}", upstream = "http://127.0.0.1:1", listen = "127.0.0.1:0" }`;
  usePolicy(`
member_scopes = ["git:write:team/*"]
${PRESETS.map(service).join("\n")}
services.proxied = { preset = "webdav", public_url = "https://files.example.test" }
`);

  withAndWithoutScripting(() => {
    test("a member can create a token for a service within their permissions", async ({ member }) => {
      await member.page.getByRole("link", { name: "Services" }).click();
      const row = (name: string) =>
        member.page.getByRole("row").filter({ has: member.page.getByText(name, { exact: true }) });
      await expect(row("git")).toContainText(/http:\/\/127\.0\.0\.1:\d+.*Unreachable/);
      await expect(row("proxied")).toContainText(/https:\/\/files\.example\.test.*Not checked.*Ask an admin/);
      await expect(member.page.locator("main")).not.toContainText(/Forwards to|refused/);

      await row("git").getByRole("link", { name: "Create a token for git" }).click();
      await member.press("New token");
      await expect(member.page.getByRole("dialog")).toContainText(
        /git:read:team\/\*.*git clone http:\/\/token:sck_\w+@127\.0\.0\.1:\d+\/team\/REPO\.git/,
      );
    });
  });

  test("an admin sees a service's upstream and its connection error", async ({ admin }) => {
    await admin.open("/services");
    await admin.expectAccessible();
    await admin.page.setViewportSize({ width: 375, height: 740 });
    expect(await admin.page.locator("html").evaluate((page) => page.scrollWidth)).toBe(375);
    await expect(admin.page.getByRole("row").filter({ hasText: "Git" })).toContainText(
      /Forwards to http:\/\/127\.0\.0\.1:1.*refused/,
    );
  });

  test("each preset shows its client's commands, with paths quoted for the shell", async ({ admin }) => {
    const commandsFor = async (scope: string) => {
      await admin.open(`/account?scope=${encodeURIComponent(scope)}`);
      await admin.press("New token");
      const dialog = admin.page.getByRole("dialog");
      const token = await dialog.locator("#secret").innerText();
      const commands = await dialog.locator("[id^=command-]").allInnerTexts();
      return commands
        .join("\n")
        .replaceAll(token, "T")
        .replaceAll(/127\.0\.0\.1:\d+/g, "H");
    };
    for (const [scope, commands] of Object.entries({
      "git:read:acme/app": "git clone http://token:T@H/acme/app.git",
      "registry:read": "echo T | docker login H --username token --password-stdin",
      "pypi:read:my-lib": [
        "pip install --index-url http://token:T@H/simple/ my-lib",
        '[[tool.uv.index]]\nname = "pypi"\nurl = "http://H/simple/"\nexplicit = true\n',
        '[tool.uv.sources]\n"my-lib" = { index = "pypi" }',
        "export UV_INDEX_PYPI_USERNAME=token UV_INDEX_PYPI_PASSWORD=T",
      ].join("\n"),
      "npm:read": "registry=http://H/\n//H/:_authToken=T\n//H/:always-auth=true",
      "prometheus:write:backup":
        "echo 'example 1' | curl -H 'Authorization: Bearer T' --data-binary @- http://H/metrics/job/backup",
      "openai:run":
        "export OPENAI_BASE_URL=http://H/v1 OPENAI_API_KEY=T\nexport ANTHROPIC_BASE_URL=http://H ANTHROPIC_API_KEY=T",
    })) {
      expect(await commandsFor(scope)).toBe(commands);
    }
    expect(JSON.parse(await commandsFor("mcp:run"))).toEqual({
      mcpServers: { mcp: { type: "http", url: "http://H/mcp", headers: { Authorization: "Bearer T" } } },
    });
    const command = await commandsFor("webdav:read:it's%20$HOME/*");
    const words = execFileSync("sh", ["-c", command.replace("rclone", "printf '%s\\n'")], { encoding: "utf8" });
    expect(words.trimEnd().split("\n").at(-1)).toBe(":webdav:it's $HOME/");
  });

  test("the tester applies the selected service's rules", async ({ server, admin, adminToken }) => {
    const token = await server.createToken(adminToken, { scopes: ["git:read:acme/app"] });
    await admin.open(`/account/tokens/${prefixOf(token)}`);
    const card = admin.card("Test this token");
    await card.getByLabel("Scope, or method and URL").fill("GET /acme/app.git/info/refs");
    await card.getByLabel("Service").selectOption("git");
    await admin.press("Test");
    await expect(card.getByRole("alert")).toHaveText(/^Allowed.*git:read:acme\/app/);
    await expect(card.getByLabel("Service")).toHaveValue("git");
  });
});
