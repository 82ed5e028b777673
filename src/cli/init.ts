import { existsSync, readFileSync, writeFileSync } from "node:fs";
import type { Command } from "commander";
import type { JsonObject } from "../base/api.ts";
import { BUCKET, OBJECTS } from "../base/bindings.ts";
import { invalidRequest, messageOf } from "../base/errors.ts";
import { print, withExamples } from "./session.ts";
import { type Addition, JSONC, TOML } from "./wrangler-config.ts";

/** In the order in which wrangler looks for them. */
const FILES = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];
const TESTED_DATE = "2026-08-15";

interface Config {
  name?: string;
  compatibility_date?: string;
  compatibility_flags?: string[];
  r2_buckets?: { binding: string; bucket_name?: string }[];
  durable_objects?: { bindings?: { name: string; class_name: string; script_name?: string }[] };
  migrations?: { tag: string; new_classes?: string[]; new_sqlite_classes?: string[] }[];
  exports?: Record<string, { type: string }>;
  limits?: { cpu_ms?: number };
  observability?: { enabled?: boolean; logs?: { enabled?: boolean; invocation_logs?: boolean } };
  env?: JsonObject;
}

function bucketOf({ name, r2_buckets }: Config): string {
  const own =
    name &&
    `${name
      .toLowerCase()
      .replace(/[^a-z0-9]+/g, "-")
      .slice(0, 50)}-millrace`.replace(/^-/, "");
  return r2_buckets?.find(({ binding }) => binding === BUCKET)?.bucket_name ?? (own || "millrace");
}

/** The classes that get a binding. Another class may have the name already. */
function newObjects({ durable_objects }: Config): { name: string; class_name: string }[] {
  const bindings = durable_objects?.bindings ?? [];
  return Object.entries(OBJECTS)
    .filter(([name]) => !bindings.some((one) => one.name === name))
    .map(([name, plain]) => {
      const isTaken = bindings.some(({ class_name, script_name }) => class_name === plain && !script_name);
      return { name, class_name: isTaken ? `Millrace${plain}` : plain };
    });
}

function additionsTo(config: Config): Addition[] {
  const { compatibility_flags: flags = [], r2_buckets: buckets = [], migrations = [], exports = {} } = config;
  const additions: Addition[] = [];
  if (!flags.some((flag) => /^nodejs_compat(_v2)?$/.test(flag)))
    additions.push({ path: ["compatibility_flags"], item: "nodejs_compat" });
  if (!buckets.some(({ binding }) => binding === BUCKET))
    additions.push({ path: ["r2_buckets"], item: { binding: BUCKET, bucket_name: bucketOf(config) } });
  const objects = newObjects(config);
  for (const item of objects) additions.push({ path: ["durable_objects", "bindings"], item });

  const made = migrations.flatMap((one) => [...(one.new_classes ?? []), ...(one.new_sqlite_classes ?? [])]);
  const bound = config.durable_objects?.bindings?.filter(
    ({ name, script_name }) => name in OBJECTS && !script_name,
  );
  const classes = [...(bound ?? []), ...objects]
    .map(({ class_name }) => class_name)
    .filter((name) => !made.includes(name) && !(name in exports));
  // A configuration declares its classes by `exports` or by `migrations`, and never by both.
  if (Object.values(exports).some(({ type }) => type === "durable-object")) {
    for (const key of classes)
      additions.push({ path: ["exports"], key, item: { type: "durable-object", storage: "sqlite" } });
  } else if (classes.length > 0) {
    let number = migrations.length + 1;
    while (migrations.some(({ tag }) => tag === `v${number}`)) number++;
    additions.push({ path: ["migrations"], item: { tag: `v${number}`, new_sqlite_classes: classes } });
  }
  return additions;
}

function nextSteps(config: Config): string[] {
  const { compatibility_date: date = "", limits, observability: seen, env } = config;
  const exported = Object.entries(OBJECTS).map(([binding, plain]) => {
    const named = newObjects(config).find(({ name }) => name === binding)?.class_name ?? plain;
    return named === plain ? plain : `${plain}: ${named}`;
  });
  return [
    "",
    "Export the two classes from your Worker's main module:",
    '  import { createMillrace, kv } from "millrace";',
    "  const millrace = createMillrace({ models: [kv] });",
    `  export const { ${exported.join(", ")} } = millrace;`,
    "Make the bucket before you deploy:",
    `  npx wrangler r2 bucket create ${bucketOf(config)}`,
    date < TESTED_DATE && `Set compatibility_date to ${TESTED_DATE} or later, which Millrace is tested with.`,
    !limits?.cpu_ms && "For large SQL queries, set limits.cpu_ms to 300000. That needs the paid plan.",
    (seen?.enabled || seen?.logs?.enabled) &&
      seen.logs?.invocation_logs !== false &&
      "Set observability.logs.invocation_logs to false: a line for each call costs more than the call.",
    env && `Environments inherit no bindings. Copy them into: ${Object.keys(env).join(", ")}.`,
  ].filter((line) => typeof line === "string");
}

async function init(given: string | undefined, flags: { print?: boolean }): Promise<void> {
  const file = given ?? FILES.find((name) => existsSync(name));
  const syntax = file?.endsWith(".toml") ? TOML : JSONC;
  const text = file === undefined ? "{}" : readFileSync(file, "utf8");
  let config: Config;
  try {
    config = syntax.parse(text);
  } catch (error) {
    throw invalidRequest(`${file} cannot be read: ${messageOf(error)}`);
  }
  const additions = additionsTo(config);
  if (additions.length === 0) return print([`${file} has all that Millrace needs.`]);
  if (file === undefined || flags.print) {
    console.error(file ? `Add this to ${file}:` : "There is no wrangler configuration here. It needs this:");
    await print([additions.reduce(syntax.add, syntax === TOML ? "" : "{}").trim()]);
    return console.error(nextSteps(config).join("\n"));
  }
  writeFileSync(file, additions.reduce(syntax.add, text));
  const places = new Set(additions.map(({ path }) => path[0]));
  await print([`Added to ${file}: ${[...places].join(", ")}.`, ...nextSteps(config)]);
}

export function addInitCommand(program: Command): void {
  withExamples(program.command("init"), ["millrace init", "millrace init wrangler.toml --print"])
    .description("add Millrace's bindings, migration and flags to a wrangler configuration")
    .argument("[file]", "default: the wrangler.json, wrangler.jsonc or wrangler.toml in this folder")
    .option("--print", "print what it would add, and change nothing")
    .action(init);
}
