import { expect, type Locator, type Page } from "@playwright/test";

import type { Visitor } from "./visitor.ts";

export class ScopeSelector {
  readonly toggle: Locator;
  readonly badges: Locator;
  /** The rows of the visible domains. */
  readonly domains: Locator;
  readonly textInput: Locator;
  private readonly page: Page;

  constructor(private readonly visitor: Visitor) {
    const page = (this.page = visitor.page);
    this.toggle = page.getByRole("switch", { name: "Limit token permissions" });
    this.badges = page.getByRole("list", { name: "Selected scopes" }).getByRole("listitem");
    this.domains = page.locator("[data-domain]:visible");
    this.textInput = page.getByLabel("Scopes as text");
  }

  domain(title: string): Locator {
    return this.domains.filter({ has: this.page.locator("summary").getByText(title, { exact: true }) });
  }

  async expand(title: string): Promise<void> {
    await this.domain(title).getByText(title, { exact: true }).click();
  }

  /** Locates the checkbox of a scope, such as `scripts:read`. */
  checkbox(scope: string): Locator {
    return this.page.getByRole("checkbox", { name: new RegExp(` ${scope}$`) });
  }

  restrictButton(scope: string): Locator {
    return this.page.getByRole("button", { name: `Restrict paths for ${scope}`, exact: true });
  }

  pathInput(scope: string): Locator {
    return this.page.getByLabel(`Path for ${scope}`, { exact: true });
  }

  /** Locates the row that contains a scope's checkbox and paths. */
  scopeRow(scope: string): Locator {
    return this.page.locator(".action").filter({ has: this.checkbox(scope) });
  }

  suggestions(scope: string): Locator {
    return this.page.getByRole("group", { name: `Suggestions for ${scope}`, exact: true }).getByRole("button");
  }

  /** Expects each path to appear once: as a badge with scripting on, or in the text field with scripting off. */
  async expectPaths(scope: string, paths: string[]): Promise<void> {
    const { scripting } = this.visitor;
    await expect(this.scopeRow(scope).getByRole("listitem")).toHaveText(scripting ? paths : []);
    await expect(this.pathInput(scope)).toHaveValue(scripting ? "" : paths.join(", "));
    await expect(this.scopeRow(scope).getByText("All paths", { exact: true })).toBeVisible({
      visible: paths.length === 0,
    });
  }

  /** Selects a scope and types its paths. It does not press Add, because the form must accept paths without that. */
  async pick(title: string, scope: string, paths?: string): Promise<void> {
    if (!(await this.checkbox(scope).isVisible())) await this.expand(title);
    await this.checkbox(scope).check();
    if (!paths) return;
    if (!(await this.pathInput(scope).isVisible())) await this.restrictButton(scope).click();
    await this.pathInput(scope).fill(paths);
  }

  async paste(text: string): Promise<void> {
    if (!(await this.textInput.isVisible())) await this.page.getByText("Paste scopes as text").click();
    await this.textInput.fill(text);
  }
}
