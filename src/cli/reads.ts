import { type Command, Option } from "commander";
import type { Address } from "../base/api.ts";
import { MillraceError } from "../base/errors.ts";
import { memberText, oneLine } from "../base/json-text.ts";
import { DEFAULT_WAIT_MS } from "../base/limits.ts";
import { cell, printable } from "./columns.ts";
import { items, member } from "./members.ts";
import { addQueryCommand } from "./query.ts";
import { print, Session, storeCommand, wholeNumber, withReadOptions } from "./session.ts";

const PAGE = 1000;
const TAIL_ENTRIES = 10;

function printEntries(session: Session, entries: string[]): Promise<void> {
  const plain = (entry: string): string =>
    `${cell(memberText(entry, "key") ?? memberText(entry, "offset"))}\t${printable(memberText(entry, "value") ?? member(entry, "bytes"))}`;
  return print(session.json ? entries : entries.map(plain));
}

async function get(address: Address, key: string, _: object, command: Command): Promise<void> {
  const session = new Session(command);
  const found = await session.read(address, "get", address.model === "vector" ? { id: key } : { key });
  if (found === "null")
    throw new MillraceError("not_found", `${address.model}/${address.store} has no "${key}"`);
  const bytes = session.json ? undefined : memberText(found, "bytes");
  if (bytes) process.stdout.write(Buffer.from(JSON.parse(bytes), "base64"));
  else await print([session.json ? oneLine(found) : (memberText(found, "value") ?? found)]);
}

interface ScanFlags {
  prefix?: string;
  start?: string;
  end?: string;
  reverse?: boolean;
  from?: number;
  limit?: number;
}

async function scan(
  address: Address,
  { prefix, start, end, reverse, from, limit }: ScanFlags,
  command: Command,
): Promise<void> {
  const session = new Session(command);
  const isLog = address.model === "log";
  let position: object | undefined = {};
  for (let left = limit ?? Infinity; position && left > 0; ) {
    const query = { prefix, start, end, reverse, from, limit: Math.min(PAGE, left), ...position };
    const page = await session.read(address, isLog ? "entries" : "scan", query);
    const entries = items(page, "entries");
    await printEntries(session, entries);
    left -= entries.length;
    const next: unknown = JSON.parse(member(page, isLog ? "next" : "cursor"));
    if (isLog) position = entries.length > 0 ? { from: next } : undefined;
    else position = next === null ? undefined : { cursor: next };
  }
}

async function tailWrites(
  session: Session,
  address: Address,
  from: number | undefined,
  limit: number,
): Promise<void> {
  let left = limit;
  for await (const event of session.store(address).subscribe({ level: "durable", from })) {
    if (event.type !== "write") {
      if (session.json) await session.show(event, []);
      else if (event.type === "resync")
        console.error(`The writes through epoch ${event.flushed} are no longer kept one by one.`);
      continue;
    }
    // The session keeps JSON as its text.
    const { records, ...rest } = event;
    const texts = items(`{"records":${records}}`, "records").map(oneLine);
    const shown = event.command ? [JSON.stringify({ command: event.command })] : texts;
    if (session.json) await print([`${JSON.stringify(rest).slice(0, -1)},"records":[${texts.join()}]}`]);
    else await print(shown.slice(0, left).map(printable));
    left -= shown.length;
    if (left <= 0) return;
  }
}

async function tail(
  address: Address,
  flags: { from?: number; deltas?: boolean; events?: boolean; level?: string; limit?: number },
  command: Command,
): Promise<void> {
  const session = new Session(command);
  let left = flags.limit ?? Infinity;
  if (flags.level === "durable") return tailWrites(session, address, flags.from, left);
  if (address.model === "log" && !flags.events && !flags.level) {
    const { start, end } = JSON.parse(await session.read(address, "entries", { limit: 1 }));
    for (let from = flags.from ?? Math.max(start, end - TAIL_ENTRIES); left > 0; ) {
      const page = await session.read(address, "entries", {
        from,
        limit: Math.min(PAGE, left),
        timeoutMs: DEFAULT_WAIT_MS,
      });
      const entries = items(page, "entries");
      await printEntries(session, entries);
      left -= entries.length;
      from = Number(member(page, "next"));
    }
    return;
  }
  const store = session.store(address);
  for await (const event of store.subscribe({ from: flags.from, deltas: flags.deltas })) {
    if (event.type !== "flush") {
      await session.show(event, [
        `${event.type}: flushed through epoch ${event.flushed}, manifest ${event.manifestId}`,
      ]);
      continue;
    }
    const { delta: inline, ...plain } = event;
    const delta = flags.deltas ? oneLine(String(inline ?? (await store.delta(event.manifestId)))) : undefined;
    const summary = `flush: epochs ${event.epochRange[0] + 1} to ${event.epochRange[1]}, manifest ${event.manifestId}`;
    if (session.json)
      await print([`${JSON.stringify(plain).slice(0, -1)}${delta ? `,"delta":${delta}` : ""}}`]);
    else await print(delta ? [summary, printable(delta)] : [summary]);
    if (--left <= 0) return;
  }
}

async function exportStore(
  address: Address,
  flags: { read?: string; checkpoint?: string; minEpoch?: number },
  command: Command,
): Promise<void> {
  const session = new Session(command);
  // Only flushed pages share one snapshot, so what is durable is flushed first.
  const live = !flags.checkpoint && flags.read !== "flushed";
  const status = live ? await session.store(address).status() : undefined;
  if (status && status.watermarks.flushed < status.watermarks.durable) await session.store(address).flush();
  let cursor: string | null | undefined;
  do {
    const page = await session.read(address, "export", { cursor }, { read: "flushed" });
    await print(items(page, "records"));
    cursor = JSON.parse(member(page, "cursor"));
  } while (cursor !== null);
}

export function addReadCommands(program: Command): void {
  withReadOptions(
    storeCommand(program, "get", "print a key's value, or a vector", ["millrace get kv/users ada"]),
  )
    .argument("<key>", "the key, or the vector's id")
    .action(get);

  withReadOptions(
    storeCommand(program, "scan", "print a kv store's entries, or a log's", [
      "millrace scan kv/users --prefix a --limit 10",
      "millrace scan log/clicks --from 1000 --json",
    ]),
  )
    .option("--prefix <text>", "kv: only keys that start with this")
    .option("--start <key>", "kv: from this key")
    .option("--end <key>", "kv: up to and without this key")
    .option("--reverse", "kv: last key first")
    .option("--from <offset>", "log: from this offset", wholeNumber)
    .option("--limit <entries>", "stop after this many", wholeNumber)
    .action(scan);

  addQueryCommand(program);

  storeCommand(program, "tail", "follow a log's entries, or any store's writes or flushes", [
    "millrace tail table/events --level durable",
    "millrace tail log/clicks --from 1",
    "millrace tail kv/users --deltas --json",
  ])
    .option(
      "--from <number>",
      "the first offset of a log (default: its last ten), or the last epoch already seen",
      wholeNumber,
    )
    .addOption(
      new Option("--level <level>", "durable prints each record as soon as it is safe").choices([
        "durable",
        "flushed",
      ]),
    )
    .option("--deltas", "print what each flush changed")
    .option("--events", "follow a log's flush events instead of its entries")
    .option("--limit <count>", "stop after this many entries, records or flushes", wholeNumber)
    .action(tail);

  withReadOptions(
    storeCommand(program, "export", "print one snapshot of a store as NDJSON that write takes", [
      "millrace export kv/users > users.ndjson",
      "millrace export kv/users --checkpoint ID | millrace write kv/users-restored --format ndjson",
    ]),
  ).action(exportStore);
}
