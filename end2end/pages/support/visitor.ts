import { AxeBuilder } from "@axe-core/playwright";
import { expect, type Locator, type Page } from "@playwright/test";

import { PASSWORD } from "../../support/server.ts";

export const TOKEN = /sck_[0-9A-Za-z]{42}/;
const STATUS_LINE = /^Failed to load resource: the server responded with a status of (\d+)/;

export const prefixOf = (token: string): string => token.slice(0, 10);

/** One person's browser. It finds things by role and label, and notes every error that a page reports. */
export class Visitor {
  readonly dialog: Locator;
  readonly notice: Locator;
  readonly title: Locator;
  /** What the token that is being made will be able to do. */
  readonly sentence: Locator;
  private readonly problems: string[] = [];
  private readonly expectedStatuses: string[] = [];

  private constructor(
    readonly page: Page,
    readonly scripting: boolean,
  ) {
    this.dialog = page.getByRole("dialog");
    this.notice = page.getByRole("status");
    this.title = page.getByRole("heading", { level: 1 });
    this.sentence = page.getByText(/^(This token can|No token can be made)/);
  }

  static async at(page: Page, scripting: boolean): Promise<Visitor> {
    const visitor = new Visitor(page, scripting);
    page.on("pageerror", (error) => visitor.problems.push(`Page error: ${error.message}`));
    page.on("console", (message) => {
      if (message.type() === "error") visitor.noteConsoleError(message.text());
    });
    await page.addInitScript(() => {
      addEventListener("securitypolicyviolation", (event) => console.error(`CSP: ${event.violatedDirective}`));
    });
    return visitor;
  }

  private noteConsoleError(text: string): void {
    const expected = this.expectedStatuses.indexOf(STATUS_LINE.exec(text)?.[1] ?? "");
    if (expected >= 0) this.expectedStatuses.splice(expected, 1);
    else this.problems.push(`Console error at ${this.page.url()}: ${text}`);
  }

  /** Does something that must get this error status, and excuses the one line that the browser logs for it. */
  async getsStatus(status: number, action: () => Promise<unknown>): Promise<void> {
    this.expectedStatuses.push(String(status));
    await Promise.all([this.page.waitForResponse((response) => response.status() === status), action()]);
  }

  /** Until the page has loaded, its islands have hydrated and no request of theirs is under way. */
  async settle(): Promise<void> {
    await this.page.waitForLoadState();
    if (!this.scripting) return;
    const isSettled = async (): Promise<boolean> => {
      await new Promise(requestAnimationFrame);
      return document.documentElement.matches("[data-hydrated]:not(:has([aria-busy]))");
    };
    await expect(async () => expect(await this.page.evaluate(isSettled), "hydrated and idle").toBe(true)).toPass({
      intervals: [50],
      timeout: 30_000,
    });
  }

  async open(url: string): Promise<void> {
    await this.page.goto(url);
    await this.settle();
  }

  /** What a person can reach: the dialog, while one is open. */
  private get reachable(): Locator {
    return this.page.locator("dialog, #frame:not([inert])");
  }

  card(title: string): Locator {
    return this.page.getByRole("region", { name: title, exact: true });
  }

  row(text: string | RegExp): Locator {
    return this.page.getByRole("row").filter({ hasText: text });
  }

  /** The description of `term` in a list of facts. */
  fact(term: string): Locator {
    return this.page
      .getByRole("term")
      .and(this.page.getByText(term, { exact: true }))
      .locator("+ dd");
  }

  field(label: string, within = this.reachable): Locator {
    return within.getByLabel(label, { exact: true });
  }

  /** A button or a link: which of the two is not the user's concern. */
  control(name: string | RegExp, within = this.reachable): Locator {
    return within.getByRole("button", { name, exact: true }).or(within.getByRole("link", { name, exact: true }));
  }

  async press(name: string | RegExp, within = this.reachable): Promise<void> {
    await this.control(name, within).click();
    await this.settle();
  }

  async fill(values: Record<string, string>, within = this.reachable): Promise<void> {
    for (const [label, value] of Object.entries(values)) await this.field(label, within).fill(value);
  }

  async choose(label: string, option: string): Promise<void> {
    await this.field(label).selectOption({ label: option });
  }

  /** On the sign-in page. */
  async signIn(email: string, password = PASSWORD): Promise<void> {
    await this.fill({ Email: email, Password: password });
    await this.press("Sign in");
  }

  /** The text under `heading` in the open dialog. */
  revealed(heading = "Token"): Promise<string> {
    const block = this.dialog.locator(".copyable").filter({ has: this.page.getByText(heading, { exact: true }) });
    return block.getByRole("code").innerText();
  }

  /** Reads the secret, and closes its dialog. */
  async takeSecret(heading = "Token"): Promise<string> {
    const secret = await this.revealed(heading);
    await this.press("Done");
    return secret;
  }

  async expectRefused(label: string, message: string | RegExp): Promise<void> {
    await expect(this.field(label)).toHaveAttribute("aria-invalid", "true");
    await expect(this.field(label)).toHaveAccessibleDescription(message);
  }

  /** By all of axe's rules, or only by those named. */
  async expectAccessible(rules?: string[]): Promise<void> {
    // Axe needs timers. Scripts that the page has skipped stay skipped.
    const devtools = this.scripting ? undefined : await this.page.context().newCDPSession(this.page);
    await devtools?.send("Emulation.setScriptExecutionDisabled", { value: true });
    await devtools?.send("Emulation.setScriptExecutionDisabled", { value: false });
    // Its preloading fetches the stylesheet, and only for an experimental rule.
    const options = { preload: false, runOnly: rules, resultTypes: ["violations" as const] };
    const { violations } = await new AxeBuilder({ page: this.page }).options(options).setLegacyMode().analyze();
    await devtools?.send("Emulation.setScriptExecutionDisabled", { value: true });
    const found = violations.flatMap(({ id, nodes }) =>
      nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`),
    );
    expect.soft(found, `axe at ${this.page.url()}`).toEqual([]);
  }

  async expectNoProblems(): Promise<void> {
    if (this.page.url().startsWith("http")) await this.expectAccessible();
    expect(this.problems).toEqual([]);
  }
}
