// `--help`, `version` and `upgrade` are left out, because they look for updates.
import path from "node:path";

import { type Outcome, outputOf, run } from "../support/command.ts";
import { expect, MEMBER, PASSWORD, PROJECT_DIR, type Server } from "../support/server.ts";
import { ECHO, FAILING, test, TOKEN_FORMAT } from "./member.ts";

const CLI = path.join(PROJECT_DIR, "end2end/node_modules/.bin/wmill");

function wmill(server: Server, args: string[]): Promise<Outcome> {
  return run(process.execPath, ["--import", import.meta.resolve("./one-server.js"), CLI, ...args], {
    cwd: server.tempDir,
    env: { WMILL_CONFIG_DIR: server.tempDir, ONLY_SERVER: server.url },
  });
}

/** With no saved profile. */
function wmillWith(server: Server, token: string, args: string[]): Promise<Outcome> {
  return wmill(server, [...args, "--base-url", server.url, "--workspace", "main", "--token", token]);
}

function printedToken(outcome: Outcome): string {
  const token = /^Token: (.*)$/m.exec(outputOf(outcome))?.[1] ?? "";
  expect(token).toMatch(TOKEN_FORMAT);
  return token;
}

function printedObject(outcome: Outcome): unknown {
  const output = outputOf(outcome);
  return JSON.parse(output.slice(output.indexOf("{"), output.lastIndexOf("}") + 1));
}

test("workspace add saves a profile that whoami then uses", async ({ server, token }) => {
  const added = await wmill(server, ["workspace", "add", "local", "main", server.url, "--token", token]);
  expect(outputOf(added)).toContain("Added workspace local for main");

  const whoami = await wmill(server, ["workspace", "whoami"]);
  expect(printedObject(whoami)).toMatchObject({ email: MEMBER, super_admin: false });
  expect(whoami.stdout).toContain("Active: local");
});

test("workspace add names the real workspaces when given an unknown one", async ({ server, token }) => {
  const added = await wmill(server, ["workspace", "add", "local", "absent", server.url, "--token", token]);
  expect(added.status).toBe(1);
  expect(added.stdout).toContain("- main (name: Main)");
});

test("workspace add and whoami take a token that is bound to the workspace", async ({ server, token }) => {
  const bound = await server.createToken(token, { workspace_id: "main", scopes: ["users:read", "workspaces:read"] });
  const added = await wmill(server, ["workspace", "add", "local", "main", server.url, "--token", bound]);
  expect(outputOf(added)).toContain("Added workspace local for main");
  expect(printedObject(await wmill(server, ["workspace", "whoami"]))).toMatchObject({
    email: MEMBER,
    username: "member",
  });
});

test("a revoked token is reported as not authenticated", async ({ server, token }) => {
  const revoked = await server.createToken(token);
  await server.call("DELETE", `/users/tokens/delete/${revoked.slice(0, 10)}`, token);
  const whoami = await wmillWith(server, revoked, ["workspace", "whoami"]);
  expect(whoami.status).toBe(1);
  expect(whoami.stderr).toContain("Could not authenticate");
});

test("a token without users:read is told which scope it lacks", async ({ server, token }) => {
  const narrow = await server.createToken(token, { scopes: ["scripts:read"] });
  const whoami = await wmillWith(server, narrow, ["workspace", "whoami"]);
  expect(whoami.status).toBe(1);
  expect(whoami.stderr).toMatch(/lacks the required scope.*users:read/s);
});

test("user create-token with a token makes a listed token", async ({ server, token }) => {
  const made = printedToken(await wmillWith(server, token, ["user", "create-token"]));
  const list: unknown = JSON.parse(await server.call("GET", "/users/tokens/list", made));
  expect(list).toMatchObject([{ token_prefix: made.slice(0, 10) }, { token_prefix: token.slice(0, 10) }]);
});

test("user create-token with --email and --password signs that user in", async ({ server, token }) => {
  const email = "other@example.test";
  await server.addUser(email);
  const outcome = await wmillWith(server, token, ["user", "create-token", "--email", email, "--password", PASSWORD]);
  expect(await server.call("GET", "/users/email", printedToken(outcome))).toBe(email);
});

test("script run passes the arguments and prints the result", async ({ server, token }) => {
  const data = { name: "Zoë", sizes: [1, 2] };
  const outcome = await wmillWith(server, token, ["script", "run", ECHO, "--silent", "--data", JSON.stringify(data)]);
  expect(printedObject(outcome)).toEqual(data);
});

test("script run reads the schema and follows a job's logs", async ({ server, token }) => {
  await server.writeScript("u/member/slow.sh", "#!/bin/sh\necho Working\nsleep 1\necho '{\"done\":true}'\n");
  const outcome = await wmillWith(server, token, ["script", "run", "u/member/slow"]);
  expect(outputOf(outcome)).toMatch(/Working.*Job Completed.*"done": true/s);
  expect(outcome.stdout + outcome.stderr).not.toMatch(/Could not fetch schema|failed to get job/);
});

test("script run fails with the logs of a job that fails", async ({ server, token }) => {
  const outcome = await wmillWith(server, token, ["script", "run", FAILING]);
  expect(outcome.status).toBe(1);
  expect(outcome.stdout).toContain("Out of paper");
});

test("script run recognises a missing script", async ({ server, token }) => {
  const outcome = await wmillWith(server, token, ["script", "run", "u/member/absent"]);
  expect(outcome.status).toBe(1);
  expect(outcome.stdout + outcome.stderr).toContain("Script 'u/member/absent' not found");
});
