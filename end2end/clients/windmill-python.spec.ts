import path from "node:path";

import { outputOf, run } from "../support/command.ts";
import { expect, MEMBER, PYTHON, type Server } from "../support/server.ts";
import { ECHO, FAILING, test, TOKEN_FORMAT } from "./fixtures.ts";

const CALL_WMILL = path.join(import.meta.dirname, "python/call_wmill.py");
const LIST_TOKENS = path.join(import.meta.dirname, "python/list_tokens.py");

const VARIABLE = { path: "u/member/greeting", value: 'Grüß "dich"\nzweimal' };
const RESOURCE = { path: "u/member/database", value: { host: "db.example.test", port: 5432, replicas: ["a", "b"] } };

async function python(server: Server, token: string, file: string, input?: unknown): Promise<unknown> {
  const env = { BASE_INTERNAL_URL: server.url, WM_TOKEN: token, WM_WORKSPACE: "main" };
  return JSON.parse(outputOf(await run(PYTHON, [file], { env, stdin: JSON.stringify(input) })));
}

function wmill(server: Server, token: string, name: string, args: object = {}): Promise<unknown> {
  return python(server, token, CALL_WMILL, { method: name, arguments: args });
}

/** Calls a wmill method from inside a job, using the job's WM_TOKEN. */
async function wmillInJob(server: Server, token: string, name: string, args: object = {}): Promise<unknown> {
  await server.writeScript("u/member/call.sh", `#!/bin/sh\nexec '${PYTHON}' '${CALL_WMILL}'\n`);
  const job = { path: "u/member/call", args: { method: name, arguments: args } };
  return wmill(server, token, "run_script_by_path", job);
}

for (const [context, call] of Object.entries({ "with a personal token": wmill, "inside a job": wmillInJob })) {
  test.describe(`wmill ${context}`, () => {
    test("whoami returns the token's owner", async ({ server, token }) => {
      expect(await call(server, token, "whoami")).toMatchObject({ email: MEMBER, super_admin: false });
    });

    test("get_variable returns the stored text", async ({ server, token }) => {
      await server.call("POST", "/w/main/variables/create", token, VARIABLE);
      expect(await call(server, token, "get_variable", { path: VARIABLE.path })).toBe(VARIABLE.value);
    });

    test("get_resource returns the stored JSON", async ({ server, token }) => {
      await server.call("POST", "/w/main/resources/create", token, RESOURCE);
      expect(await call(server, token, "get_resource", { path: RESOURCE.path })).toEqual(RESOURCE.value);
    });
  });
}

test("wmill's create_token returns a working token with an expiry", async ({ server, token }) => {
  const created = String(await wmill(server, token, "create_token"));
  expect(created).toMatch(TOKEN_FORMAT);
  const [newest] = JSON.parse(await server.call("GET", "/users/tokens/list", created)) as Record<string, string>[];
  expect(newest.token_prefix).toBe(created.slice(0, 10));
  expect(Date.parse(newest.expiration)).toBeGreaterThan(Date.parse(newest.created_at));
});

test("wmill's create_token is rejected with 403 inside a job", async ({ server, token }) => {
  await expect(wmillInJob(server, token, "create_token")).rejects.toThrow("was not successful");
  const [job] = JSON.parse(await server.call("GET", "/w/main/jobs/list", token)) as { id: string }[];
  expect(await server.call("GET", `/w/main/jobs_u/completed/get/${job.id}`, token)).toContain("tokens/create: 403");
});

test("wmill's run_script_by_path needs only the scope to run that script", async ({ server, token }) => {
  const narrow = await server.createToken(token, { scopes: [`jobs:run:scripts:${ECHO}`], workspace_id: "main" });
  const args = { name: "Zoë", sizes: [1, 2] };
  expect(await wmill(server, narrow, "run_script_by_path", { path: ECHO, args })).toEqual(args);
  await expect(wmill(server, narrow, "run_script_by_path", { path: FAILING })).rejects.toThrow(`${FAILING}: 403`);
});

test("wmill's run_script_by_path raises the error of a job that fails", async ({ server, token }) => {
  await expect(wmill(server, token, "run_script_by_path", { path: FAILING })).rejects.toThrow(
    /was not successful: .*exit status: 3/,
  );
});

test("windmill-api parses the token list, with and without optional fields", async ({ server, token }) => {
  const limits = { label: "Déploiement", scopes: ["scripts:read:u/member/*"], workspace_id: "main", read_only: true };
  const limited = await server.createToken(token, { ...limits, expiration: "2099-01-02T03:04:05+01:00" });

  const list = (await python(server, token, LIST_TOKENS)) as Record<string, unknown>[];
  expect(list).toMatchObject([
    { ...limits, token_prefix: limited.slice(0, 10), email: MEMBER, expiration: "2099-01-02T02:04:05+00:00" },
    { token_prefix: token.slice(0, 10), email: MEMBER, read_only: false },
  ]);
  expect(list[0].last_used_at).toBe(list[0].created_at);
  expect(list[1]).not.toHaveProperty("expiration");
});
