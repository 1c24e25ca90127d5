import { expect, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, listTokens, runCurl, setPermissions } from "./support/helpers.ts";

const CURL_HEADINGS = ["With a header", "With the token in the URL"];

withAndWithoutScripting(() => {
  test("a webhook token runs only its own script, with either curl command", async ({ server, admin, adminToken }) => {
    const scope = "jobs:run:scripts:f/examples/hello";
    await server.createToken(adminToken, { label: "Unrelated" });
    await admin.press("Scripts and flows");
    await admin.press("f/examples/hello");
    await expect(admin.card("Webhook URLs")).toContainText(`${server.url}/api/w/main/jobs/run/p/f/examples/hello`);
    await expect(admin.card("Recent runs")).toContainText("No runs yet");
    await admin.press("Create webhook token");
    await expect(admin.dialog.getByRole("listitem")).toHaveText([scope]);
    for (const heading of CURL_HEADINGS) {
      const { status, body } = await runCurl(await admin.readSecret(heading));
      expect([status, JSON.parse(body)]).toEqual([200, { greeting: "Hello from Scopekey", arguments: {} }]);
    }
    const token = await admin.takeSecret();
    expect(await checkScope(server, token, "jobs:run:scripts:f/examples/wrap")).toBe(403);
    expect((await listTokens(server, adminToken))[0]).toMatchObject({ scopes: [scope], workspace_id: "main" });
    await expect(admin.row("sck_")).toHaveText([/^webhook-admin-\w{4}sck_/]);

    await admin.open(admin.page.url());
    const runs = admin.card("Recent runs").getByRole("group");
    await expect(runs).toHaveText([/^Succeeded/, /^Succeeded/]);
    await runs.first().getByText("Succeeded").click();
    await expect(runs.first().getByText("Running as job")).toBeVisible();
    await expect(runs.first()).toContainText("Hello from Scopekey");
    await admin.expectAccessible();
    await admin.press(/^Revoke webhook-/);
    await admin.press("Revoke token");
    await expect(admin.card("Your tokens")).toContainText("No tokens yet");
    expect(await checkScope(server, token, scope)).toBe(401);
  });
});

withAndWithoutScripting(() => {
  test("a trigger's token follows a rename, and is revoked when the trigger is deleted", async ({ server, admin }) => {
    await admin.press("HTTP triggers");
    await admin.fill({ Route: "hooks/two words" });
    await admin.choose("Method", "PUT");
    await admin.choose("Runs", "f/examples/hello (script)");
    await admin.press("Create trigger");
    await admin.expectFieldError("Route", /whitespace/);
    await admin.fill({ Route: "hooks/hello" });
    await admin.press("Create trigger");
    await expect(admin.title).toHaveText("hooks/hello");
    await expect(admin.page).toHaveURL("/w/main/triggers/hooks/hello");

    await admin.press("Create trigger token");
    await expect(admin.dialog.getByRole("listitem")).toHaveText(["http_triggers:read:hooks/hello"]);
    for (const heading of CURL_HEADINGS) {
      const { status, body } = await runCurl(await admin.readSecret(heading));
      expect(status).toBe(200);
      expect(JSON.parse(body)).toMatchObject({ arguments: { method: "PUT" } });
      expect(body).not.toContain("sck_");
    }
    const token = await admin.takeSecret();
    expect((await server.api("PUT", "/r/hooks/hello")).status).toBe(401);

    await expect(admin.field("Route")).toHaveAccessibleDescription(/the trigger's tokens move with it/);
    await admin.fill({ Route: "hooks/open" });
    await admin.press("Save trigger");
    await expect(admin.flash).toHaveText("Trigger saved. Its tokens now work at its new URL.");
    expect((await server.api("PUT", "/r/hooks/open", token)).status).toBe(200);
    await admin.choose("Runs", "f/examples/hello_flow (flow)");
    await admin.field("Public").check();
    await admin.press("Save trigger");
    await expect(admin.title).toHaveText("hooks/open");
    expect((await server.api("PUT", "/r/hooks/open")).status).toBe(200);
    await admin.press("HTTP triggers", admin.page.getByRole("main"));
    await expect(admin.row("hooks/").getByRole("cell")).toHaveText([
      "hooks/open",
      "PUT",
      "f/examples/hello_flow",
      "Public",
    ]);
    await admin.press("hooks/open");
    await admin.press("Delete hooks/open");
    await expect(admin.dialog).toContainText("will be revoked, whoever owns it. That is currently 1 token.");
    await admin.press("Delete trigger");
    expect(await checkScope(server, token, "http_triggers:read:hooks/open")).toBe(401);
    await expect(admin.page.getByText("No triggers yet")).toBeVisible();
    expect((await server.api("PUT", "/r/hooks/open")).status).toBe(404);
  });
});

test("a flow shows its steps and issues a token, and a broken script shows its error", async ({ server, admin }) => {
  await server.writeScript("f/ops/windows.sh", "#!/bin/sh\r\n");
  await admin.press("Scripts and flows");
  await expect(admin.row("f/ops/windows")).toContainText(/Cannot run.*windows\.sh.*CRLF/);
  await admin.fill({ "Search paths": "FLOW" });
  await admin.press("Search");
  await expect(admin.row("f/")).toHaveCount(1);
  await admin.press("f/examples/hello_flow");
  await expect(admin.card("Steps").getByRole("link")).toHaveText(["f/examples/hello", "f/examples/wrap"]);
  await admin.press("Create webhook token");
  await expect(admin.dialog.getByRole("listitem")).toHaveText(["jobs:run:flows:f/examples/hello_flow"]);
  expect((await runCurl(await admin.readSecret("With a header"))).status).toBe(200);
});

test("a member sees only what their permissions allow", async ({ server, member, adminToken }) => {
  const post = (route: string, body: unknown) => server.call("POST", route, adminToken, body);
  await setPermissions(server, adminToken, ["scripts:read:f/examples/hello", "variables:read:f/shared/*"]);
  await post("/admin/workspaces/create", { id: "staging" });
  await post("/w/main/jobs/run_wait_result/p/f/examples/hello", {});
  await post("/w/main/http_triggers/create", {
    path: "hooks/hello",
    http_method: "POST",
    script_path: "f/examples/hello",
  });
  for (const path of ["f/shared/region", "f/private/key"]) await post("/w/main/variables/create", { path, value: "x" });

  await member.press("Scripts and flows");
  await expect(member.page.getByRole("navigation", { name: "Main" }).getByRole("link")).toHaveText([
    "Home",
    "Activity",
    "Audit log",
    "Scripts and flows",
    "HTTP triggers",
    "Variables and resources",
  ]);
  await expect(member.row("f/").getByRole("link")).toHaveText(["f/examples/hello"]);
  await member.press("f/examples/hello");
  await expect(member.card("Your tokens")).toContainText("do not have permission to run this");
  await expect(member.control("Create webhook token")).toHaveCount(0);
  await expect(member.card("Recent runs")).toContainText("No runs yet");
  await member.press("HTTP triggers");
  await expect(member.page.getByText("No triggers yet")).toBeVisible();
  await member.press("Variables and resources");
  await expect(member.row("f/")).toHaveText([/^f\/shared\/region/]);
  await expect(member.control(/^Delete/)).toHaveCount(0);
  await member.fill({ Path: "f/shared/region", Value: "y" });
  await member.expectStatus(403, () => member.press("Create"));
  await expect(member.page.getByRole("alert")).toContainText("variables:write:f/shared/region");

  const forbidden = ["/w/main/scripts/f/examples/wrap", "/w/main/triggers/hooks/hello", "/w/staging/scripts"];
  const adminPages = ["users", "tokens", "workspaces", "workspaces/main", "workspaces/main/member"];
  for (const url of [...forbidden, ...adminPages.map((rest) => `/admin/${rest}`)]) {
    expect((await member.page.request.get(url)).status(), url).toBe(403);
  }
  await member.expectStatus(403, () => member.open("/admin/users"));
  await expect(member.title).toHaveText("Not allowed");
});
