import { once } from "node:events";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Address, ReadOptions } from "../base/api.ts";
import type { MillraceError } from "../base/errors.ts";
import { Connection, pathOf } from "../client/connection.ts";
import { Store } from "../client/store.ts";
import { printable } from "./columns.ts";

const NOTICE_MS = 10_000;

export interface GlobalOptions {
  url: string;
  json?: boolean;
  retryFor: number;
}

export function wholeNumber(text: string): number {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Expected a whole number.");
}

export function storeAddress(text: string): Address {
  const [, model, store] = /^([a-z][a-z0-9-]*)\/([A-Za-z0-9][\w.-]{0,127})$/.exec(text) ?? [];
  if (model && store) return { model, store };
  throw new InvalidArgumentError("Expected MODEL/STORE, such as kv/sessions.");
}

export function storeCommand(parent: Command, name: string, summary: string, examples: string[]): Command {
  return withExamples(parent.command(name).description(summary), examples).argument(
    "<model/store>",
    "the store",
    storeAddress,
  );
}

export function withExamples(command: Command, examples: string[]): Command {
  return command.addHelpText("after", `\nExamples:\n${examples.map((example) => `  ${example}`).join("\n")}`);
}

export function withReadOptions(command: Command): Command {
  return command
    .addOption(new Option("--read <level>", "flushed reads R2 alone").choices(["durable", "flushed"]))
    .option("--min-epoch <epoch>", "wait until the read would show this epoch", wholeNumber)
    .option("--checkpoint <id>", "read as of a checkpoint");
}

/** Says at once why a command waits, and then again only after a while. */
function retryNotice(url: string, seconds: number, json: boolean): (error: MillraceError) => void {
  let quietUntil = 0;
  return ({ code, message }) => {
    // Backpressure is part of any large load.
    if (Date.now() < quietUntil || (code === "backpressure" && !process.stderr.isTTY)) return;
    quietUntil = Date.now() + NOTICE_MS;
    if (json) console.error(JSON.stringify({ retrying: url, code, detail: message }));
    else console.error(`Retrying ${url} for up to ${seconds} s: ${printable(message)}`);
  };
}

/** One command's way to its store and to the terminal. Answers stay JSON text, so that no digit is lost. */
export class Session {
  readonly connection: Connection;
  readonly json: boolean;
  readonly #readOptions: ReadOptions;

  /** `send` stands in for `fetch`. */
  constructor(command: Command, send?: (request: Request) => Promise<Response>) {
    const {
      url,
      json = false,
      retryFor,
      read,
      minEpoch,
      checkpoint,
    } = command.optsWithGlobals<GlobalOptions & ReadOptions>();
    if (!/^https?:\/\//.test(url) || !URL.canParse(url))
      command.error(`error: "${url}" is not an http or https URL`);
    this.connection = new Connection({
      url,
      token: process.env.MILLRACE_TOKEN,
      fetch: send,
      retryForMs: retryFor * 1000,
      parse: (text) => text,
      onRetry: retryNotice(url, retryFor, json),
    });
    this.json = json;
    this.#readOptions = { read, minEpoch, checkpoint };
  }

  store(address: Address): Store {
    return new Store(this.connection, address);
  }

  /** `query` is an object, or its JSON text. */
  read(address: Address, name: string, query: object | string, options?: ReadOptions): Promise<string> {
    const body = typeof query === "string" ? query : JSON.stringify(query);
    return this.connection.request("POST", `${pathOf(address)}/reads/${name}`, {
      body,
      query: { ...this.#readOptions, ...options },
    });
  }

  /** Prints `value` with --json, and `lines` without. */
  show(value: unknown, lines: string[]): Promise<void> {
    return print(this.json ? [JSON.stringify(value)] : lines);
  }
}

export async function print(lines: readonly string[]): Promise<void> {
  if (lines.length > 0 && !process.stdout.write(`${lines.join("\n")}\n`)) await once(process.stdout, "drain");
}
