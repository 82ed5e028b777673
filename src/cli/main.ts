#!/usr/bin/env node
import { readFileSync } from "node:fs";
import { Command, CommanderError, Option } from "commander";
import { type ErrorCode, toProblem } from "../base/errors.ts";
import { addAdminCommands } from "./admin.ts";
import { addBackupCommands } from "./backup.ts";
import { addCheckCommand } from "./check.ts";
import { printable } from "./columns.ts";
import { addInitCommand } from "./init.ts";
import { addReadCommands } from "./reads.ts";
import { type GlobalOptions, wholeNumber, withExamples } from "./session.ts";
import { addUpkeepCommands } from "./upkeep.ts";
import { addWriteCommand, Stopped } from "./write.ts";

const USAGE = 2;
const EXIT_CODES: Partial<Record<ErrorCode, number>> = {
  not_found: 3,
  unauthorized: 4,
  forbidden: 4,
  unavailable: 5,
  backpressure: 5,
};

const program = new Command("millrace")
  .description("Write to, read from and look after Millrace stores. The token comes from MILLRACE_TOKEN.")
  .version(JSON.parse(readFileSync(`${import.meta.dirname}/../../package.json`, "utf8")).version)
  .addOption(
    new Option("--url <url>", "where Millrace is served")
      .env("MILLRACE_URL")
      .default("http://127.0.0.1:8787"),
  )
  .option("--json", "print JSON, one value a line; errors too, on standard error")
  .option("--retry-for <seconds>", "how long to retry a server that is busy or away", wholeNumber, 30)
  .configureHelp({ showGlobalOptions: true })
  .exitOverride();

addInitCommand(program);
addCheckCommand(program);
addWriteCommand(program);
addReadCommands(program);
addAdminCommands(program);
addBackupCommands(program);
addUpkeepCommands(program);
withExamples(program, [
  "millrace write kv/users users.ndjson --key id",
  "millrace get kv/users ada",
  "millrace help write",
]);
program.addHelpText(
  "after",
  "\nExit codes: 0 done, 1 failed, 2 bad usage, 3 not found, 4 not allowed, 5 server busy or away",
);

// A reader such as `head` that has seen enough is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
  process.exit(0);
});

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : USAGE);
  const problem = toProblem(error);
  const progress = error instanceof Stopped ? error.progress : undefined;
  if (program.opts<GlobalOptions>().json) console.error(JSON.stringify({ ...problem, ...progress }));
  else {
    console.error(`error: ${printable(problem.detail)}`);
    if (problem.code === "unauthorized") console.error("The token is read from MILLRACE_TOKEN.");
    if (progress && /the kv model takes JSON|is unknown; the valid ones are: key, value/.test(problem.detail))
      console.error("To store each row or object under one of its own members, add: --key MEMBER");
    if (progress) {
      const stored = progress.records === 1 ? "1 record was" : `${progress.records} records were`;
      console.error(`${stored} stored. To go on, add: ${progress.resume}`);
    }
  }
  process.exitCode = EXIT_CODES[problem.code] ?? 1;
}
