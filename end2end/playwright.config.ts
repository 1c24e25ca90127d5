import { existsSync } from "node:fs";
import path from "node:path";

import { defineConfig } from "@playwright/test";

/** Finds Chromium through CHROMIUM or the PATH. Failing that, Playwright uses its own or says how to install it. */
function systemChromium(): string | undefined {
  const folders = (process.env.PATH ?? "").split(path.delimiter);
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const candidates = names.flatMap((name) => folders.map((folder) => path.join(folder, name)));
  return process.env.CHROMIUM || candidates.find((file) => existsSync(file));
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
          executablePath: systemChromium(),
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
  ],
});
