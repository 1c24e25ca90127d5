// Tests that the paths which people type give a token that works.

import { expect, test, usePolicy, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, listTokens, runCurl } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { tokenPage } from "./support/visitor.ts";

const service = (name: string, preset: string): string =>
  `services.${name} = { preset = "${preset}", upstream = "http://127.0.0.1:1", listen = "127.0.0.1:0" }\n`;

usePolicy(service("git", "git") + service("llm", "openai"));

withAndWithoutScripting(() => {
  test("clone URLs and model names are normalized, and shown as people write them", async ({
    server,
    admin,
    adminToken,
  }) => {
    const selector = new ScopeSelector(admin);
    await admin.open("/account?label=Agent&scope=git:write&scope=llm:run");
    await selector.pick("Git", "git:write", "acme/app.git, https://git.example.test/acme/web.git");
    await selector.pick("Models", "llm:run", "llama3.1:8b");
    if (!admin.scripting) await admin.press("Update summary");
    await expect(admin.summary).toContainText(
      "clone and push to acme/app and acme/web, and use the model llama3.1:8b.",
    );
    await admin.press("New token");
    await expect(admin.definition("Scopes")).toContainText("llm:run:llama3.1:8b");
    const token = await admin.takeSecret();
    for (const scope of ["git:write:acme/app", "git:write:acme/web", "llm:run:llama3.1%3A8b"]) {
      expect(await checkScope(server, token, scope)).toBe(200);
    }
    await checkScope(server, token, "llm:run:qwen3%3A4b");
    expect(await listTokens(server, adminToken)).toHaveLength(1);

    for (const url of ["/account", tokenPage(token), "/", "/audit", "/admin/tokens", "/admin/users/admin"]) {
      await admin.open(url);
      const text = await admin.page.getByRole("main").innerText();
      expect(text, url).toMatch(/llama3\.1:8b|qwen3:4b/);
      expect(text, url).not.toContain("%3A");
    }
  });

  test("a repository can be limited to branches", async ({ server, admin }) => {
    await admin.open("/account?label=Agent&scope=git:write");
    await new ScopeSelector(admin).pick("Git", "git:write", "acme/app.git");
    await admin.field("Only these branches (optional)").fill("agent/*, refs/tags/nightly");
    await admin.press(admin.scripting ? "Add path for git:write" : "Update summary");
    await expect(admin.summary).toContainText("clone acme/app and push only to agent/*");
    await admin.expectAccessible();
    await admin.press("New token");
    await expect(admin.definition("Scopes")).toHaveText("git:write:acme/app:agent/*,acme/app:refs/tags/nightly");
    const token = await admin.takeSecret();
    expect(await checkScope(server, token, "git:write:acme/app:agent/fix")).toBe(200);
    expect(await checkScope(server, token, "git:read:acme/app")).toBe(200);
    expect(await checkScope(server, token, "git:write:acme/app:main")).toBe(403);
    expect(await checkScope(server, token, "git:write:acme/app")).toBe(403);
  });

  test("the form asks whether a folder was meant with its contents", async ({ server, admin, adminToken }) => {
    for (const [answer, scope] of [
      ["Only f/production itself, and nothing inside it", "scripts:read:f/production"],
      ["Everything inside it: f/production/*", "scripts:read:f/production/*"],
    ]) {
      const before = await listTokens(server, adminToken);
      await admin.open("/account?scope=scripts:read");
      await new ScopeSelector(admin).pick("Scripts", "scripts:read", "f/production");
      await admin.press("New token");
      await expect(admin.page.getByRole("group", { name: /^What did you mean by f\/production/ })).toBeVisible();
      await admin.expectAccessible();
      expect(await listTokens(server, adminToken)).toEqual(before);
      await admin.field(answer).check();
      await admin.press("New token");
      await expect(admin.definition("Scopes")).toHaveText(scope);
    }
  });

  test("trying a folder token and then narrowing it keeps the folder", async ({ server, admin }) => {
    await admin.open("/account?scope=scripts:read:f/production/*&scope=flows:read");
    await admin.press("New token");
    expect((await runCurl(await admin.readSecret("Try it"))).status).toBe(200);
    const token = await admin.takeSecret();
    await admin.open(tokenPage(token));
    await expect(admin.control("Narrow token")).toHaveCount(0);

    await checkScope(server, token, "scripts:read:f/production");
    await admin.open(tokenPage(token));
    await admin.press("Narrow token");
    expect(await checkScope(server, token, "scripts:read:f/production/deploy")).toBe(200);
  });
});

test("a pasted scope that no checkbox can show is removed by its badge", async ({ admin }) => {
  const selector = new ScopeSelector(admin);
  await admin.open("/account?scope=llm:write");
  await selector.paste("llm:write:small");
  await admin.press("Remove llm:write:small");
  await expect(selector.textInput).toHaveValue("");
  await expect(selector.badges).toHaveText(["llm:write"]);
});
