import { text } from "node:stream/consumers";

import { expect, MEMBER, test, withAndWithoutScripting } from "./support/fixtures.ts";
import { DAY, fromNow } from "./support/helpers.ts";
import { prefixOf, type Visitor } from "./support/visitor.ts";

/** Downloads the CSV export and returns its lines without the header. */
async function exportCsv(visitor: Visitor): Promise<string[]> {
  const [download] = await Promise.all([visitor.page.waitForEvent("download"), visitor.control("Export CSV").click()]);
  expect(download.suggestedFilename()).toMatch(/\.csv$/);
  const [heading, ...lines] = (await text(await download.createReadStream())).trim().split("\n");
  expect(heading).toBe("time,action,actor,via,address,target,label,detail");
  return lines;
}

withAndWithoutScripting(() => {
  test("the audit log can be filtered and exported, and a member sees only their own events", async ({
    server,
    admin,
    member,
    adminToken,
  }) => {
    await server.createToken(adminToken, { label: "Admin's own" });
    await server.createToken(await server.signIn(MEMBER), { label: "Member's own" });
    const token = await server.createToken(adminToken, { label: "=SUM(1,2)" });
    await server.call("DELETE", `/users/tokens/delete/${prefixOf(token)}`, adminToken);
    const filter = async (values: Record<string, string>): Promise<void> => {
      await admin.fill(values);
      await admin.press("Filter");
    };
    const events = admin.row(/Token (created|revoked)/);

    await admin.press("Audit log");
    await expect(events).toHaveCount(4);
    await expect(admin.row("Token revoked")).toContainText(/admin.*127\.0\.0\.1.*=SUM\(1,2\)/);
    await admin.choose("Event", "Token created");
    await filter({ Actor: "member" });
    await expect(events).toHaveText([/Member's own/]);
    await filter({ Actor: "", Contains: "sum" });
    await expect(events).toHaveText([/UTCToken created.*=SUM/]);
    expect(await exportCsv(admin)).toEqual([expect.stringContaining(`,${prefixOf(token)},"'=SUM(1,2)",`)]);
    await admin.fill({ Contains: "", Person: MEMBER });
    expect(await exportCsv(admin), "filters that are not applied yet").toEqual([
      expect.stringContaining("Member's own"),
    ]);
    await filter({ From: fromNow(2 * DAY).slice(0, 10) });
    await expect(admin.page.getByText("No matching events")).toBeVisible();

    await member.press("Audit log");
    await expect(member.row("Token created")).toHaveText([/Member's own/]);
    expect((await exportCsv(member)).filter((line) => line.includes(",token."))).toEqual([
      expect.stringContaining("Member's own"),
    ]);
  });

  test("an event names the owner of a token, but a group has no owner", async ({ server, admin, adminToken }) => {
    await server.addUser(MEMBER);
    await server.call("POST", "/admin/groups/create", adminToken, { name: "team" });
    await server.call("POST", "/admin/groups/add/team/member", adminToken, {});
    const token = await server.createToken(await server.signIn(MEMBER), { label: "Laptop" });
    await server.call("POST", "/tokens/leaked", adminToken, { token });

    await admin.press("Audit log");
    await expect(admin.row("Token reported as leaked")).toContainText("Laptop (belongs to member)");
    await expect(admin.row("Added to group").getByRole("cell").last()).toHaveText(/^team\s+member$/);
  });
});
