// `--help`, `version` and `upgrade` are not tested, because they check for updates over the network.
import path from "node:path";

import { type CommandResult, outputOf, run } from "../support/command.ts";
import { expect, MEMBER, PASSWORD, PROJECT_DIR, type Server } from "../support/server.ts";
import { ECHO, FAILING, test, TOKEN_FORMAT } from "./fixtures.ts";

const CLI = path.join(PROJECT_DIR, "end2end/node_modules/.bin/wmill");

function wmill(server: Server, args: string[]): Promise<CommandResult> {
  return run(process.execPath, ["--import", import.meta.resolve("./network-guard.js"), CLI, ...args], {
    cwd: server.tempDir,
    env: { WMILL_CONFIG_DIR: server.tempDir, ONLY_SERVER: server.url },
  });
}

/** Runs wmill with the server and token given as flags, instead of a saved profile. */
function wmillAs(server: Server, token: string, args: string[]): Promise<CommandResult> {
  return wmill(server, [...args, "--base-url", server.url, "--workspace", "main", "--token", token]);
}

function parseToken(result: CommandResult): string {
  const token = /^Token: (.*)$/m.exec(outputOf(result))?.[1] ?? "";
  expect(token).toMatch(TOKEN_FORMAT);
  return token;
}

function parseObject(result: CommandResult): unknown {
  const output = outputOf(result);
  return JSON.parse(output.slice(output.indexOf("{"), output.lastIndexOf("}") + 1));
}

test("workspace add saves a profile that whoami then uses", async ({ server, token }) => {
  const result = await wmill(server, ["workspace", "add", "local", "main", server.url, "--token", token]);
  expect(outputOf(result)).toContain("Added workspace local for main");

  const whoami = await wmill(server, ["workspace", "whoami"]);
  expect(parseObject(whoami)).toMatchObject({ email: MEMBER, super_admin: false });
  expect(whoami.stdout).toContain("Active: local");
});

test("workspace add lists the existing workspaces when given an unknown one", async ({ server, token }) => {
  const result = await wmill(server, ["workspace", "add", "local", "absent", server.url, "--token", token]);
  expect(result.status).toBe(1);
  expect(result.stdout).toContain("- main (name: Main)");
});

test("workspace add and whoami accept a workspace-bound token", async ({ server, token }) => {
  const bound = await server.createToken(token, { workspace_id: "main", scopes: ["users:read", "workspaces:read"] });
  const result = await wmill(server, ["workspace", "add", "local", "main", server.url, "--token", bound]);
  expect(outputOf(result)).toContain("Added workspace local for main");
  expect(parseObject(await wmill(server, ["workspace", "whoami"]))).toMatchObject({
    email: MEMBER,
    username: "member",
  });
});

test("a revoked token is reported as not authenticated", async ({ server, token }) => {
  const revoked = await server.createToken(token);
  await server.call("DELETE", `/users/tokens/delete/${revoked.slice(0, 10)}`, token);
  const whoami = await wmillAs(server, revoked, ["workspace", "whoami"]);
  expect(whoami.status).toBe(1);
  expect(whoami.stderr).toContain("Could not authenticate");
});

test("whoami reports the missing scope for a token without users:read", async ({ server, token }) => {
  const narrow = await server.createToken(token, { scopes: ["scripts:read"] });
  const whoami = await wmillAs(server, narrow, ["workspace", "whoami"]);
  expect(whoami.status).toBe(1);
  expect(whoami.stderr).toMatch(/lacks the required scope.*users:read/s);
});

test("user create-token creates a token that appears in the token list", async ({ server, token }) => {
  const created = parseToken(await wmillAs(server, token, ["user", "create-token"]));
  const list: unknown = JSON.parse(await server.call("GET", "/users/tokens/list", created));
  expect(list).toMatchObject([{ token_prefix: created.slice(0, 10) }, { token_prefix: token.slice(0, 10) }]);
});

test("user create-token with --email and --password signs that user in", async ({ server, token }) => {
  const email = "other@example.test";
  await server.addUser(email);
  const result = await wmillAs(server, token, ["user", "create-token", "--email", email, "--password", PASSWORD]);
  expect(await server.call("GET", "/users/email", parseToken(result))).toBe(email);
});

test("script run passes the arguments and prints the result", async ({ server, token }) => {
  const data = { name: "Zoë", sizes: [1, 2] };
  const result = await wmillAs(server, token, ["script", "run", ECHO, "--silent", "--data", JSON.stringify(data)]);
  expect(parseObject(result)).toEqual(data);
});

test("script run reads the schema and follows a job's logs", async ({ server, token }) => {
  await server.writeScript("u/member/slow.sh", "#!/bin/sh\necho Working\nsleep 1\necho '{\"done\":true}'\n");
  const result = await wmillAs(server, token, ["script", "run", "u/member/slow"]);
  expect(outputOf(result)).toMatch(/Working.*Job Completed.*"done": true/s);
  expect(result.stdout + result.stderr).not.toMatch(/Could not fetch schema|failed to get job/);
});

test("script run exits with status 1 and prints the logs of a failed job", async ({ server, token }) => {
  const result = await wmillAs(server, token, ["script", "run", FAILING]);
  expect(result.status).toBe(1);
  expect(result.stdout).toContain("Out of paper");
});

test("script run reports a missing script as not found", async ({ server, token }) => {
  const result = await wmillAs(server, token, ["script", "run", "u/member/absent"]);
  expect(result.status).toBe(1);
  expect(result.stdout + result.stderr).toContain("Script 'u/member/absent' not found");
});
