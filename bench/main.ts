import { readdirSync, writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { resolve } from "node:path";
import { Argument, program } from "commander";
import { acknowledgements, live, relays, trickle } from "./coordinator.ts";
import { cost, idle, month } from "./cost.ts";
import { Bench } from "./harness.ts";
import type { Options, Row } from "./load.ts";
import { memory } from "./memory.ts";
import { large, manyStores, subscribers } from "./scale.ts";
import { slatedb } from "./slatedb.ts";
import { batches, coordinatorCpu, singles, slowR2 } from "./speed.ts";
import { upkeep } from "./upkeep.ts";

const parts: Record<string, (options: Options) => Promise<Row[]>> = {
  batches,
  singles,
  cpu: coordinatorCpu,
  acknowledgements,
  live,
  trickle,
  relays,
  memory,
  "slow-r2": slowR2,
  upkeep,
  large,
  stores: manyStores,
  subscribers,
  cost,
  month,
  idle,
  slatedb,
};
for (const file of readdirSync(new URL("models", import.meta.url))) {
  const { default: scenario } = await import(`./models/${file}`);
  const name = file.replace(/\.ts$/, "");
  if (scenario)
    parts[name] = async ({ quick }) => [
      { work: name, figures: await Bench.run((bench) => scenario(bench, quick)) },
    ];
}

const positive = (text: string) =>
  /^[1-9]\d*$/.test(text) ? Number(text) : program.error(`"${text}" is not a whole number from 1`);
program
  .name("npm run bench --")
  .addArgument(new Argument("[parts...]", "default: all").choices(Object.keys(parts)))
  .option("--quick", "small runs that show only that the benchmark works")
  .option("--repeats <count>", "of each long measurement (default: 3)", positive)
  .option("--idle-seconds <seconds>", "how long the idle store is watched (default: 60)", positive)
  .option("--against <checkout>", "batches: also measure this other checkout, with its packages installed")
  .option("--json <file>", "write the JSON there, instead of after the table")
  .parse();
const {
  quick = false,
  repeats = quick ? 1 : 3,
  idleSeconds = quick ? 1 : 60,
  json,
  against,
} = program.opts();

const shown = (value: number) =>
  value.toLocaleString(
    "en",
    Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
const line = (name: string, value: number, verdict = "") =>
  console.log(`  ${name.padEnd(64)}${shown(value).padStart(14)}  ${verdict}`.trimEnd());
const machine = `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`;
const rows: Row[] = [];

console.log(`${machine}. Local workerd: no network and no replication delay.`);
for (const name of program.args.length > 0 ? program.args : Object.keys(parts)) {
  for (const row of await parts[name]({
    quick,
    repeats,
    idleSeconds,
    against: against && resolve(process.env.INIT_CWD ?? ".", against),
  })) {
    rows.push(row);
    console.log(`\n${row.work}`);
    for (const [figure, value] of Object.entries(row.figures)) line(figure, value);
    for (const { text, value, met } of row.target ?? [])
      line(text, value, quick ? "" : met ? "met" : "MISSED");
  }
}
const report = JSON.stringify({ machine, quick, repeats, rows });
if (json) writeFileSync(resolve(process.env.INIT_CWD ?? ".", json), `${report}\n`);
else console.log(`\n${report}`);
