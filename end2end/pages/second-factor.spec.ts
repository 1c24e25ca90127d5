import jsQR from "jsqr";
import { type TOTP, URI } from "otpauth";
import { PNG } from "pngjs";

import { ADMIN, expect, MEMBER, PASSWORD, test, withAndWithoutScripting } from "./support/fixtures.ts";
import type { Visitor } from "./support/visitor.ts";

/** As a phone does it: from the pixels. */
async function scan({ page }: Visitor): Promise<TOTP> {
  const { data, width, height } = PNG.sync.read(await page.getByRole("img", { name: /^QR code/ }).screenshot());
  return URI.parse(jsQR.default(new Uint8ClampedArray(data), width, height)?.data ?? "no QR code") as TOTP;
}

withAndWithoutScripting(() => {
  test("it is set up from its QR code, asked for, and turned off", async ({ admin, visitor }) => {
    await admin.page.emulateMedia({ colorScheme: "dark" });
    await admin.open("/account/security");
    await admin.press("Set up (second factor)");
    const app = await scan(admin);
    expect([app.issuer, app.label]).toEqual(["Scopekey", ADMIN]);
    await admin.fill({ "Code from the app": "12345", "Your password": PASSWORD });
    await admin.press("Turn on");
    await admin.expectRefused("Code from the app", /not the app's code/);
    await admin.fill({ "Code from the app": app.generate(), "Your password": PASSWORD });
    await admin.press("Turn on");
    const codes = (await admin.takeSecret("Recovery codes")).split("\n");
    expect(codes).toHaveLength(10);

    await visitor.open("/audit");
    await visitor.signIn(ADMIN);
    await visitor.fill({ Code: "12345" });
    await visitor.press("Verify");
    await visitor.expectRefused("Code", /wrong, or has been used/);
    await visitor.expectAccessible();
    await visitor.fill({ Code: app.generate({ timestamp: Date.now() + 30_000 }) });
    await visitor.press("Verify");
    await expect(visitor.title).toHaveText("Audit log");

    await admin.press("Turn off (second factor)");
    await admin.fill({ Code: codes[0] });
    await admin.press("Turn off");
    await expect(admin.notice).toContainText("Your second factor is off");
  });

  test("an admin requires it, and resets a member's", async ({ admin, member }) => {
    await admin.press("Users");
    await admin.field("Require it with every password").check();
    await admin.press("Save");

    await member.open("/account");
    await member.signIn(MEMBER);
    await member.expectAccessible();
    await member.fill({ "Code from the app": (await scan(member)).generate() });
    await member.press("Turn on");
    await expect(member.title).toHaveText("Your recovery codes");
    await member.expectAccessible();
    await member.press("Continue");
    await expect(member.title).toHaveText("Account settings");

    await admin.open("/admin/users/member");
    await admin.press("Reset second factor member");
    await admin.press("Reset second factor");
    await member.open("/account");
    await member.signIn(MEMBER);
    await expect(member.title).toHaveText("Set up a second factor");
  });
});
