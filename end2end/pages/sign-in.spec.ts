import { ADMIN, expect, MEMBER, PASSWORD, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope } from "./support/helpers.ts";

const NEW_PASSWORD = "another long password";

test("the setup link validates its form and works only once", async ({ server, visitor }) => {
  await visitor.open(server.setupLink);
  await visitor.fill({ Email: "Admin@Example.test", Password: PASSWORD, "Confirm password": "something else" });
  await visitor.press("Create account");
  await visitor.expectFieldError("Confirm password", "The passwords do not match.");
  await expect(visitor.field("Email")).toHaveValue("Admin@Example.test");
  expect(await visitor.page.content()).not.toContain(PASSWORD);
  await visitor.fill({ Password: "short", "Confirm password": "short" });
  await visitor.press("Create account");
  await visitor.expectFieldError("Password", /at least 8 characters/);
  await visitor.fill({ Password: PASSWORD, "Confirm password": PASSWORD });
  await visitor.press("Create account");
  await expect(visitor.title).toHaveText("Welcome, admin");

  await visitor.expectStatus(404, () => visitor.open(server.setupLink));
  await expect(visitor.page.getByText("This link has been used")).toBeVisible();
});

withAndWithoutScripting(() => {
  test("changing the password ends other sessions, and signing out ends the current one", async ({
    server,
    admin,
    adminToken,
    visitor,
  }) => {
    const token = await server.createToken(adminToken);
    await visitor.open("/audit?action=auth.sign_in");
    await visitor.signIn(ADMIN.toUpperCase());
    await expect(visitor.page).toHaveURL("/audit?action=auth.sign_in");

    await admin.press("Password and sessions");
    await expect(admin.row("This browser")).toHaveCount(1);
    await expect(admin.control(/^Revoke the session/)).toHaveCount(2);
    await admin.press(/^Revoke the session/, admin.row("API or command line"));
    await expect(admin.control(/^Revoke the session/)).toHaveCount(1);
    expect(await checkScope(server, adminToken, "apps:read")).toBe(401);

    const replacement = { "New password": NEW_PASSWORD, "Confirm password": NEW_PASSWORD };
    await admin.press("Change your password");
    await admin.fill({ "Current password": "a wrong guess", ...replacement });
    await admin.press("Change password");
    await admin.expectFieldError("Current password", "That is not your current password");
    await admin.fill({ "Current password": PASSWORD, ...replacement });
    await admin.press("Change password");
    await expect(admin.flash).toContainText("Password changed");
    await expect(admin.control(/^Revoke the session/)).toHaveCount(0);
    expect(await checkScope(server, token, "apps:read")).toBe(200);

    await visitor.press("Filter");
    await expect(visitor.title).toHaveText("Sign in");
    await visitor.signIn(ADMIN);
    await expect(visitor.page.getByRole("alert")).toHaveText("Wrong email or password");
    await visitor.signIn(ADMIN, NEW_PASSWORD);
    await expect(visitor.title).toHaveText("Audit log");

    const cookies = await admin.page.context().cookies();
    await admin.press("Sign out");
    await expect(admin.title).toHaveText("Sign in");
    expect(await admin.page.context().cookies()).toEqual([]);
    await admin.page.context().addCookies(cookies);
    await admin.open("/account");
    await expect(admin.title, "a saved copy of the cookie no longer works").toHaveText("Sign in");
  });
});

test("failed sign-ins are throttled and do not reveal whether an account exists", async ({ server, visitor }) => {
  await server.addUser(MEMBER);
  await visitor.open("/login");
  for (const email of [MEMBER, "nobody@example.test"]) {
    await visitor.signIn(email, "a wrong guess");
    await expect(visitor.page.getByRole("alert")).toHaveText("Wrong email or password");
    await expect(visitor.field("Email")).toHaveValue(email);
    await expect(visitor.field("Password")).toHaveValue("");
    for (let tries = 1; tries < 10; tries++)
      await server.api("POST", "/auth/login", undefined, { email, password: "wrong" });
    await visitor.expectStatus(429, () => visitor.signIn(email));
    await expect(visitor.page.getByRole("alert")).toContainText("Too many sign-in attempts");
  }
});
