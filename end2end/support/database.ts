import { randomBytes } from "node:crypto";

import { outputOf, run } from "./command.ts";

export interface Database {
  /** The variables that point `scopekey serve` and `scopekey admin` at this database. */
  env: Record<string, string>;
  drop(): Promise<void>;
}

/** Creates a database in the SCOPEKEY_TEST_POSTGRES cluster. If that variable is unset, the server uses SQLite. */
export async function createDatabase(): Promise<Database> {
  const cluster = process.env.SCOPEKEY_TEST_POSTGRES;
  if (!cluster) return { env: {}, drop: () => Promise.resolve() };

  const execute = async (sql: string): Promise<void> => {
    outputOf(await run("psql", ["--no-psqlrc", "--dbname", cluster, "--command", sql]));
  };
  const name = `end2end_${randomBytes(8).toString("hex")}`;
  await execute(`CREATE DATABASE ${name}`);
  const url = new URL(cluster);
  url.pathname = name;
  return { env: { SCOPEKEY_DATABASE_URL: url.href }, drop: () => execute(`DROP DATABASE ${name} WITH (FORCE)`) };
}
