import { readdirSync } from "node:fs";
import { Option, program } from "commander";
import { MUTATIONS, mutate } from "./mutations.ts";
import { takeShortcuts } from "./shortcuts.ts";

const names = readdirSync(new URL("drivers", import.meta.url)).map((file) => file.replace(/\.ts$/, ""));
/** Seeds in a row share a driver, so that its code stays in the processor's caches. */
const SEEDS_IN_A_TURN = 25;
const whole = (text: string) =>
  /^\d+$/.test(text) ? Number(text) : program.error(`"${text}" is not a whole number`);

const options = program
  .name("npm run simulate --")
  .description(
    "Run the engine under seeded faults, against a reference. Ctrl-C stops it, and says how far it got",
  )
  .option("--seeds <count>", "how many", whole, 1000)
  .option("--from <seed>", "the first", whole, 1)
  .option("--keep-going", "report each seed that fails, and not only the first")
  .option("--seed <seed>", "replay one, and print each event", whole)
  .addOption(
    new Option("--driver <name>", `default: each in turn, for ${SEEDS_IN_A_TURN} seeds`).choices(names),
  )
  .addOption(
    new Option("--without <safeguard>", "break the engine, to see it caught").choices(Object.keys(MUTATIONS)),
  )
  .parse()
  .opts();

if (options.without) mutate(options.without);
takeShortcuts();
const { simulate } = await import("./simulate.ts");
const replaying = options.seed !== undefined;
const [from, count] = replaying ? [options.seed, 1] : [options.from, options.seeds];
const totals = { seeds: 0, steps: 0, writes: 0, manifests: 0 };
const faults = {};
// Most errors are injected, and their stacks cost time. A replay shows them.
if (!replaying) Error.stackTraceLimit = 0;
let isStopped = false;
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => (isStopped = true));

for (let seed = from; seed < from + count && !isStopped; seed++) {
  totals.seeds++;
  const name = options.driver ?? names[Math.floor(seed / SEEDS_IN_A_TURN) % names.length];
  const driver = (await import(`./drivers/${name}.ts`)).default;
  try {
    const { struck, ...counts } = await simulate(seed, driver, replaying ? console.log : undefined);
    for (const key in counts) totals[key] += counts[key];
    for (const key in struck) faults[key] = (faults[key] ?? 0) + struck[key];
  } catch (error) {
    const without = options.without ? ` --without ${options.without}` : "";
    console.error(
      `seed ${seed} failed: ${error.stack}\nReplay it: npm run simulate -- --driver ${name} --seed ${seed}${without}`,
    );
    process.exitCode = 1;
    if (!options.keepGoing) process.exit();
  }
  // So that a piece whose machine goes away can be taken up again.
  if (totals.seeds % 1000 === 0) console.error(`ran seeds ${from} to ${seed}`);
}
console.log(JSON.stringify({ from, ...totals, faults }));
