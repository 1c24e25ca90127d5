// better-auth.js PORT KEY_COUNT: better-auth's API-key plugin on SQLite, behind Node's own HTTP server.
// It writes its database and keys.txt into the current directory, and listens once they are complete.
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import process from "node:process";

import { apiKey } from "@better-auth/api-key";
import { betterAuth } from "better-auth";
import { getMigrations } from "better-auth/db/migration";
import Database from "better-sqlite3";

const [port, keyCount] = process.argv.slice(2).map(Number);
const permissions = { scripts: ["read"] };

// better-auth writes on every check, so it is given SQLite's fastest safe settings.
const database = new Database("keys.db");
database.pragma("journal_mode = WAL");
database.pragma("synchronous = NORMAL");

const settings = {
  baseURL: `http://127.0.0.1:${port}`,
  database,
  emailAndPassword: { enabled: true },
  logger: { disabled: true },
  plugins: [apiKey({ rateLimit: { enabled: false } })],
  secret: randomBytes(32).toString("hex"),
  telemetry: { enabled: false },
};
const migrations = await getMigrations(settings);
await migrations.runMigrations();
const { api } = betterAuth(settings);

/** @returns {Promise<string[]>} */
async function createKeys() {
  const account = { name: "member", email: "member@example.test", password: randomBytes(16).toString("hex") };
  const { user } = await api.signUpEmail({ body: account });
  const keys = [];
  while (keys.length < keyCount) {
    const created = await api.createApiKey({ body: { userId: user.id, permissions } });
    keys.push(created.key);
  }
  return keys;
}

/**
 * @param {import("node:http").IncomingMessage} request
 * @param {import("node:http").ServerResponse} response
 * @returns {Promise<void>}
 */
async function check(request, response) {
  const key = (request.headers.authorization ?? "").replace("Bearer ", "");
  const result = await api.verifyApiKey({ body: { key, permissions } });
  response.statusCode = result.valid ? 200 : 401;
  response.end();
}

writeFileSync("keys.txt", (await createKeys()).join("\n"));
createServer(check).listen(port, "127.0.0.1");
