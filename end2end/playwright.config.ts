import { existsSync } from "node:fs";
import path from "node:path";

import { defineConfig } from "@playwright/test";

function findOnPath(names: string[]): string | undefined {
  const folders = (process.env.PATH ?? "").split(path.delimiter);
  return names.flatMap((name) => folders.map((folder) => path.join(folder, name))).find((file) => existsSync(file));
}

export default defineConfig({
  // Tests spend part of their time waiting, so more run at once than there are cores.
  workers: "150%",
  retries: 0,
  fullyParallel: true,
  forbidOnly: Boolean(process.env.CI),
  reporter: "list",
  // The timeouts are generous so that tests do not fail on a busy machine.
  timeout: 120_000,
  expect: { timeout: 20_000 },
  projects: [
    { name: "clients", testDir: "clients" },
    {
      name: "browser",
      testDir: "pages",
      use: {
        browserName: "chromium",
        screenshot: "only-on-failure",
        launchOptions: {
          // Without either, Playwright uses its own Chromium or says how to install it.
          executablePath: process.env.CHROMIUM || findOnPath(["chromium", "chromium-browser", "google-chrome"]),
          args: [
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
          ],
        },
      },
    },
    // Browsers differ in what Back restores, so some tests also run in the system's own Firefox, by WebDriver BiDi.
    // That needs Playwright 1.64, because later versions send a command that Firefox 153 lacks. Playwright cannot
    // drive a Firefox that has scripting turned off.
    {
      name: "firefox",
      testDir: "pages",
      testMatch: ["back.spec.ts", "two-tabs.spec.ts"],
      grepInvert: /scripting off/,
      use: {
        browserName: "firefox",
        channel: "moz-firefox",
        launchOptions: { executablePath: findOnPath(["firefox-esr", "firefox"]) },
      },
    },
  ],
});
