// Sends an input of any size in batches, and knows exactly how far it has got.
import type { Address, Receipt } from "../base/api.ts";
import { atLine, hasCode, MillraceError, messageOf } from "../base/errors.ts";
import { memberText, oneLine } from "../base/json-text.ts";
import { MiB } from "../base/limits.ts";
import { type Connection, newKey } from "../client/connection.ts";
import type { Source } from "../input/source.ts";

export interface LoadOptions {
  batch: number;
  /** The member that makes each value a kv record under that key. */
  key?: string;
  fromLine?: number;
  /** Records to pass over, counted from `fromLine`. */
  skip?: number;
  retryKey?: string;
  /** More parameters for `POST writes`. */
  query: object;
}

interface Item {
  text: string;
  line: number;
  /** How many records start on its line before it. */
  place: number;
}

/** The record on one line. It is parsed first, so that a fault cannot run on into its neighbours. */
function prepared(written: string, member: string | undefined): string {
  try {
    JSON.parse(written);
  } catch (error) {
    throw new MillraceError("invalid_record", `is not JSON: ${messageOf(error)}`);
  }
  const text = oneLine(written);
  if (member === undefined) return text;
  const key = text.startsWith("{") ? memberText(text, member) : undefined;
  if (key === undefined || !/^["\d-]/.test(key))
    throw new MillraceError("invalid_record", `has no text or number "${member}" to be its key`);
  return `{"key":${key.startsWith('"') ? key : `"${key}"`},"value":${text}}`;
}

export class Loader {
  records = 0;
  writes = 0;
  receipt: Receipt | undefined;
  readonly #connection: Connection;
  readonly #address: Address;
  readonly #options: LoadOptions;
  readonly #pending: Item[] = [];
  #pendingBytes = 0;
  #last = { line: 0, place: 0 };
  #skip: number;
  /** The key of a batch that may or may not be stored. */
  #unsure: string | undefined;

  constructor(connection: Connection, address: Address, options: LoadOptions) {
    this.#connection = connection;
    this.#address = address;
    this.#options = options;
    this.#skip = options.skip ?? 0;
    this.#unsure = options.retryKey;
  }

  async add({ texts, lines }: Source): Promise<void> {
    const { fromLine = 0, key, batch } = this.#options;
    for (const [at, written] of texts.entries()) {
      const line = lines[at] as number;
      const position = { line, place: line === this.#last.line ? this.#last.place + 1 : 0 };
      if (line >= fromLine && this.#skip-- <= 0) {
        let text: string;
        try {
          text = prepared(written, key);
        } catch (error) {
          await this.send();
          throw error instanceof MillraceError ? atLine(error, line) : error;
        }
        this.#pending.push({ text, ...position });
        this.#pendingBytes += text.length;
      }
      this.#last = position;
      if (this.#pending.length >= batch || this.#pendingBytes >= MiB) await this.send();
    }
  }

  /** Sends what is pending. If a record is refused, those before it are still stored. */
  async send(): Promise<void> {
    let count = this.#pending.length;
    let refusal: MillraceError | undefined;
    while (count > 0) {
      try {
        await this.#write(count);
        break;
      } catch (error) {
        // Each record went on a line of its own.
        const item =
          error instanceof MillraceError ? this.#pending[(error.context.line ?? 0) - 1] : undefined;
        if (!item || this.#pending.indexOf(item) >= count) throw error;
        const { code, message, context } = error as MillraceError;
        refusal = atLine(
          new MillraceError(code, message.replace(/^line \d+: (record \d+[:,] )?/, ""), {
            field: context.field,
          }),
          item.line,
        );
        count = this.#pending.indexOf(item);
      }
    }
    if (refusal) throw refusal;
    this.#pendingBytes = 0;
  }

  /** The flags that go on from the first record that is not known to be stored. */
  resumption(failedLine: number | undefined): { line: number; flags: string } {
    const last = this.#last;
    const next =
      failedLine === undefined || failedLine === last.line
        ? { ...last, place: last.place + 1 }
        : { line: failedLine, place: 0 };
    const { fromLine = 1, skip = 0 } = this.#options;
    const untouched = this.records === 0 && (this.#skip > 0 || last.line < fromLine);
    const { line, place } = this.#pending[0] ?? (untouched ? { line: fromLine, place: skip } : next);
    const flags = [
      `--from-line ${line}`,
      place > 0 && `--skip ${place}`,
      this.#unsure && `--retry-key ${this.#unsure}`,
    ];
    return { line, flags: flags.filter(Boolean).join(" ") };
  }

  async #write(count: number): Promise<void> {
    const idempotencyKey = this.#unsure ?? newKey();
    const texts = this.#pending.slice(0, count).map(({ text }) => text);
    this.#unsure = idempotencyKey;
    try {
      this.receipt = await this.#connection.write(
        this.#address,
        texts,
        { idempotencyKey },
        this.#options.query,
      );
    } catch (error) {
      if (!hasCode(error, "unavailable", "internal") && idempotencyKey !== this.#options.retryKey)
        this.#unsure = undefined;
      throw error;
    }
    this.#unsure = undefined;
    this.#pending.splice(0, count);
    this.records += count;
    this.writes++;
  }
}
