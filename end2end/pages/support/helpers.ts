// Test helpers that work outside the browser, through the API, a shell or the database.

import path from "node:path";

import { outputOf, run } from "../../support/command.ts";
import { expect, type Server } from "../../support/server.ts";
import { prefixOf } from "./visitor.ts";

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

export interface ListedToken {
  token_prefix: string;
  created_at: string;
  read_only: boolean;
  label?: string;
  expiration?: string;
  scopes?: string[];
  workspace_id?: string;
}

export const fromNow = (milliseconds: number): string => new Date(Date.now() + milliseconds).toISOString();

/** Returns the status with which `/api/auth/check` responds for the token and scope. */
export async function checkScope(server: Server, token: string, scope: string, workspace = "main"): Promise<number> {
  return (await server.api("GET", `/auth/check?${new URLSearchParams({ scope, workspace })}`, token)).status;
}

/** Waits until the request log has at least `count` rows that this session can see. */
export async function waitForRequests(server: Server, sessionToken: string, count: number): Promise<void> {
  const rows = async (): Promise<number> =>
    (JSON.parse(await server.call("GET", "/requests/list", sessionToken)) as unknown[]).length;
  await expect.poll(rows).toBeGreaterThanOrEqual(count);
}

/** Returns the user's tokens, newest first. */
export async function listTokens(server: Server, sessionToken: string): Promise<ListedToken[]> {
  return JSON.parse(await server.call("GET", "/users/tokens/list", sessionToken)) as ListedToken[];
}

export async function setPermissions(server: Server, adminToken: string, permissions: string[]): Promise<void> {
  await server.call("POST", "/admin/members/update_permissions/main/member", adminToken, { permissions });
}

/** Runs a curl command unchanged in a shell. The .curlrc in this folder appends the status to curl's output. */
export async function runCurl(
  line: string,
  env: Record<string, string> = {},
): Promise<{ status: number; body: string }> {
  const output = outputOf(await run("sh", ["-c", line], { env: { ...env, CURL_HOME: import.meta.dirname } }));
  return { status: Number(output.slice(-3)), body: output.slice(0, -3) };
}

/** Moves a token's creation and expiry times back. Use it before the token's first use, which caches the token. */
export async function backdate(server: Server, token: string, milliseconds: number): Promise<void> {
  const changes = `created_at = created_at - ${milliseconds}, expires_at = expires_at - ${milliseconds}`;
  const sql = `UPDATE tokens SET ${changes} WHERE prefix = '${prefixOf(token)}'`;
  const postgres = server.env.SCOPEKEY_DATABASE_URL;
  const sqlite = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=30).executescript(sys.argv[2])";
  outputOf(
    postgres
      ? await run("psql", ["--no-psqlrc", "--dbname", postgres, "--command", sql])
      : await run("python3", ["-c", sqlite, path.join(server.dataDir, "scopekey.db"), sql]),
  );
}
