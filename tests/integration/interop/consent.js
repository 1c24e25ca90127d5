// Completes the OAuth consent page in a real browser. Usage: consent.js URL
// It signs in with EMAIL and PASSWORD and presses Allow. On the first run, it narrows the grant to the `greet` tool.

import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import process from "node:process";

import { chromium } from "playwright-core";

const { CHROMIUM, EMAIL, PASSWORD } = process.env;
const findChromium = "command -v chromium || command -v chromium-browser || command -v google-chrome";
const browser = await chromium.launch({
  executablePath: CHROMIUM || execFileSync("sh", ["-c", findChromium], { encoding: "utf8" }).trim(),
  args: ["--disable-gpu", "--disable-quic", "--no-proxy-server"],
});
try {
  const page = await browser.newPage();
  page.setDefaultTimeout(90_000);
  await page.goto(process.argv[2]);
  await page.getByLabel("Email").fill(EMAIL);
  await page.getByLabel("Password").fill(PASSWORD);
  await page.getByRole("button", { name: "Sign in" }).click();
  await page.getByText("Unverified name").waitFor();
  await page.locator("[data-hydrated]").waitFor();
  if (!existsSync("has-consented")) {
    await page.getByLabel("Read all MCP resources and prompts").uncheck();
    await page.getByRole("button", { name: "Select none" }).click();
    await page.getByLabel("greet", { exact: true }).check();
    writeFileSync("has-consented", "");
  }
  const redirect = page.waitForResponse(/[?&]code=/);
  await page.getByRole("button", { name: "Allow" }).click();
  await redirect;
} finally {
  await browser.close();
}
