import { ADMIN, expect, MEMBER, PASSWORD, test as base } from "../../support/server.ts";
import { Visitor } from "./visitor.ts";

export { ADMIN, expect, MEMBER, PASSWORD } from "../../support/server.ts";

/** A host name that the browser resolves to loopback but does not treat as a secure origin. */
export const PLAIN_HOST = "scopekey.test";

const DISABLED_FEATURES = [
  // Chromium renders its toolbar as web pages, which costs over a second for each new browser context.
  "InitialWebUI,PreloadTopChromeWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,WebUIReloadButton",
  // These features also cost time, and no test needs them.
  "RenderDocument,SpareRendererForSitePerProcess",
  // This list overrides Playwright's, so it repeats the entries that keep the browser offline and predictable.
  "AimEnabled,LensOverlay,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch,PaintHolding",
  "HttpsUpgrades,HttpsFirstBalancedModeAutoEnable,AvoidUnnecessaryBeforeUnloadCheckSync,DestroyProfileOnBrowserClose",
];
const CHROMIUM_FLAGS = [
  "--no-proxy-server",
  `--host-resolver-rules=MAP ${PLAIN_HOST} 127.0.0.1`,
  `--disable-features=${DISABLED_FEATURES.join()}`,
];

interface Fixtures {
  /** Opens another browser context with its own cookies, or another tab in the context of `sameAs`. */
  newVisitor: (sameAs?: Visitor) => Promise<Visitor>;
  /** A visitor who is not signed in. */
  visitor: Visitor;
  /** `admin` and `member` are signed in, and start on the Account settings page. */
  admin: Visitor;
  member: Visitor;
  /** The admin's session token for the API. */
  adminToken: string;
  adminAccount: string;
}

/** Posts the sign-in form without rendering it, which saves a page load in every test. */
async function signInByPost(visitor: Visitor, email: string): Promise<Visitor> {
  const { request } = visitor.page;
  const login = await request.get("/login");
  const [, _fn] = /name="_fn" value="([^"]+)"/.exec(await login.text()) ?? [];
  const headers = { Origin: new URL(login.url()).origin };
  await request.post("/login", { form: { _fn, email, password: PASSWORD }, headers, maxRedirects: 0 });
  await visitor.open("/account");
  await expect(visitor.title).toHaveText("Account settings");
  return visitor;
}

/** A test fails on any console error, page error or CSP violation, or an axe violation on a visitor's last page. */
export const test = base.extend<Fixtures>({
  launchOptions: [
    ({ launchOptions, browserName }, use) => {
      const flags = browserName === "chromium" ? CHROMIUM_FLAGS : [];
      return use({ ...launchOptions, args: [...(launchOptions.args ?? []), ...flags] });
    },
    { scope: "worker" },
  ],
  newVisitor: async ({ browser, baseURL, javaScriptEnabled }, use) => {
    const visitors: Visitor[] = [];
    await use(async (sameAs) => {
      const page = await (sameAs?.page.context() ?? (await browser.newContext({ baseURL }))).newPage();
      page.setDefaultTimeout(30_000);
      const visitor = await Visitor.create(page, javaScriptEnabled);
      visitors.push(visitor);
      return visitor;
    });
    try {
      for (const visitor of visitors) await visitor.expectNoErrors();
    } finally {
      for (const { page } of visitors) await page.context().close();
    }
  },
  visitor: async ({ newVisitor }, use) => use(await newVisitor()),
  adminAccount: async ({ server }, use) => {
    await server.addUser(ADMIN, { admin: true });
    await use(ADMIN);
  },
  adminToken: async ({ server, adminAccount }, use) => use(await server.signIn(adminAccount)),
  admin: async ({ newVisitor, adminAccount }, use) => use(await signInByPost(await newVisitor(), adminAccount)),
  member: async ({ server, newVisitor }, use) => {
    await server.addUser(MEMBER);
    await use(await signInByPost(await newVisitor(), MEMBER));
  },
});

/** Declares the tests twice: with scripting on, and with it off. */
export function withAndWithoutScripting(declare: () => void): void {
  for (const javaScriptEnabled of [true, false]) {
    test.describe(`scripting ${javaScriptEnabled ? "on" : "off"}`, () => {
      test.use({ javaScriptEnabled });
      declare();
    });
  }
}

/** Sets the policy of the server for every test in the current file or group. */
export function usePolicy(text: string): void {
  test.use({ serve: { flags: [], policy: text } });
}
