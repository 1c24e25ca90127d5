import { expect, test } from "./support/fixtures.ts";
import { ALL_PAGES_OPTIONS, seedAllPages } from "./support/seed.ts";

const VARIANTS = {
  light: { colorScheme: "light", viewport: { width: 1280, height: 800 } },
  dark: { colorScheme: "dark", viewport: { width: 1280, height: 800 } },
  "375 px": { colorScheme: "light", viewport: { width: 375, height: 740 } },
} as const;

for (const [name, variant] of Object.entries(VARIANTS)) {
  test.describe(name, () => {
    test.use({ ...variant, serve: ALL_PAGES_OPTIONS });

    test("every page passes axe and has no horizontal overflow", async ({ server, admin, adminToken }) => {
      test.slow();
      const { page } = admin;
      const checkPage = async (): Promise<void> => {
        // Expand every collapsed section, but only one of the 40 domains, since they are all alike.
        await page.locator("details:not([data-domain]), [data-domain=jobs]").evaluateAll((elements) => {
          for (const details of elements) details.setAttribute("open", "");
        });
        // The dark theme differs from the light one only in its colours, so only the colour rules are checked.
        await admin.expectAccessible(name === "dark" ? ["color-contrast", "link-in-text-block"] : undefined);
        const tooWide = await page
          .locator("html, section, dialog, dialog > *, .domain-description")
          .evaluateAll((elements) =>
            elements.filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.id || box.tagName),
          );
        expect.soft(tooWide, `sideways overflow at ${page.url()}`).toEqual([]);
      };

      for (const url of await seedAllPages(server, adminToken)) {
        await admin.open(url);
        await checkPage();
      }
      await admin.expectStatus(404, () => admin.open("/no/such/page"));
      await checkPage();
      await admin.open("/account");
      await admin.press("New token");
      await checkPage();

      const background = await page.locator("body").evaluate((body) => getComputedStyle(body).backgroundColor);
      const red = Number(/\d+/.exec(background)?.[0]);
      expect(red < 128 ? "dark" : "light").toBe(variant.colorScheme);
    });
  });
}
