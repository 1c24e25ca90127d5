import { ADMIN, expect, test as base, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope } from "./support/helpers.ts";
import { IdentityProvider } from "./support/identity-provider.ts";
import { finishLogin, startLogin } from "./support/oauth.ts";
import type { Visitor } from "./support/visitor.ts";

const SSO_BUTTON = "Continue with single sign-on";
const STAFF = { email: "staff@example.test", groups: ["staff", "sre"] };

const test = base.extend<{ provider: IdentityProvider; extra: { flags: string[] } }>({
  extra: [{ flags: [] }, { option: true }],
  // eslint-disable-next-line no-empty-pattern -- Playwright reads fixture dependencies from this pattern.
  provider: async ({}, use) => {
    const provider = await IdentityProvider.start();
    await use(provider);
    provider.stop();
  },
  serve: ({ provider, extra }, use) => use(provider.serveOptions(["--oidc-allow-group", "staff", ...extra.flags])),
  server: async ({ server, provider }, use) => {
    provider.register(server.url);
    provider.accounts.set("staff", STAFF);
    await use(server);
  },
});

async function signInWithSso(visitor: Visitor, subject: string, button = SSO_BUTTON): Promise<void> {
  await visitor.control(button).click();
  await visitor.fill({ Name: subject });
  await visitor.press("Go");
}

withAndWithoutScripting(() => {
  test("a user in an allowed group reaches the requested page and joins the mapped group", async ({
    server,
    admin,
    visitor,
  }) => {
    await admin.open("/admin/groups");
    await admin.fill({ Name: "operators" });
    await admin.press("Create group");
    await admin.fill({ "Identity provider group": "sre" });
    await admin.press("Save");

    await visitor.open("/account/security");
    await visitor.expectAccessible();
    await signInWithSso(visitor, "staff");
    await expect(visitor.page).toHaveURL(`${server.url}/account/security`);
    await expect(visitor.card("Single sign-on")).toContainText("Linked");
    await expect(visitor.card("Two-factor authentication")).toHaveCount(0);

    await admin.open("/admin/groups/operators");
    await expect(admin.row(STAFF.email)).toContainText("Identity provider");
    await admin.press("staff");
    await expect(admin.definition("Subject")).toHaveText("staff");
  });

  test("a stale Link account form does not replace another link", async ({ admin, newVisitor }) => {
    const second = await newVisitor(admin);
    for (const tab of [admin, second]) await tab.open("/admin/users/admin");
    for (const [tab, Subject] of [
      [admin, "first"],
      [second, "second"],
    ] as const) {
      await tab.fill({ Subject });
      await tab.press("Link account");
      await expect(tab.definition("Subject")).toHaveText("first");
    }
    await expect(second.flash).toContainText("nothing was saved");
  });

  test("a matching email is rejected until the account is linked", async ({ provider, admin, newVisitor }) => {
    provider.accounts.set("boss", { email: ADMIN, email_verified: true, groups: ["staff"] });
    const [before, after] = [await newVisitor(), await newVisitor()];
    await before.open("/login");
    await before.expectStatus(403, () => signInWithSso(before, "boss"));
    await expect(before.page.getByRole("main")).toContainText("it is not linked to single sign-on");

    await admin.open("/account/security");
    await signInWithSso(admin, "boss", "Link your account");
    await expect(admin.flash).toContainText("Your account is linked");
    await after.open("/login");
    await signInWithSso(after, "boss");
    await expect(after.title).toHaveText("Welcome, admin");
  });
});

test("a user outside the allowed groups needs an invitation, and a new signing key is accepted", async ({
  server,
  provider,
  adminToken,
  newVisitor,
}) => {
  provider.accounts.set("guest", { email: "guest@example.test" });
  const [uninvited, invited] = [await newVisitor(), await newVisitor()];
  await uninvited.open("/login");
  await uninvited.expectStatus(403, () => signInWithSso(uninvited, "guest"));
  await expect(uninvited.page.getByRole("main")).toContainText("not in a group or email domain that is allowed");

  provider.register(server.url);
  await invited.open(await server.call("POST", "/admin/users/invite", adminToken, { email: "guest@example.test" }));
  await signInWithSso(invited, "guest");
  await expect(invited.title).toHaveText("Welcome, guest");
});

test("a sign-in that is begun in two tabs finishes in both", async ({ server, visitor }) => {
  const tabs = [visitor.page, await visitor.page.context().newPage()];
  const pages = ["/audit", "/account/security"];
  for (const [index, tab] of tabs.entries()) await tab.goto(`${server.url}/login/oidc?next=${pages[index]}`);
  for (const [index, tab] of tabs.entries()) {
    await tab.getByLabel("Name").fill("staff");
    await tab.getByRole("button", { name: "Go" }).click();
    await expect(tab).toHaveURL(`${server.url}${pages[index]}`);
  }
});

test("device login works through the identity provider", async ({ server, visitor }) => {
  const { verification_uri_complete, device_code } = await startLogin(server);
  await visitor.open(verification_uri_complete);
  await signInWithSso(visitor, "staff");
  await visitor.press("Allow");
  await expect(visitor.title).toHaveText("Allowed");
  const { access_token } = await finishLogin(server, device_code);
  expect(await server.call("GET", "/users/email", access_token)).toBe(STAFF.email);
});

test.describe("with re-checks and no passwords", () => {
  test.use({ extra: { flags: ["--oidc-recheck", "1s", "--no-passwords"] } });

  test("a token survives an outage but stops when its owner leaves", async ({ server, provider, visitor }) => {
    await visitor.open("/login");
    await expect(visitor.field("Password")).toHaveCount(0);
    await signInWithSso(visitor, "staff");
    await visitor.open("/account?scope=scripts:read:u/staff/*");
    await visitor.press("New token");
    const token = await visitor.takeSecret();
    const status = () => checkScope(server, token, "scripts:read:u/staff/a");

    for (const isDown of [false, true, false]) {
      provider.isDown = isDown;
      const before = provider.tokenRequests;
      await expect.poll(() => provider.tokenRequests).toBeGreaterThan(before + 1);
      expect(await status()).toBe(200);
    }
    provider.accounts.set("staff", { ...STAFF, groups: [] });
    await expect.poll(status).toBe(401);
    provider.accounts.set("staff", STAFF);
    await expect.poll(status).toBe(200);
    provider.accounts.delete("staff");
    await expect.poll(status).toBe(401);
  });
});
