import { expect, test } from "./support/fixtures.ts";
import { furnish, WITH_ALL_PAGES } from "./support/furnish.ts";

const LOOKS = {
  light: { colorScheme: "light", viewport: { width: 1280, height: 800 } },
  dark: { colorScheme: "dark", viewport: { width: 1280, height: 800 } },
  "375 px": { colorScheme: "light", viewport: { width: 375, height: 740 } },
} as const;

for (const [name, look] of Object.entries(LOOKS)) {
  test.describe(name, () => {
    test.use({ ...look, serve: WITH_ALL_PAGES });

    test("every page passes axe, and fits the window", async ({ server, admin, adminToken }) => {
      test.slow();
      const { page } = admin;
      const inspect = async (): Promise<void> => {
        // All that is folded away, but of the 40 alike domains only one.
        await page.locator("details:not([data-domain]), [data-domain=jobs]").evaluateAll((all) => {
          for (const details of all) details.setAttribute("open", "");
        });
        // The dark look differs from the light one only in its colours.
        await admin.expectAccessible(name === "dark" ? ["color-contrast", "link-in-text-block"] : undefined);
        const tooWide = await page
          .locator("html, section, dialog, dialog > *")
          .evaluateAll((all) =>
            all.filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.id || box.tagName),
          );
        expect.soft(tooWide, `sideways overflow at ${page.url()}`).toEqual([]);
      };

      for (const url of await furnish(server, adminToken)) {
        await admin.open(url);
        await inspect();
      }
      await admin.getsStatus(404, () => admin.open("/no/such/page"));
      await inspect();
      await admin.open("/account");
      await admin.press("New token");
      await inspect();

      const background = await page.locator("body").evaluate((body) => getComputedStyle(body).backgroundColor);
      const red = Number(/\d+/.exec(background)?.[0]);
      expect(red < 128 ? "dark" : "light").toBe(look.colorScheme);
    });
  });
}
