import { open } from "node:fs/promises";
import type { Readable } from "node:stream";
import { type Command, InvalidArgumentError } from "commander";
import type { Address } from "../base/api.ts";
import { NO_BYTES } from "../base/bytes.ts";
import { MillraceError, messageOf } from "../base/errors.ts";
import { parseFields } from "../base/fields.ts";
import { LIMITS } from "../base/limits.ts";
import { Decoder, formatOf, givesRows, INPUT_FIELDS } from "../input/decoder.ts";
import { inflated } from "../input/gzip.ts";
import type { Source } from "../input/source.ts";
import { Loader, type LoadOptions } from "./loader.ts";
import { ProgressBar } from "./progress.ts";
import { Session, storeCommand, wholeNumber } from "./session.ts";

/** Records from a pipe that has gone quiet are sent after this long. */
const QUIET_MS = 200;

type WriteFlags = Omit<LoadOptions, "query"> & { param?: Record<string, string>; flush?: boolean } & Record<
    string,
    unknown
  >;

/** A write that stopped part of the way. */
export class Stopped extends MillraceError {
  readonly progress: { records: number; resumeLine: number; resume: string };

  constructor(cause: unknown, loader: Loader) {
    const error = cause instanceof MillraceError ? cause : new MillraceError("internal", messageOf(cause));
    const { line, flags } = loader.resumption(error.context.line);
    super(error.code, error.message, error.context);
    this.progress = { records: loader.records, resumeLine: line, resume: flags };
  }
}

async function openInput(file: string): Promise<{ stream: Readable; size?: number }> {
  if (file === "-") return { stream: process.stdin };
  try {
    const handle = await open(file);
    return { size: (await handle.stat()).size, stream: handle.createReadStream() };
  } catch (cause) {
    throw new MillraceError("invalid_request", messageOf(cause), {}, { cause });
  }
}

function addParameter(text: string, given: Record<string, string> = {}): Record<string, string> {
  const [name, ...value] = text.split("=");
  if (!name || value.length === 0) throw new InvalidArgumentError("Expected NAME=VALUE.");
  return { ...given, [name]: value.join("=") };
}

async function write(address: Address, file: string, flags: WriteFlags, command: Command): Promise<void> {
  if (flags.batch < 1 || flags.batch > LIMITS.recordsPerWrite)
    command.error(`error: --batch is from 1 to ${LIMITS.recordsPerWrite}`);
  const session = new Session(command);
  const input = parseFields(
    INPUT_FIELDS,
    Object.fromEntries(Object.keys(INPUT_FIELDS).map((name) => [name, flags[name]])),
    "option",
  );
  const format = input.format ?? formatOf(file.replace(/\.gz$/i, "").split(".").at(-1) ?? "");
  const decoder = new Decoder({ ...input, format });
  const query = { ...flags.param, format: givesRows(format) && flags.key === undefined ? "rows" : undefined };
  const loader = new Loader(session.connection, address, { ...flags, query });
  const { stream, size } = await openInput(file);
  const bar = new ProgressBar(size);
  let bytesRead = 0;

  async function* counted(): AsyncGenerator<Uint8Array> {
    for await (const chunk of stream) {
      bytesRead += chunk.length;
      yield chunk;
    }
  }

  async function take(bytes: Uint8Array, last: boolean): Promise<void> {
    const source: Source = { texts: [], lines: [] };
    let whole = false;
    try {
      decoder.push(bytes, last, source);
      whole = true;
    } finally {
      // What came before a fault in the input is stored, so that the rest can start at the fault.
      await loader.add(source);
      if (last || !whole) await loader.send();
    }
    bar.draw(bytesRead, loader.records);
  }

  const chunks = inflated(counted());
  try {
    for (let done = false; !done; ) {
      const next = chunks.next();
      // A retried batch must be cut where it was before, so no timer may cut it.
      if (file === "-" && !flags.retryKey && !(await arrivesSoon(next))) await loader.send();
      const chunk = await next;
      done = chunk.done === true;
      await take(chunk.value ?? NO_BYTES, done);
    }
  } catch (error) {
    throw new Stopped(error, loader);
  } finally {
    bar.clear();
    stream.destroy();
  }
  const { records, writes, receipt } = loader;
  if (flags.flush && receipt) await session.store(address).flush({ epoch: receipt.epoch });
  const summary = `Wrote ${records} records in ${writes} writes${receipt ? `, through epoch ${receipt.epoch}` : ""}`;
  await session.show({ records, writes, epoch: receipt?.epoch ?? null }, [summary]);
}

function arrivesSoon(next: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, QUIET_MS, false);
    void Promise.allSettled([next]).then(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}

export function addWriteCommand(program: Command): void {
  const command = storeCommand(program, "write", "write the records in a file of any size, in order", [
    "millrace write log/clicks clicks.ndjson.gz",
    "millrace write kv/users users.json --key id",
    "millrace write table/sales sales.csv --from-line 5001",
    `echo '{"key":"a","value":1}' | millrace write kv/demo`,
  ])
    .argument("[file]", "JSON, NDJSON, CSV or TSV, gzipped or not; - is standard input", "-")
    .option("--key <member>", "for kv: store each value under this member of it")
    .option("--batch <records>", "the most records in one write", wholeNumber, 1000)
    .option("--flush", "flush after the last write")
    .option("--param <name=value>", "a parameter that the model takes for rows; may repeat", addParameter)
    .option("--from-line <line>", "pass over the records that start before this line", wholeNumber)
    .option("--skip <records>", "then pass over this many more", wholeNumber)
    .option(
      "--retry-key <key>",
      "the first batch's Idempotency-Key, after a failure that left its fate unknown",
    );
  for (const [name, { description }] of Object.entries(INPUT_FIELDS)) {
    command.option(
      `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)} <value>`,
      description,
    );
  }
  command.action(write);
}
