import type { Command } from "commander";
import type { Address } from "../base/api.ts";
import { hasCode, messageOf } from "../base/errors.ts";
import { Connection, newKey } from "../client/connection.ts";
import { Store } from "../client/store.ts";
import { printable } from "./columns.ts";
import { type GlobalOptions, print, Session, withExamples } from "./session.ts";
import { PROBES, trialsOf } from "./trials.ts";

/** A deployment that is up answers sooner, and one that is not should be told at once. */
const RETRY_SECONDS = 3;

const UNSEEN = [
  "whether the objects lie near the bucket: MILLRACE_LOCATION_HINT, and the bucket's --location",
  "whether limits.cpu_ms is raised, and invocation logs are off",
  "what happens in a crash or under load, which cannot be caused from outside",
];

/** For faults whose own message does not say what to do. The first that matches counts. */
const FIXES: [RegExp, string][] = [
  [
    /SQL is not enabled|not backed by SQLite/i,
    'in the migration, write "new_sqlite_classes": ["Coordinator", "Compactor"]',
  ],
  [
    /does not (implement|support|export)|no such Durable Object/i,
    "export const { Coordinator, Compactor } = millrace;",
  ],
  [/has no root token/, "npx wrangler secret put MILLRACE_TOKEN"],
  [/has no MILLRACE_\w+ binding/, "npx millrace init"],
  [/send a token|the token|not authorized/, "export MILLRACE_TOKEN=<the deployment's root token>"],
  [/no answer from|HTTP 5\d\d/, "check that the Worker is deployed or running, and that this is its URL"],
  [
    /not from Millrace|no model "openapi.json"/,
    "give the URL at which the Worker mounts millrace.app(), without /v1",
  ],
];

interface Result {
  name: string;
  ok: boolean;
  ms: number;
  error?: string;
  fix?: string;
}

class Report {
  readonly checks: Result[] = [];
  readonly unseen: string[] = [];
  readonly #isQuiet: boolean;

  constructor(isQuiet: boolean) {
    this.#isQuiet = isQuiet;
  }

  async attempt(name: string, trial: () => Promise<void>): Promise<boolean> {
    const startedAt = performance.now();
    const [outcome] = await Promise.allSettled([trial()]);
    const result: Result = {
      name,
      ok: outcome.status === "fulfilled",
      ms: Math.round(performance.now() - startedAt),
    };
    const lines = [
      `${result.ok ? "ok    " : "FAILED"}  ${name.padEnd(42)}${String(result.ms).padStart(6)} ms`,
    ];
    if (outcome.status === "rejected") {
      const error = messageOf(outcome.reason);
      Object.assign(result, { error, fix: FIXES.find(([pattern]) => pattern.test(error))?.[1] });
      lines.push(`        ${printable(error)}`, ...(result.fix ? [`        Fix: ${result.fix}`] : []));
    }
    this.checks.push(result);
    if (!this.#isQuiet) await print(lines);
    return result.ok;
  }
}

/** A scratch store that the token may make, of the first model that there is a probe for. */
async function findPlace(connection: Connection, report: Report): Promise<Address | undefined> {
  let address: Address | undefined;
  let model: string | undefined;
  const isServed = await report.attempt("the URL serves Millrace", async () => {
    const text = await connection.request("GET", "/openapi.json");
    if (!text.includes('"title":"Millrace"')) throw new Error("the answer is not from Millrace");
    model = Object.keys(PROBES).find((name) => text.includes(`"/v1/${name}/{store}"`));
    if (!model) throw new Error("it has no built-in model to try; add kv to createMillrace({ models })");
  });
  if (!isServed) return undefined;
  await report.attempt("the token may make and delete stores", async () => {
    const { scope, prefix } = JSON.parse(await connection.request("GET", "/v1/token"));
    if (scope !== "admin") throw new Error(`the token has the scope ${scope}, and this needs admin`);
    address = { model: model as string, store: `${prefix}millrace-check-${newKey()}` };
  });
  return address;
}

async function tryStore(connection: Connection, address: Address, report: Report): Promise<void> {
  const store = new Store(connection, address);
  let isInterrupted = false;
  process.once("SIGINT", () => {
    isInterrupted = true;
  });
  const trials = Object.entries(trialsOf(connection, address));
  let isMade = true;
  for (const [at, [name, trial]] of trials.entries()) {
    if (!isMade || isInterrupted) report.unseen.push(`whether ${name}`);
    else isMade = (await report.attempt(name, trial)) || at > 0;
  }
  if (address.model !== "kv") report.unseen.push("racing conditional writes, which need the kv model");
  if (isInterrupted) process.exitCode = 130;
  // A write that failed may have made the store all the same.
  await store.delete().catch((error: unknown) => {
    if (!hasCode(error, "not_found"))
      report.unseen.push(`whether ${address.model}/${address.store} is left behind: ${messageOf(error)}`);
  });
}

async function check(given: string | undefined, _: object, command: Command): Promise<void> {
  const program = command.parent as Command;
  if (given !== undefined) program.setOptionValue("url", given);
  if (program.getOptionValueSource("retryFor") === "default")
    program.setOptionValue("retryFor", RETRY_SECONDS);
  const session = new Session(command);
  const { url, retryFor } = program.opts<GlobalOptions>();
  const connection = new Connection({ url, token: process.env.MILLRACE_TOKEN, retryForMs: retryFor * 1000 });
  const report = new Report(session.json);
  const address = await findPlace(connection, report);
  if (address) await tryStore(connection, address, report);
  else report.unseen.push("whether writes and reads work");
  const { checks } = report;
  const unseen = [...report.unseen, ...UNSEEN];
  const ok = checks.every((one) => one.ok);
  if (!ok) process.exitCode = 1;
  await session.show({ url, ok, checks, unseen }, [
    "",
    "It could not see:",
    ...unseen.map((line) => `  ${printable(line)}`),
  ]);
}

export function addCheckCommand(program: Command): void {
  withExamples(program.command("check"), ["millrace check https://millrace.example.workers.dev"])
    .description("try a deployment from outside, on a scratch store that it then deletes")
    .argument("[url]", "where Millrace is served; default: --url")
    .action(check);
}
