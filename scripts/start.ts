import { join, resolve } from "node:path";
import { InvalidArgumentError, program } from "commander";
import { ROOT, startServer } from "./server.ts";

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("A port is a whole number from 0 to 65535.");
}

const { port, persistTo } = program
  .name("npm start --")
  .description("Serve Millrace on loopback, with a local Durable Object and local R2")
  .option("--port <number>", "0 takes a free one", parsePort, 8787)
  .option("--persist-to <folder>", "where the data is kept", join(ROOT, ".wrangler", "millrace"))
  .parse()
  .opts<{ port: number; persistTo: string }>();

const {
  MILLRACE_TOKEN,
  MILLRACE_TOKEN_PREVIOUS = "",
  MILLRACE_CORS_ORIGINS = "",
  INIT_CWD = ".",
} = process.env;
const folder = resolve(INIT_CWD, persistTo);
const vars = { MILLRACE_TOKEN: MILLRACE_TOKEN || "dev", MILLRACE_TOKEN_PREVIOUS, MILLRACE_CORS_ORIGINS };
const { url } = await startServer({ port, persistTo: folder, vars }).catch((error: Error) =>
  program.error(error.message),
);
console.log(`Millrace is ready on ${url}`);
console.log(`The token is ${MILLRACE_TOKEN ? "MILLRACE_TOKEN" : '"dev"'}, and the data is in ${folder}`);
