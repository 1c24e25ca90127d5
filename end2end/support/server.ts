import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";

import { test as base } from "@playwright/test";

import { cleanEnvironment, type CommandOptions, type CommandResult, outputOf, run } from "./command.ts";
import { createDatabase, type Database } from "./database.ts";

export { expect } from "@playwright/test";

export const ADMIN = "admin@example.test";
export const MEMBER = "member@example.test";
export const PASSWORD = "correct horse battery";

export const PROJECT_DIR = path.resolve(import.meta.dirname, "../..");
/** The Python of the virtual environment that `make test` creates from requirements.txt. */
export const PYTHON = path.join(PROJECT_DIR, "target/venv/bin/python");
const BINARY = path.resolve(process.env.SCOPEKEY_BIN || path.join(PROJECT_DIR, "target/debug/scopekey"));
const STARTUP_OUTPUT = /listening on (\S+)\n.*Set up the first account at (\S+)\n/s;
const STOP_TIMEOUT_MS = 20_000;

/** Extra settings for `scopekey serve`. */
export interface ServeOptions {
  flags: string[];
  env?: Record<string, string>;
  /** The text of a policy file. */
  policy?: string;
}

/** A real `scopekey serve` on a free port, with an empty database of its own. */
export class Server {
  /** The base URL, such as `http://127.0.0.1:41234`. */
  url = "";
  /** The one-time link for creating the first admin. */
  setupLink = "";
  /** Everything that the server has written to stderr. */
  log = "";
  readonly dataDir: string;
  /** The variables that point a command at this server's data directory and database. */
  readonly env: Record<string, string>;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly exited: Promise<unknown>;

  private constructor(
    /** The directory for the server's data and the test's own files. It is deleted when the server stops. */
    readonly tempDir: string,
    private readonly database: Database,
    { flags, env }: ServeOptions,
  ) {
    this.dataDir = path.join(tempDir, "data");
    this.env = { ...database.env, SCOPEKEY_DATA_DIR: this.dataDir, XDG_CONFIG_HOME: path.join(tempDir, "config") };
    this.child = spawn(BINARY, ["serve", "--listen", "127.0.0.1:0", ...flags], {
      env: { ...cleanEnvironment(), ...this.env, ...env },
    });
    this.child.stderr.setEncoding("utf8").on("data", (chunk: string) => (this.log += chunk));
    this.child.on("error", (error) => (this.log += `${error.message}. Run "cargo build", or set SCOPEKEY_BIN.`));
    this.exited = new Promise((resolve) => this.child.on("close", resolve));
  }

  static async start(serve: ServeOptions = { flags: [] }): Promise<Server> {
    const database = await createDatabase();
    const tempDir = await mkdtemp(path.join(tmpdir(), "scopekey-end2end-"));
    const flags = [...serve.flags];
    if (serve.policy !== undefined) {
      await writeFile(path.join(tempDir, "policy.toml"), serve.policy);
      flags.push("--policy", path.join(tempDir, "policy.toml"));
    }
    const server = new Server(tempDir, database, { ...serve, flags });
    try {
      [, server.url, server.setupLink] = await server.waitForStartup();
    } catch (error) {
      await server.stop();
      throw error;
    }
    return server;
  }

  private waitForStartup(): Promise<RegExpExecArray> {
    return new Promise((resolve, reject) => {
      let stdout = "";
      this.child.stdout.setEncoding("utf8").on("data", (chunk: string) => {
        const match = STARTUP_OUTPUT.exec((stdout += chunk));
        if (match) resolve(match);
      });
      void this.exited.then(() => reject(new Error(`The server did not start:\n${stdout}${this.log}`)));
    });
  }

  async stop(): Promise<void> {
    this.child.kill("SIGTERM");
    const deadline = setTimeout(() => this.child.kill("SIGKILL"), STOP_TIMEOUT_MS);
    await this.exited;
    clearTimeout(deadline);
    await this.database.drop();
    await rm(this.tempDir, { recursive: true, force: true });
  }

  /** Makes the server reload its `--policy` file, and throws if the file does not load. */
  async reloadPolicy(): Promise<void> {
    const start = this.log.length;
    this.child.kill("SIGHUP");
    while (!/policy.*\n/i.test(this.log.slice(start))) await once(this.child.stderr, "data");
    if (!this.log.includes("policy reloaded", start)) throw new Error(this.log.slice(start));
  }

  /** Runs `scopekey ARGS`. `admin` commands reach this server's database, and `user` commands its URL. */
  cli(args: string[], options: CommandOptions = {}): Promise<CommandResult> {
    return run(BINARY, args, { ...options, env: { ...this.env, SCOPEKEY_BASE_URL: this.url, ...options.env } });
  }

  async addUser(email: string, { admin = false, password = PASSWORD } = {}): Promise<void> {
    const args = ["admin", "add-user", email, "--password-stdin", ...(admin ? ["--admin"] : [])];
    outputOf(await this.cli(args, { stdin: password }));
  }

  /** Calls `/api{route}` with an optional JSON body, and returns the response even if its status is an error. */
  api(method: string, route: string, token?: string, body?: unknown): Promise<Response> {
    const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
    return fetch(`${this.url}/api${route}`, { method, headers, body: JSON.stringify(body) });
  }

  /** Calls `/api{route}` and returns the response body. Throws unless the status is 2xx. */
  async call(method: string, route: string, token?: string, body?: unknown): Promise<string> {
    const response = await this.api(method, route, token, body);
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} /api${route} gave ${response.status}: ${text}`);
    return text;
  }

  /** Signs in through the API and returns the session token. */
  signIn(email: string, password = PASSWORD): Promise<string> {
    return this.call("POST", "/auth/login", undefined, { email, password });
  }

  createToken(parent: string, request: Record<string, unknown> = {}): Promise<string> {
    return this.call("POST", "/users/tokens/create", parent, request);
  }

  /** Writes an executable file, such as `f/ops/deploy.sh`, into the `main` workspace. */
  async writeScript(name: string, source: string): Promise<void> {
    const file = path.join(this.dataDir, "workspaces/main", name);
    await mkdir(path.dirname(file), { recursive: true });
    await writeFile(file, source, { mode: 0o755 });
  }
}

/** Each test gets its own `server`, which is also its `baseURL`. Add flags with `test.use({ serve: { flags } })`. */
export const test = base.extend<{ serve: ServeOptions; server: Server }>({
  serve: [{ flags: [] }, { option: true }],
  server: async ({ serve }, use, testInfo) => {
    const server = await Server.start(serve);
    await use(server);
    await server.stop();
    if (testInfo.status !== testInfo.expectedStatus) await testInfo.attach("server log", { body: server.log });
  },
  baseURL: ({ server }, use) => use(server.url),
});
