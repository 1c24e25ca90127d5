import { expect, type Locator, type Page } from "@playwright/test";

import type { Visitor } from "./visitor.ts";

/** The scope selector of a page. */
export class Selector {
  readonly toggle: Locator;
  readonly badges: Locator;
  /** The rows of the domains that show. */
  readonly domains: Locator;
  readonly pasted: Locator;
  private readonly page: Page;

  constructor(private readonly visitor: Visitor) {
    const page = (this.page = visitor.page);
    this.toggle = page.getByRole("switch", { name: "Limit token permissions" });
    this.badges = page.getByRole("list", { name: "Selected scopes" }).getByRole("listitem");
    this.domains = page.locator("[data-domain]:visible");
    this.pasted = page.getByLabel("Scopes as text");
  }

  domain(title: string): Locator {
    return this.domains.filter({ has: this.page.locator("summary").getByText(title, { exact: true }) });
  }

  async expand(title: string): Promise<void> {
    await this.domain(title).getByText(title, { exact: true }).click();
  }

  /** `scope` is such as `scripts:read`. */
  box(scope: string): Locator {
    return this.page.getByRole("checkbox", { name: new RegExp(` ${scope}$`) });
  }

  restrict(scope: string): Locator {
    return this.page.getByRole("button", { name: `Restrict paths for ${scope}`, exact: true });
  }

  /** The editor's text field. */
  paths(scope: string): Locator {
    return this.page.getByLabel(`Path for ${scope}`, { exact: true });
  }

  /** The row of one scope, with its box and its paths. */
  action(scope: string): Locator {
    return this.page.locator(".action").filter({ has: this.box(scope) });
  }

  suggestions(scope: string): Locator {
    return this.page.getByRole("group", { name: `Suggestions for ${scope}`, exact: true }).getByRole("button");
  }

  /** Each is shown once: as a badge with scripting, and in the text field without. */
  async expectPaths(scope: string, paths: string[]): Promise<void> {
    const { scripting } = this.visitor;
    await expect(this.action(scope).getByRole("listitem")).toHaveText(scripting ? paths : []);
    await expect(this.paths(scope)).toHaveValue(scripting ? "" : paths.join(", "));
    await expect(this.action(scope).getByText("All paths")).toBeVisible({ visible: paths.length === 0 });
  }

  /** The paths are typed and not added, which must be enough. */
  async pick(title: string, scope: string, paths?: string): Promise<void> {
    if (!(await this.box(scope).isVisible())) await this.expand(title);
    await this.box(scope).check();
    if (!paths) return;
    if (!(await this.paths(scope).isVisible())) await this.restrict(scope).click();
    await this.paths(scope).fill(paths);
  }

  async paste(text: string): Promise<void> {
    if (!(await this.pasted.isVisible())) await this.page.getByText("Paste scopes as text").click();
    await this.pasted.fill(text);
  }
}
