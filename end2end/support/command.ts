import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { stripVTControlCharacters } from "node:util";

export interface CommandOptions {
  stdin?: string;
  cwd?: string;
  /** Variables to add to `cleanEnvironment()`. */
  env?: Record<string, string>;
}

export interface CommandResult {
  status: number | null;
  stdout: string;
  stderr: string;
}

/** Returns this process's environment without the variables that could redirect a client or change a setting. */
export function cleanEnvironment(): NodeJS.ProcessEnv {
  const unwanted = /^(SCOPEKEY_|WM_|WMILL_|HEADERS$|BASE_(INTERNAL_)?URL$)|_PROXY$/i;
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !unwanted.test(name)));
}

/** Runs a program until it exits. Colour codes are stripped from its output. */
export async function run(program: string, args: string[], options: CommandOptions = {}): Promise<CommandResult> {
  const child = spawn(program, args, {
    cwd: options.cwd,
    env: { ...cleanEnvironment(), ...options.env },
    timeout: 100_000,
  });
  // Ignore write errors, because the program may exit without reading its input.
  child.stdin.on("error", () => {}).end(options.stdin);
  const [stdout, stderr] = await Promise.all([text(child.stdout), text(child.stderr), once(child, "close")]);
  return { status: child.exitCode, stdout: stripVTControlCharacters(stdout), stderr: stripVTControlCharacters(stderr) };
}

/** Returns a command's trimmed stdout, and throws if the command failed. */
export function outputOf({ status, stdout, stderr }: CommandResult): string {
  if (status !== 0) throw new Error(`The command ended with status ${status}:\n${stdout}${stderr}`);
  return stdout.trim();
}
