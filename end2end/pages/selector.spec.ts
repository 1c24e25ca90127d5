import { expect, test, usePolicy, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope, listTokens, runCurl } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";

const DOMAINS_WITH_PATHS = `scripts flows apps raw_apps resources variables schedules folders http_triggers
  websocket_triggers kafka_triggers nats_triggers mqtt_triggers sqs_triggers gcp_triggers postgres_triggers`.split(
  /\s+/,
);

const BUILT_IN_TITLES = "Scripts,Flows,Jobs,Resources,Variables,HTTP triggers,Users,Workspaces,Audit logs".split(",");

const POLICY = `
member_scopes = ["invoices:read"]

[domains.invoices]
title = "Invoices"
description = "Bills <b>sent</b> to customers"
paths = true

[domains.ledger]
title = "Ledger"
description = "The books"

[[routes]]
url = "/invoices/{year}/{id}"
scope = "invoices:read:{year}/{id}"
`;

test("all domains are grouped and searchable, and offer paths only where supported", async ({ admin }) => {
  const { page } = admin;
  const selector = new ScopeSelector(admin);
  await selector.toggle.check();
  await expect(selector.domains.locator(".domain-title")).toHaveText(BUILT_IN_TITLES);
  await page.getByText("More", { exact: true }).click();
  await expect(selector.domains).toHaveCount(40);
  await expect(page.getByRole("group", { name: "Triggers", exact: true }).locator(selector.domains)).toHaveCount(8);
  const scrolling = await page
    .locator(".selector, .selector *")
    .evaluateAll((elements) =>
      elements.filter((box) => /auto|scroll/.test(getComputedStyle(box).overflowY)).map((box) => box.tagName),
    );
  expect(scrolling).toEqual(["TEXTAREA"]);
  await page.getByText("More", { exact: true }).click();
  await expect(page.getByRole("checkbox", { name: /^Read \w+:read$/, includeHidden: true })).toHaveCount(40);
  await expect(page.getByRole("checkbox", { name: /^Write \w+:write$/, includeHidden: true })).toHaveCount(40);
  const restrictable = DOMAINS_WITH_PATHS.flatMap((domain) => [`${domain}:read`, `${domain}:write`]);
  const labels = await page.getByText("Restrict paths").allTextContents();
  expect(labels.map((label) => label.replace("Restrict paths for ", "")).sort()).toEqual(
    [...restrictable, "jobs:run:scripts", "jobs:run:flows"].sort(),
  );

  const search = admin.field("Search scopes");
  await search.fill("KAFKA");
  await expect(selector.domains).toHaveText([/^Kafka triggers/]);
  await expect(page.getByRole("group", { name: "Instance" })).toBeHidden();
  await search.fill("no such thing");
  await expect(page.getByText("No scopes match your search.")).toBeVisible();
  await search.fill("jobs:run");
  await search.press("Enter");
  await selector.expand("Jobs");
  await expect(selector.domain("Jobs").locator("label:visible")).toHaveText([
    "Read jobs:read",
    "Write jobs:write",
    "Run anything jobs:run",
    "Run scripts jobs:run:scripts",
    "Run flows jobs:run:flows",
  ]);
  await selector.checkbox("jobs:run:flows").check();
  await expect(selector.restrictButton("jobs:run:flows")).toBeVisible();
  await expect(selector.restrictButton("jobs:run:scripts")).toBeHidden();
  await search.clear();
  await expect(selector.domains).toHaveCount(BUILT_IN_TITLES.length);
  await expect(page.getByRole("alert"), "Enter did not submit the form").toHaveCount(0);
});

test("badges and the summary reflect checkboxes, paths and pasted text", async ({ server, admin, adminToken }) => {
  const { page } = admin;
  const selector = new ScopeSelector(admin);
  await selector.toggle.check();
  await expect(page.getByText("No scopes selected")).toBeVisible();
  await selector.pick("Scripts", "scripts:write");
  await expect(selector.domain("Scripts").getByText("Included with Write")).toBeVisible();
  await expect(page.getByText("This token can read and change all scripts.")).toBeVisible();

  const pathInput = selector.pathInput("scripts:write");
  await selector.restrictButton("scripts:write").click();
  await page.keyboard.type("f/a*\n");
  await admin.expectFieldError("Path for scripts:write", /"\*" must be the whole path or its last segment/);
  await expect(admin.summary).toHaveText("To create a token, correct its scopes.");
  await admin.expectAccessible();
  await pathInput.fill("f/a/*");
  await pathInput.press("Enter");
  await pathInput.pressSequentially("u/admin/b, f/a/*");
  await admin.press("Add path for scripts:write");
  await expect(pathInput).not.toHaveAttribute("aria-invalid");
  await selector.expectPaths("scripts:write", ["f/a/*", "u/admin/b"]);
  await expect(selector.badges).toHaveText(["scripts:write:f/a/*,u/admin/b"]);
  await expect(admin.summary).toContainText("can read and change scripts in the folder f/a and at the path u/admin/b.");
  await admin.press("Remove f/a/*");
  await selector.expectPaths("scripts:write", ["u/admin/b"]);

  await selector.paste(" Flows:READ:f/x/* , f/y/z\njobs:run:scripts audit:read\nscirpts:read");
  await expect(page.getByText('Did you mean "scripts:read"?')).toBeVisible();
  await admin.press("Add scopes");
  await expect(selector.textInput).toHaveValue("scirpts:read");
  await admin.press("Remove scirpts:read");
  await admin.press("Remove audit:read");
  await expect(page.getByText("3 scopes selected")).toBeVisible();
  await selector.expand("Flows");
  await expect(selector.checkbox("flows:read")).toBeChecked();
  await selector.expectPaths("flows:read", ["f/x/*", "f/y/z"]);
  const badgeTexts = await selector.badges.allInnerTexts();
  await admin.press("New token");
  await admin.takeSecret();
  const [{ scopes }] = await listTokens(server, adminToken);
  expect(scopes?.toSorted()).toEqual(["flows:read:f/x/*,f/y/z", "jobs:run:scripts", "scripts:write:u/admin/b"]);
  expect(scopes?.toSorted()).toEqual(badgeTexts.sort());

  // The response replaced the form, so check that the new island works too.
  await selector.toggle.check();
  await selector.pick("Scripts", "scripts:read", "f/a/*");
  await selector.paste("audit:read");
  await expect(page.getByText("2 scopes selected")).toBeVisible();
  await admin.press("Clear all");
  await expect(selector.badges).toHaveCount(0);
  await expect(selector.checkbox("scripts:read")).not.toBeChecked();
  await expect(selector.textInput).toHaveValue("");
});

test("a suggestion becomes a badge, and so does a typed path when the editor closes", async ({ admin }) => {
  const selector = new ScopeSelector(admin);
  const suggestions = selector.suggestions("scripts:read");
  await selector.toggle.check();
  await selector.pick("Scripts", "scripts:read", "hel");
  await expect(suggestions).toHaveText(["f/examples/hello"]);
  await suggestions.click();
  await selector.expectPaths("scripts:read", ["f/examples/hello"]);
  await expect(selector.pathInput("scripts:read")).toBeFocused();
  await expect(suggestions).toHaveText(["f/examples/*", "f/examples/read_variable", "f/examples/wrap"]);
  await admin.expectAccessible();

  await selector.pathInput("scripts:read").fill("f/typed");
  await selector.restrictButton("scripts:read").click();
  await expect(selector.pathInput("scripts:read")).toBeHidden();
  await selector.expectPaths("scripts:read", ["f/examples/hello", "f/typed"]);
  await admin.press("Remove f/typed");
  await expect(selector.restrictButton("scripts:read")).toBeFocused();
});

withAndWithoutScripting(() => {
  test("the Restrict paths button opens the path editor", async ({ admin }) => {
    const selector = new ScopeSelector(admin);
    await selector.toggle.check();
    await admin.page.getByText("More", { exact: true }).click();
    await selector.pick("Apps", "apps:read");
    await selector.expectPaths("apps:read", []);
    await expect(selector.pathInput("apps:read")).toBeHidden();
    await selector.restrictButton("apps:read").press("Space");
    await selector.pathInput("apps:read").fill("f/a/*");
    await expect(selector.scopeRow("apps:read").getByText("All paths", { exact: true })).toBeHidden();
    await admin.expectAccessible();
    await admin.press("New token");
    await expect(admin.definition("Scopes")).toHaveText("apps:read:f/a/*");
  });
});

test("scopes selected before hydration are kept", async ({ admin }) => {
  const { page } = admin;
  const selector = new ScopeSelector(admin);
  const bundleRequested = new Promise<() => Promise<void>>(
    (resolve) => void page.route("**/*.wasm", (route) => resolve(() => route.continue())),
  );
  await page.goto("/account", { waitUntil: "commit" });
  const sendBundle = await bundleRequested;
  await selector.toggle.check();
  await selector.pick("Flows", "flows:read", "f/early/*");
  await expect(selector.badges).toHaveCount(0);
  await sendBundle();
  await expect(selector.badges).toHaveText(["flows:read:f/early/*"]);
});

test("a member is warned of scopes beyond their permissions, and offered only their own paths", async ({
  server,
  member,
}) => {
  const selector = new ScopeSelector(member);
  await server.writeScript("u/member/report.sh", "#!/bin/sh\n");
  await member.open("/account");
  await selector.toggle.check();
  await selector.pick("Scripts", "scripts:read", "u/member/*");
  await expect(selector.badges).toHaveCount(1);
  await expect(member.page.getByText("Your permissions do not fully cover")).toBeHidden();
  await selector.pathInput("scripts:read").clear();
  await expect(selector.suggestions("scripts:read")).toHaveText(["u/member/*", "u/member/report"]);
  await selector.pathInput("scripts:read").fill("f/examples/*");
  await expect(member.page.getByText("Your permissions do not fully cover scripts:read:f/examples/*.")).toBeVisible();
});

test.describe("with an operator's policy", () => {
  usePolicy(POLICY);

  test("the policy's domains can be selected and are enforced", async ({ server, member }) => {
    const selector = new ScopeSelector(member);
    await selector.toggle.check();
    await expect(selector.domains.locator(".domain-title")).toHaveText(["Invoices", "Ledger", ...BUILT_IN_TITLES]);
    await expect(selector.domain("Invoices")).toContainText("Bills <b>sent</b> to customers");
    await selector.pick("Invoices", "invoices:read", "2027/*");
    await expect(selector.pathInput("invoices:read")).toHaveAccessibleDescription(/For example, YEAR\/ID\./);
    await expect(selector.domain("Invoices")).not.toContainText("f/production");
    await selector.pick("Ledger", "ledger:read");
    await expect(selector.restrictButton("ledger:read")).toHaveCount(0);
    await expect(member.page.getByText("Your permissions do not fully cover ledger:read.")).toBeVisible();
    await member.press("New token");
    expect((await runCurl(await member.readSecret("Try it"))).status).toBe(200);
    const token = await member.readSecret();
    expect(await checkScope(server, token, "invoices:read:2027/1")).toBe(200);
    expect(await checkScope(server, token, "invoices:read:2026/1")).toBe(403);
    expect(await checkScope(server, token, "ledger:read")).toBe(403);
  });
});
