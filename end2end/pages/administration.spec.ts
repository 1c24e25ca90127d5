import { expect, MEMBER, PASSWORD, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { checkScope } from "./support/helpers.ts";
import { ScopeSelector } from "./support/selector.ts";
import { prefixOf, type Visitor } from "./support/visitor.ts";

async function changeUser(admin: Visitor, action: string, username: string): Promise<void> {
  await admin.press(`${action} ${username}`);
  await admin.press(action);
}

withAndWithoutScripting(() => {
  test("an admin can invite, reset, disable and re-enable a user", async ({ server, admin, visitor }) => {
    await admin.press("Users");
    await admin.fill({ Email: "no at sign" });
    await admin.press("Create invitation");
    await admin.expectFieldError("Email", /is not an email address/);
    await admin.fill({ Email: MEMBER });
    await admin.press("Create invitation");
    const invitation = await admin.takeSecret("Link");
    await visitor.open(invitation);
    await visitor.fill({ Password: PASSWORD, "Confirm password": PASSWORD });
    await visitor.press("Create account");
    await expect(visitor.title).toHaveText("Welcome, member");
    await expect(visitor.control("Users")).toHaveCount(0);
    await visitor.expectStatus(404, () => visitor.open(invitation));

    const password = "a fresh password";
    await admin.press("Users");
    await changeUser(admin, "Reset password", "member");
    await visitor.open(await admin.takeSecret("Link"));
    await visitor.fill({ Password: password, "Confirm password": password });
    await visitor.press("Set password");
    await expect(server.signIn(MEMBER)).rejects.toThrow("Wrong email or password");
    const token = await server.createToken(await server.signIn(MEMBER, password));

    await changeUser(admin, "Disable", "member");
    await expect(admin.row(MEMBER)).toContainText("Disabled");
    expect(await checkScope(server, token, "scripts:read:u/member/a")).toBe(401);
    await visitor.press("Audit log");
    await expect(visitor.title).toHaveText("Sign in");
    await changeUser(admin, "Enable", "member");
    expect(await checkScope(server, token, "scripts:read:u/member/a")).toBe(200);
  });

  test("an invitation takes one address, and can be withdrawn", async ({ admin, visitor }) => {
    await admin.press("Users");
    await admin.fill({ Email: "ann@example.test,bo@example.test" });
    await admin.field("Invite as an admin").check();
    await admin.press("Create invitation");
    await admin.expectFieldError("Email", /Enter one address at a time/);
    await admin.fill({ Email: "typo@example.test" });
    await admin.press("Create invitation");
    const invitation = await admin.takeSecret("Link");
    await expect(admin.row("typo@example.test")).toContainText(/Admin.*admin.*in 7 days/);
    await admin.press("Withdraw the invitation for typo@example.test");
    await expect(admin.card("Pending invitations")).toHaveCount(0);
    await visitor.expectStatus(404, () => visitor.open(invitation));
  });

  test("a user's page shows their activity, and that their tokens are suspended", async ({
    server,
    admin,
    adminToken,
    visitor,
  }) => {
    await server.addUser(MEMBER);
    await server.createToken(await server.signIn(MEMBER), { label: "Laptop" });
    await server.call("POST", "/admin/groups/create", adminToken, { name: "team" });
    await server.call("POST", "/admin/groups/add/team/member", adminToken, {});
    const resetLink = await server.call("POST", "/admin/users/reset_link/member", adminToken, {});
    await admin.open("/admin/users/member");
    await expect(admin.card("Groups").getByRole("link")).toHaveText(["team"]);
    await expect(admin.card("Sessions")).toContainText("API or command line");
    await expect(admin.card("Recent audit events")).toContainText(/Added to group.*Token created.*Laptop/);

    await changeUser(admin, "Disable", "member");
    await expect(admin.card("Sessions")).toContainText("not signed in anywhere");
    for (const url of ["/admin/tokens", "/admin/users/member"]) {
      await admin.open(url);
      await expect(admin.card("Tokens")).toContainText(/Laptop.*Suspended: owner disabled/);
    }
    await changeUser(admin, "Enable", "member");
    await expect(admin.card("Tokens")).not.toContainText("Suspended");
    await visitor.expectStatus(404, () => visitor.open(resetLink));
    await admin.press("Revoke Laptop");
    await admin.press("Revoke token");
    await expect(admin.card("Tokens")).toContainText("This user has no tokens.");
  });

  test("a member's workspace permissions limit what their tokens can do", async ({ server, admin }) => {
    await server.addUser(MEMBER);
    const token = await server.createToken(await server.signIn(MEMBER));
    const statuses = () =>
      Promise.all(
        ["scripts:read:u/member/a", "flows:read:f/team/a"].map((scope) => checkScope(server, token, scope, "staging")),
      );
    await admin.press("Workspaces");
    await admin.fill({ ID: "Not An Id", Name: "Staging" });
    await admin.press("Create workspace");
    await admin.expectFieldError("ID", /lower-case letters/);
    await admin.fill({ ID: "staging" });
    await admin.press("Create workspace");
    await expect(admin.title).toHaveText("Workspace staging");
    expect(await statuses()).toEqual([403, 403]);

    await admin.fill({ "Email or username": "nobody" });
    await admin.press("Add member");
    await admin.expectFieldError("Email or username", /There is no user/);
    await admin.fill({ "Email or username": MEMBER });
    await admin.press("Add member");
    expect(await statuses()).toEqual([200, 403]);

    const selector = new ScopeSelector(admin);
    await admin.press("Edit permissions of member");
    await selector.expectPaths("scripts:write", ["u/member/*"]);
    await selector.checkbox("scripts:write").uncheck();
    await selector.pick("Flows", "flows:read", "f/team/*");
    await admin.press("Save permissions");
    await expect(admin.flash).toContainText("Permissions saved");
    expect(await statuses()).toEqual([403, 200]);
    const editor = admin.page.url();
    await admin.open("/audit?user=member");
    await expect(admin.row("added flows:read:f/team/*; removed scripts:write:u/member/*")).toBeVisible();
    await admin.open(editor);

    await admin.press("Workspace staging", admin.page.getByRole("main"));
    await admin.press("Remove member");
    await admin.press("Remove member");
    await expect(admin.row(MEMBER)).toHaveCount(0);
    expect(await statuses()).toEqual([403, 403]);

    await admin.page.getByRole("banner").getByText("Workspace main").click();
    await admin.press("Switch to staging");
    await admin.press("Variables and resources");
    await expect(admin.page).toHaveURL("/w/staging/values");
  });
});

test("the last admin cannot be demoted or disabled until another admin exists", async ({ admin, member }) => {
  await admin.press("Users");
  for (const action of ["Make member", "Disable"]) {
    await changeUser(admin, action, "admin");
    await expect(admin.page.getByText("admin is the last admin. Make someone else an admin first.")).toBeVisible();
  }
  await changeUser(admin, "Make admin", "member");
  await expect(admin.flash).toHaveText("member is now an admin.");
  await changeUser(admin, "Make member", "admin");
  await expect(admin.title).toHaveText("Welcome, admin");
  await expect(admin.control("Users")).toHaveCount(0);

  await member.open("/admin/users");
  await member.fill({ "Search users": "admin@" });
  await member.press("Search");
  await expect(member.row("@example.test")).toHaveText([/^adminadmin@example.testMember/]);
});

test("an admin can find any user's token by its prefix and revoke it", async ({ server, admin, adminToken }) => {
  await server.addUser(MEMBER);
  await server.createToken(adminToken, { label: "Kept" });
  const token = await server.createToken(await server.signIn(MEMBER), { label: "Found" });
  const child = await server.createToken(token, { label: "Its child" });
  await admin.press("All tokens");
  await expect(admin.row("sck_")).toHaveCount(3);
  await admin.fill({ "Search all tokens": prefixOf(token) });
  await admin.press("Search");
  await expect(admin.row("sck_")).toHaveText([/^Found.*member/]);
  await admin.press("Revoke Found");
  await admin.field("Also revoke that token").check();
  await admin.press("Revoke token");
  for (const revoked of [token, child]) expect(await checkScope(server, revoked, "apps:read:u/member/a")).toBe(401);
  await admin.press("All tokens");
  await expect(admin.row("sck_")).toHaveText([/^Kept/]);
});
