import jsQR from "jsqr";
import { type TOTP, URI } from "otpauth";
import { PNG } from "pngjs";

import { ADMIN, expect, MEMBER, PASSWORD, test, withAndWithoutScripting } from "./support/fixtures.ts";
import type { Visitor } from "./support/visitor.ts";

/** Decodes the QR code from a screenshot, as a phone would. */
async function scanQrCode({ page }: Visitor): Promise<TOTP> {
  const { data, width, height } = PNG.sync.read(await page.getByRole("img", { name: /^QR code/ }).screenshot());
  return URI.parse(jsQR.default(new Uint8ClampedArray(data), width, height)?.data ?? "no QR code") as TOTP;
}

withAndWithoutScripting(() => {
  test("2FA can be set up by QR code, used to sign in, and turned off", async ({ admin, visitor }) => {
    await admin.page.emulateMedia({ colorScheme: "dark" });
    await admin.open("/account/security");
    await admin.press("Set up (two-factor authentication)");
    const app = await scanQrCode(admin);
    expect([app.issuer, app.label]).toEqual(["Scopekey", ADMIN]);
    await admin.page.reload();
    await admin.waitUntilIdle();
    if (admin.scripting) await admin.press("Set up (two-factor authentication)");
    expect((await scanQrCode(admin)).secret.base32, "Reload keeps the key").toBe(app.secret.base32);
    await admin.fill({ "Code from the app": "12345", "Your password": PASSWORD });
    await admin.press("Turn on");
    await admin.expectFieldError("Code from the app", /does not match this key/);
    await admin.fill({ "Code from the app": app.generate(), "Your password": PASSWORD });
    await admin.press("Turn on");
    await admin.page.keyboard.press("Escape");
    const codes = (await admin.takeSecret("Recovery codes")).split("\n");
    expect(codes).toHaveLength(10);
    await admin.press("Change app (two-factor authentication)");
    expect((await scanQrCode(admin)).secret.base32, "the key in use is never shown again").not.toBe(app.secret.base32);
    await admin.press("Cancel");

    await visitor.open("/audit");
    await visitor.signIn(ADMIN);
    await visitor.fill({ Code: "12345" });
    await visitor.press("Verify");
    await visitor.expectFieldError("Code", /wrong, or has already been used/);
    await visitor.expectAccessible();
    await visitor.fill({ Code: app.generate({ timestamp: Date.now() + 30_000 }) });
    await visitor.press("Verify");
    await expect(visitor.title).toHaveText("Audit log");

    await admin.press("Turn off (two-factor authentication)");
    await admin.fill({ Code: codes[0] });
    await admin.press("Turn off");
    await expect(admin.flash).toContainText("Two-factor authentication is off");
  });

  test("an admin can require 2FA and reset a member's 2FA", async ({ admin, member }) => {
    await admin.press("Users");
    await admin.field("Require two-factor authentication").check();
    await admin.press("Save");

    await member.open("/account");
    await member.signIn(MEMBER);
    await member.expectAccessible();
    const app = await scanQrCode(member);
    await member.page.reload();
    await member.fill({ "Code from the app": app.generate() });
    await member.press("Turn on");
    await expect(member.title).toHaveText("Your recovery codes");
    await member.expectAccessible();
    await member.press("Continue");
    await expect(member.title).toHaveText("Account settings");

    await admin.open("/admin/users/member");
    await admin.press("Reset 2FA member");
    await admin.press("Reset 2FA");
    await member.open("/account");
    await member.signIn(MEMBER);
    await expect(member.title).toHaveText("Set up two-factor authentication");
  });
});
