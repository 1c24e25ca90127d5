import { outputOf } from "../../support/command.ts";
import { expect, MEMBER, type ServeOptions, type Server } from "../../support/server.ts";
import { backdate, checkScope, waitForRequests, DAY, fromNow, HOUR } from "./helpers.ts";
import { mcpPolicy, requestConsent, startLogin } from "./oauth.ts";
import { prefixOf } from "./visitor.ts";

const LONG_PATH = `f/reports/${"quarterly_".repeat(12)}totals`;

/** The server options that `seedAllPages` needs. Nothing listens on port 1, so notifications fail to send. */
export const ALL_PAGES_OPTIONS: ServeOptions = {
  flags: ["--oidc-issuer", "http://127.0.0.1:1", "--oidc-client-id", "scopekey", "--smtp-url", "smtp://127.0.0.1:1"],
  env: { SCOPEKEY_OIDC_CLIENT_SECRET: "unused" },
  policy: mcpPolicy(),
};

/** Creates data for every page, including very long words. Returns the URLs of all pages and dialogs. */
export async function seedAllPages(server: Server, adminToken: string): Promise<string[]> {
  const post = (route: string, body: unknown) => server.call("POST", route, adminToken, body);
  const create = (request: Record<string, unknown>) => server.createToken(adminToken, request);
  await server.addUser(MEMBER);
  await post("/admin/workspaces/create", { id: "staging", name: "Staging" });
  await post("/w/main/variables/create", { path: LONG_PATH, value: "42", description: "Read by the nightly report" });
  await post("/w/main/http_triggers/create", {
    path: "hooks/hello",
    http_method: "POST",
    script_path: "f/examples/hello",
  });
  await post("/w/main/http_triggers/create", {
    path: "hooks/signed",
    http_method: "ANY",
    script_path: "f/examples/hello",
    signature: { scheme: "github", secret: LONG_PATH },
  });
  await post("/r/hooks/hello", {});
  await server.api("POST", "/r/hooks/hello");
  await post("/w/main/jobs/run_wait_result/p/f/examples/hello", { path: LONG_PATH });
  await server.writeScript("f/ops/broken.sh", "#!/bin/sh\r\n");
  await post("/admin/service_accounts/create", { name: "robot" });
  const robotToken = await post("/admin/service_accounts/create_token/robot", { label: "Nightly build" });
  await post("/admin/service_accounts/trust/robot", {
    issuer: "https://token.actions.githubusercontent.com",
    audience: server.url,
    claims: { repository_id: 42, workflow_ref: LONG_PATH },
    scopes: ["scripts:read"],
  });
  await post("/admin/groups/create", { name: "reports" });
  await post("/admin/groups/update_permissions/reports/main", { permissions: [`variables:read:${LONG_PATH}`] });
  await post("/admin/groups/update_provider_group/reports", { provider_group: LONG_PATH });
  for (const user of ["member", "robot"]) await post(`/admin/groups/add/reports/${user}`, {});
  const invitation = await post("/admin/users/invite", { email: "invited@example.test" });

  await backdate(server, await create({ label: "Last year's", expiration: fromNow(DAY) }), 100 * DAY);
  await create({ label: "Report".repeat(20), scopes: [`variables:read:${LONG_PATH}`], expiration: fromNow(5 * HOUR) });
  const leaked = await create({ label: "Laptop" });
  await post(`/users/tokens/rotate/${prefixOf(leaked)}`, {});
  await post("/tokens/leaked", { token: leaked });
  const used = await create({
    label: "Deploy",
    scopes: ["scripts:write", "jobs:run:flows", "users:write", "audit:read"],
  });
  await server.createToken(used, {
    label: "Made by Deploy",
    scopes: ["scripts:read"],
    read_only: true,
    workspace_id: "main",
  });
  for (const scope of ["scripts:read:f/production/deploy", "flows:read:f/production/release"]) {
    await checkScope(server, used, scope);
  }

  await checkScope(server, used, `scripts:read:${LONG_PATH}`);
  await server.api("GET", `/w/main/variables/get/${LONG_PATH}`, used);
  const limit = { rate_limit: { requests: 1000, seconds: 86400 } };
  await server.call("POST", "/admin/groups/update_limits/reports", adminToken, limit);
  await server.call("POST", "/admin/users/update_limits/admin", adminToken, limit);
  const revoked = prefixOf(await server.createToken(await server.signIn(MEMBER), { label: "Lost laptop" }));
  await server.call("DELETE", `/admin/tokens/delete/member/${revoked}`, adminToken);
  await waitForRequests(server, adminToken, 5);
  const [denial] = JSON.parse(await server.call("GET", "/requests/list?outcome=denied", adminToken)) as {
    id: number;
  }[];

  const signInLink = outputOf(await server.cli(["admin", "sign-in", MEMBER]));
  await expect.poll(() => server.call("GET", "/admin/notices/list", adminToken)).toContain("token.created");

  const redirectUri = `https://client.example.test/${LONG_PATH}`;
  const prefix = prefixOf(used);
  return [
    "/login",
    invitation.slice(server.url.length),
    signInLink.slice(signInLink.indexOf("/join")).split(/\s/)[0],
    "/",
    "/account",
    `/account?confirm=revoke&target=${prefix}`,
    `/account?duplicate=${prefix}`,
    `/account?scope=scripts:read:${LONG_PATH},f/examples/*&scope=flow:read&expires=soon&unknown=`,
    "/account/security",
    "/account/security?confirm=password&target=change",
    "/account/security?confirm=revoke_all&target=all",
    "/account/security?confirm=second-factor&target=new",
    "/account/security?confirm=second-factor&target=codes",
    "/account/security?confirm=second-factor&target=off",
    `/account/tokens/${prefix}`,
    `/account/tokens/${prefix}?confirm=rotate&target=${prefix}`,
    (await requestConsent(server, "Editor".repeat(16), redirectUri)).page,
    "/device",
    "/device?answer=allowed",
    `/device?user_code=${(await startLogin(server, `variables:read:${LONG_PATH}`)).user_code}`,
    "/services",
    "/activity",
    `/activity?confirm=allow&target=${denial.id}`,
    "/audit",
    "/w/main/scripts",
    "/w/main/scripts/f/examples/hello",
    "/w/main/flows/f/examples/hello_flow",
    "/w/main/triggers",
    "/w/main/triggers/hooks/hello",
    "/w/main/triggers/hooks/signed",
    "/w/main/triggers/hooks/hello?confirm=delete&target=hooks/hello",
    "/w/main/values",
    `/w/main/values/variables/${LONG_PATH}`,
    `/w/main/values?confirm=variables&target=${LONG_PATH}`,
    "/admin/users",
    "/admin/users?confirm=Disable&target=member",
    "/admin/users/member",
    "/admin/users/admin",
    "/admin/groups",
    "/admin/groups/reports",
    "/admin/groups/reports?confirm=remove&target=member",
    "/admin/groups/reports?confirm=delete&target=reports",
    "/admin/groups/reports/main",
    "/admin/service_accounts",
    "/admin/service_accounts/robot",
    "/admin/service_accounts/robot?confirm=delete-trust&target=1",
    "/admin/service_accounts/robot/trust/github",
    `/admin/service_accounts/robot/tokens/${prefixOf(robotToken)}`,
    "/admin/workspaces",
    "/admin/workspaces/main",
    "/admin/workspaces/main?confirm=remove&target=member",
    "/admin/workspaces/main/member",
    "/admin/notices",
    "/admin/tokens",
    `/admin/tokens/member/${revoked}`,
    "/admin/token_rules",
    `/admin/tokens?confirm=revoke&target=admin/${prefix}`,
  ];
}
