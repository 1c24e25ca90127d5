import { Server } from "../support/server.ts";
import { ADMIN, expect, PASSWORD, test as base } from "./support/fixtures.ts";
import { checkScope, runCurl } from "./support/helpers.ts";
import { Proxy } from "./support/proxy.ts";

const test = base.extend<{ tlsProxy: Proxy; balancer: Proxy; secondServer: Server }>({
  // eslint-disable-next-line no-empty-pattern -- Playwright reads fixture dependencies from this pattern.
  tlsProxy: async ({}, use) => {
    const proxy = await Proxy.withTls();
    await use(proxy);
    await proxy.stop();
  },
  secondServer: async ({ server }, use) => {
    const postgres = server.env.SCOPEKEY_DATABASE_URL;
    const second = await Server.start({
      flags: ["--data-dir", server.dataDir, ...(postgres ? ["--database-url", postgres] : [])],
    });
    await use(second);
    await second.stop();
  },
  // POSTs go to one server and all other requests to the other, so each must accept what the other issued.
  balancer: async ({ server, secondServer }, use) => {
    const proxy = await Proxy.plain();
    proxy.upstream = ({ method }) => (method === "POST" ? server : secondServer).url;
    await use(proxy);
    await proxy.stop();
  },
});

test("sessions, forms and job results work across two load-balanced servers", async ({
  server,
  secondServer,
  balancer,
  visitor,
}) => {
  await server.addUser(ADMIN, { admin: true });
  await visitor.open(`${balancer.url}/w/main/scripts/f/examples/hello`);
  await visitor.signIn(ADMIN);
  await visitor.press("Create webhook token");
  expect((await runCurl(await visitor.readSecret("With a header"))).status).toBe(200);
  const token = await visitor.takeSecret();
  await visitor.open(visitor.page.url());
  await expect(visitor.card("Recent runs")).toContainText("Hello from Scopekey");
  expect(await checkScope(secondServer, token, "jobs:run:scripts:f/examples/hello")).toBe(200);
  await visitor.press(/^Revoke webhook-/);
  await visitor.press("Revoke token");
  await expect(visitor.flash).toHaveText("Revoked 1 token.");
  expect(await checkScope(secondServer, token, "jobs:run:scripts:f/examples/hello")).toBe(401);
});

const withPublicUrl = test.extend({
  serve: ({ tlsProxy }, use) => use({ flags: ["--public-url", tlsProxy.url] }),
  ignoreHTTPSErrors: true,
});

withPublicUrl(
  "an https --public-url applies to the cookie, the origin check and curl commands",
  async ({ server, tlsProxy, visitor }) => {
    tlsProxy.upstream = () => server.url;
    expect(new URL(server.setupLink).origin).toBe(tlsProxy.url);
    await visitor.open(server.setupLink);
    await visitor.fill({ Email: ADMIN, Password: PASSWORD, "Confirm password": PASSWORD });
    await visitor.press("Create account");
    const cookies = await visitor.page.context().cookies();
    expect(cookies).toMatchObject([{ name: "__Host-scopekey_sign_in", secure: true, httpOnly: true, sameSite: "Lax" }]);

    await visitor.press(/^admin /);
    await visitor.press("New token");
    const command = await visitor.takeSecret("Try it");
    expect(command).toContain(`'${tlsProxy.url}/api/`);
    expect((await runCurl(command, { CURL_CA_BUNDLE: tlsProxy.certificate })).status).toBe(200);
    await visitor.press("Sign out");

    await visitor.open(`${server.url}/login`);
    await visitor.expectStatus(403, () => visitor.signIn(ADMIN));
    await expect(visitor.page.getByRole("alert")).toContainText(`This form was not sent from ${tlsProxy.url}`);
  },
);

test("without --public-url, an https form gets a 403 that names the flag", async ({ server, tlsProxy, playwright }) => {
  tlsProxy.upstream = () => server.url;
  const client = await playwright.request.newContext({ ignoreHTTPSErrors: true });
  const link = server.setupLink.replace(server.url, tlsProxy.url);
  const response = await client.post(link, { form: { _fn: "any" }, headers: { Origin: tlsProxy.url } });
  expect(response.status()).toBe(403);
  expect(await response.text()).toContain("start it with --public-url");
  await client.dispose();
});
