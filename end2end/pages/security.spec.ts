import { readdir, readFile } from "node:fs/promises";
import path from "node:path";

import type { Response } from "@playwright/test";
import { TOTP } from "otpauth";

import { PROJECT_DIR } from "../support/server.ts";
import { expect, MEMBER, PASSWORD, PLAIN_HOST, test } from "./support/fixtures.ts";
import { checkScope, listTokens } from "./support/helpers.ts";
import { ALL_PAGES_OPTIONS, seedAllPages } from "./support/seed.ts";
import type { Visitor } from "./support/visitor.ts";

const MAX_BUNDLE_BYTES = 200_000;

interface Form {
  action: string;
  fields: Record<string, string>;
}

/** Returns the forms in `html` that call a server function, with their fields' initial values. */
function getForms(visitor: Visitor, html: string): Promise<Form[]> {
  return visitor.page.evaluate((html) => {
    const page = new DOMParser().parseFromString(html, "text/html");
    return [...page.querySelectorAll<HTMLInputElement>("[name=_fn]")].map(({ form, parentElement }) => {
      const inputs = [...(parentElement?.querySelectorAll<HTMLInputElement>("input:not([type=checkbox])") ?? [])];
      return {
        action: form?.getAttribute("action") ?? "",
        fields: Object.fromEntries(inputs.map(({ name, value }) => [name, value])),
      };
    });
  }, html);
}

async function serverFunctionsInSource(): Promise<string[]> {
  const folder = path.join(PROJECT_DIR, "src/ui");
  const files = (await readdir(folder, { recursive: true })).filter((file) => file.endsWith(".rs"));
  const sources = await Promise.all(files.map((file) => readFile(path.join(folder, file), "utf8")));
  return [...sources.join("").matchAll(/^#\[server\b.*\n.*async fn (\w+)/gm)].map(([, name]) => name);
}

test.use({ serve: ALL_PAGES_OPTIONS });

test("every page has a strict CSP, and every server function checks the origin", async ({
  server,
  admin,
  adminToken,
  visitor,
}) => {
  const { request } = admin.page;
  const urls = await seedAllPages(server, adminToken);
  const nonces = new Set<string>();
  const forms = new Map<string, Form>();
  const collectForms = async (html: string): Promise<void> => {
    for (const form of await getForms(admin, html)) forms.set(path.basename(form.fields._fn).replace(/\d+$/, ""), form);
  };
  for (const url of [...urls, "/no/such/page"]) {
    const response = await request.get(url);
    const [headers, html] = [response.headers(), await response.text()];
    const policy = headers["content-security-policy"];
    const [, nonce] = /script-src 'nonce-([^']{16,})'/.exec(policy) ?? [];
    nonces.add(nonce);
    for (const directive of ["default-src 'none'", "frame-ancestors 'none'", "base-uri 'none'"]) {
      expect(policy, url).toContain(directive);
    }
    // Only the consent page's form may redirect to another origin.
    expect(policy.includes("form-action 'self'"), url).toBe(!url.startsWith("/oauth/authorize"));
    expect(policy).not.toMatch(/'unsafe-|\*|https?:/);
    expect(headers, url).toMatchObject({ "x-frame-options": "DENY", "cache-control": "no-store" });
    expect(
      html.match(/<script[^>]*>/g)?.filter((tag) => !tag.includes(`nonce="${nonce}"`)),
      url,
    ).toEqual([]);
    await collectForms(html);
  }
  const auditToken = await server.createToken(adminToken);
  // The forms for setting up 2FA and for entering a code appear only partway through signing in.
  await admin.open("/admin/users");
  await admin.field("Require two-factor authentication").check();
  await admin.press("Save");
  for (const isEnrolled of [false, true]) {
    await visitor.open("/login");
    await visitor.signIn(MEMBER);
    await collectForms(await visitor.page.content());
    if (isEnrolled) break;
    const secret = await visitor.page.locator("[name=secret]").inputValue();
    await visitor.fill({ "Code from the app": new TOTP({ secret }).generate() });
    await visitor.press("Turn on");
  }
  expect(nonces.size, "no nonce is used twice").toBe(urls.length + 1);
  expect([...forms.keys()].sort()).toEqual((await serverFunctionsInSource()).sort());

  const crossOriginHeaders: Record<string, string>[] = [
    { Origin: `http://${PLAIN_HOST}` },
    { Origin: `${server.url}0` },
    { Origin: "null" },
    { "Sec-Fetch-Site": "same-site" },
    { Referer: `${server.url}.${PLAIN_HOST}/` },
    {},
  ];
  const auditLog = () => server.call("GET", "/audit/list", auditToken);
  const before = await auditLog();
  for (const [name, { action, fields }] of forms) {
    for (const headers of crossOriginHeaders) {
      const response = await request.post(action, { form: fields, headers, maxRedirects: 0 });
      expect(response.status(), `${name} with ${JSON.stringify(headers)}`).toBe(403);
      expect(await response.text()).toContain("This form was not sent from");
    }
    const direct = await request.post(fields._fn, { form: fields, headers: crossOriginHeaders[0], maxRedirects: 0 });
    expect([403, 404], `${name} at its own path`).toContain(direct.status());
  }
  expect(await auditLog()).toBe(before);
});

test("cookies work only for pages, and tokens only for the API", async ({ server, admin, adminToken, playwright }) => {
  const [cookie, ...others] = await admin.page.context().cookies();
  expect(others).toEqual([]);
  expect(cookie).toMatchObject({ httpOnly: true, sameSite: "Lax", secure: false, path: "/" });
  expect((await admin.page.request.get("/api/users/whoami")).status()).toBe(401);
  expect((await admin.page.request.post("/api/users/tokens/create", { data: {} })).status()).toBe(401);
  expect(await checkScope(server, cookie.value, "apps:read")).toBe(401);
  expect(await listTokens(server, adminToken)).toEqual([]);

  const client = await playwright.request.newContext({ maxRedirects: 0 });
  const statusWith = async (headers: Record<string, string>) => (await client.get("/account", { headers })).status();
  expect(await statusWith({ Cookie: `${cookie.name}=${cookie.value}` })).toBe(200);
  for (const token of [adminToken, await server.createToken(adminToken)]) {
    expect(await statusWith({ Cookie: `${cookie.name}=${token}` })).toBe(303);
    expect(await statusWith({ Authorization: `Bearer ${token}` })).toBe(303);
  }
  await client.dispose();
});

test("signing in never redirects to another site", async ({ server, visitor, adminAccount }) => {
  await visitor.open("/login");
  const [{ fields }] = await getForms(visitor, await visitor.page.content());
  const destination = async (next: string): Promise<string> => {
    const form = { ...fields, email: adminAccount, password: PASSWORD };
    const options = { params: { next }, form, headers: { Origin: server.url }, maxRedirects: 0 };
    return (await visitor.page.request.post("/login", options)).headers().location;
  };
  expect(await destination("/audit?page=2")).toBe("/audit?page=2");
  for (const start of ["//", "/\\", "/\t/", "/.//", " //", "http://", "http:", "javascript://", ""]) {
    expect(await destination(`${start}${PLAIN_HOST}`), JSON.stringify(start)).toBe("/");
  }
});

test("the bundle is small, compressed and named by its hash, and all assets are same-origin", async ({
  server,
  visitor,
}) => {
  const responses: Response[] = [];
  visitor.page.on("response", (response) => responses.push(response));
  await visitor.open(server.setupLink);
  expect(responses.map((response) => response.url()).filter((url) => !url.startsWith(`${server.url}/`))).toEqual([]);

  const bundle = responses.filter((response) => /\.(js|wasm)$/.test(response.url()));
  expect(bundle.map((response) => path.extname(response.url())).sort()).toEqual([".js", ".wasm"]);
  let bytes = 0;
  for (const response of bundle) {
    const headers = await response.allHeaders();
    expect(path.basename(response.url())).toMatch(/[0-9a-f]{8}/);
    expect(headers["content-encoding"]).toMatch(/^(br|gzip)$/);
    expect(headers["cache-control"]).toContain("immutable");
    bytes += Number(headers["content-length"]);
  }
  expect(bytes).toBeLessThanOrEqual(MAX_BUNDLE_BYTES);
});
