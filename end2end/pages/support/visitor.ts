import { AxeBuilder } from "@axe-core/playwright";
import { expect, type Locator, type Page } from "@playwright/test";

import { PASSWORD } from "../../support/server.ts";

export const TOKEN = /sck_[0-9A-Za-z]{42}/;
const STATUS_LINE = /^Failed to load resource: the server responded with a status of (\d+)/;

export const prefixOf = (token: string): string => token.slice(0, 10);
export const tokenPage = (token: string): string => `/account/tokens/${prefixOf(token)}`;

/** One user's browser page. It locates elements by role and label, and records every error that the page reports. */
export class Visitor {
  readonly dialog: Locator;
  readonly flash: Locator;
  readonly title: Locator;
  /** The sentence that summarizes what the new token will be able to do. */
  readonly summary: Locator;
  private readonly errors: string[] = [];
  private readonly expectedStatuses: string[] = [];

  private constructor(
    readonly page: Page,
    readonly scripting: boolean,
  ) {
    this.dialog = page.getByRole("dialog");
    this.flash = page.getByRole("status");
    this.title = page.getByRole("heading", { level: 1 });
    this.summary = page.getByText(/^(This token can|To create a token,)/);
  }

  static async create(page: Page, scripting: boolean): Promise<Visitor> {
    const visitor = new Visitor(page, scripting);
    page.on("pageerror", (error) => visitor.errors.push(`Page error: ${error.message}`));
    page.on("console", (message) => {
      if (message.type() === "error") visitor.recordConsoleError(message.text());
    });
    await page.addInitScript(() => {
      addEventListener("securitypolicyviolation", (event) => console.error(`CSP: ${event.violatedDirective}`));
    });
    return visitor;
  }

  private recordConsoleError(text: string): void {
    const index = this.expectedStatuses.indexOf(STATUS_LINE.exec(text)?.[1] ?? "");
    if (index >= 0) this.expectedStatuses.splice(index, 1);
    else this.errors.push(`Console error at ${this.page.url()}: ${text}`);
  }

  /** Runs an action that must get this error status, and ignores the one console error that the browser logs for it. */
  async expectStatus(status: number, action: () => Promise<unknown>): Promise<void> {
    this.expectedStatuses.push(String(status));
    await Promise.all([this.page.waitForResponse((response) => response.status() === status), action()]);
  }

  /** Waits until the page has loaded, its islands have hydrated, and none of their requests is in flight. */
  async waitUntilIdle(): Promise<void> {
    await this.page.waitForLoadState();
    if (!this.scripting) return;
    const isIdle = async (): Promise<boolean> => {
      await new Promise(requestAnimationFrame);
      return document.documentElement.matches("[data-hydrated]:not([aria-busy], :has([aria-busy]))");
    };
    await expect(async () => expect(await this.page.evaluate(isIdle), "hydrated and idle").toBe(true)).toPass({
      intervals: [50],
      timeout: 30_000,
    });
  }

  async open(url: string): Promise<void> {
    await this.page.goto(url);
    await this.waitUntilIdle();
  }

  async goBack(): Promise<void> {
    await this.page.goBack();
    await this.waitUntilIdle();
  }

  /** The part of the page that the user can interact with, which is only the dialog while one is open. */
  private get activeArea(): Locator {
    return this.page.locator("dialog, #frame:not([inert])");
  }

  card(title: string): Locator {
    return this.page.getByRole("region", { name: title, exact: true });
  }

  row(text: string | RegExp): Locator {
    return this.page.getByRole("row").filter({ hasText: text });
  }

  /** Locates the description of `term` in a description list. */
  definition(term: string): Locator {
    return this.page
      .getByRole("term")
      .and(this.page.getByText(term, { exact: true }))
      .locator("+ dd");
  }

  field(label: string, within = this.activeArea): Locator {
    return within.getByLabel(label, { exact: true });
  }

  /** Locates a button or a link by name, since users do not distinguish between the two. */
  control(name: string | RegExp, within = this.activeArea): Locator {
    return within.getByRole("button", { name, exact: true }).or(within.getByRole("link", { name, exact: true }));
  }

  async press(name: string | RegExp, within = this.activeArea): Promise<void> {
    await this.control(name, within).click();
    await this.waitUntilIdle();
  }

  async fill(values: Record<string, string>, within = this.activeArea): Promise<void> {
    for (const [label, value] of Object.entries(values)) await this.field(label, within).fill(value);
  }

  async choose(label: string, option: string): Promise<void> {
    await this.field(label).selectOption({ label: option });
  }

  /** Submits the sign-in form, which must already be open. */
  async signIn(email: string, password = PASSWORD): Promise<void> {
    await this.fill({ Email: email, Password: password });
    await this.press("Sign in");
  }

  /** Returns the copyable text under `heading` in the open dialog. */
  readSecret(heading = "Token"): Promise<string> {
    const block = this.dialog.locator(".copyable").filter({ has: this.page.getByText(heading, { exact: true }) });
    return block.getByRole("code").innerText();
  }

  /** Reads the secret, and closes its dialog. */
  async takeSecret(heading = "Token"): Promise<string> {
    const secret = await this.readSecret(heading);
    await this.press("Done");
    return secret;
  }

  async expectFieldError(label: string, message: string | RegExp): Promise<void> {
    await expect(this.field(label)).toHaveAttribute("aria-invalid", "true");
    await expect(this.field(label)).toHaveAccessibleDescription(message);
  }

  /** Expects no accessibility violations under the given axe rules, or under all rules by default. */
  async expectAccessible(rules?: string[]): Promise<void> {
    // Axe needs timers, so enable scripting while it runs. Scripts that the page has already skipped do not run.
    const devtools = this.scripting ? undefined : await this.page.context().newCDPSession(this.page);
    await devtools?.send("Emulation.setScriptExecutionDisabled", { value: true });
    await devtools?.send("Emulation.setScriptExecutionDisabled", { value: false });
    // Axe's preloading fetches the stylesheet, which only an experimental rule needs.
    const options = { preload: false, runOnly: rules, resultTypes: ["violations" as const] };
    const { violations } = await new AxeBuilder({ page: this.page }).options(options).setLegacyMode().analyze();
    await devtools?.send("Emulation.setScriptExecutionDisabled", { value: true });
    const messages = violations.flatMap(({ id, nodes }) =>
      nodes.map((node) => `${id}: ${node.html} ${node.failureSummary}`),
    );
    expect.soft(messages, `axe at ${this.page.url()}`).toEqual([]);
  }

  async expectNoErrors(): Promise<void> {
    if (this.page.url().startsWith("http")) await this.expectAccessible();
    expect(this.errors).toEqual([]);
  }
}
