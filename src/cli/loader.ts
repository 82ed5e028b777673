// Sends an input of any size in batches, and knows exactly how far it has got.
import { createHash, type Hash } from "node:crypto";
import type { Address, Receipt } from "../base/api.ts";
import { atLine, hasCode, MillraceError } from "../base/errors.ts";
import { MiB } from "../base/limits.ts";
import { loadKey } from "../base/load-key.ts";
import { type Connection, newKey, pathOf, receiptOf } from "../client/connection.ts";
import { contentOf, type Item, type Wire } from "../input/items.ts";
import { located } from "../input/source.ts";
import { type Counts, Tally } from "./tally.ts";

export const BATCH_CHARACTERS: number = MiB;

export interface LoadOptions {
  batch: number;
  fromLine?: number;
  /** Records to pass over, counted from `fromLine`. */
  skip?: number;
  retryKey?: string;
  keepDuplicates?: boolean;
  /** More parameters for `POST writes`. */
  query: object;
}

/** How far a load has got. */
export interface Position {
  /** The load's name in its batches' keys, and how many batches are stored under it. */
  load: string;
  batches: number;
  /** The items from the start of the input that are stored, or were passed over. */
  passed: number;
  /** The batch after those, if it may be stored too. `key` is one that was given for it. */
  unsure?: { count: number; key?: string | undefined } | undefined;
  /** Of all these items. */
  hash: string;
  counts: Counts;
}

interface Pending extends Item {
  text: string;
}

/** A store gives the receipt of a batch that it has, so it has never had one that it refuses in these ways. */
function isRefusal(error: unknown, batch: readonly Item[], { heading }: Wire): boolean {
  if (!hasCode(error, "invalid_record", "too_large", "condition_failed")) return false;
  // A heading tells of the whole file, so the fault may lie in another batch.
  const { line } = (error as MillraceError).context;
  return !heading || line === undefined || batch.some((item) => item.line === line);
}

export class Loader {
  readonly tally: Tally;
  /** Undefined until it has sent a batch. */
  position: Position | undefined;
  /** The store knows nothing of the run that this one resumes. */
  isForgotten = false;
  readonly #connection: Connection;
  readonly #address: Address;
  readonly #options: LoadOptions;
  readonly #beforeSending: (position: Position) => void;
  readonly #pending: Pending[] = [];
  readonly #load: string;
  #batches: number;
  #pendingBytes = 0;
  #batch: number;
  #last = { line: 0, place: 0 };
  #skip: number;
  #passed = 0;
  #hash = createHash("sha256");
  /** Where an earlier run left off, until this one has stored a batch. */
  #earlier: Position | undefined;
  /** The key that was given for the first batch, until that is stored. */
  #givenKey: string | undefined;
  /** The key of a batch that may or may not be stored. */
  #unsureKey: string | undefined;

  constructor(
    connection: Connection,
    address: Address,
    options: LoadOptions,
    beforeSending: (position: Position) => void,
    earlier?: Position,
  ) {
    this.tally = new Tally(address.model, earlier?.counts);
    this.#connection = connection;
    this.#address = address;
    this.#options = options;
    this.#beforeSending = beforeSending;
    this.#load = earlier?.load ?? newKey();
    this.#batches = earlier?.batches ?? 0;
    this.#batch = options.batch;
    this.#skip = options.skip ?? 0;
    this.#earlier = earlier;
    this.#givenKey = options.retryKey ?? earlier?.unsure?.key;
    this.#unsureKey = this.#givenKey ?? (earlier?.unsure && loadKey(this.#load, this.#batches, false));
  }

  /** A batch that is sent again must be the same. */
  get #batchSize(): number {
    return this.#earlier?.unsure?.count ?? this.#batch;
  }

  async add(items: readonly Item[], wire: Wire): Promise<void> {
    const { fromLine = 0 } = this.#options;
    for (const item of items) {
      if (item.line >= fromLine && this.#skip-- <= 0) {
        let text: string;
        try {
          text = wire.lineOf(item);
        } catch (error) {
          await this.send(wire);
          throw located(error, item.line);
        }
        this.#pending.push({ written: item.written, line: item.line, place: item.place, text });
        this.#pendingBytes += text.length;
      } else {
        this.#passed++;
        this.#hash.update(contentOf(item));
      }
      this.#last = item;
      if (this.#pending.length >= this.#batchSize || this.#pendingBytes >= BATCH_CHARACTERS)
        await this.send(wire);
    }
  }

  /** Sends what is pending. If a record is refused, those before it are still stored. */
  async send(wire: Wire): Promise<void> {
    const pending = this.#pending;
    let left = pending.length;
    let refusal: MillraceError | undefined;
    while (left > 0) {
      const count = Math.min(left, this.#batchSize);
      try {
        await this.#write(count, wire);
        left -= count;
      } catch (error) {
        if (!(error instanceof MillraceError)) throw error;
        const { code, message, context } = error;
        // Rows can make more records than a write holds.
        if (code === "too_large" && count > 1) {
          this.#batch = Math.ceil(count / 2);
          continue;
        }
        const { line = 0, field } = context;
        left = wire.heading ? pending.findIndex((item) => item.line === line) : line - 1;
        if (left < 0 || left >= count) throw error;
        const detail = message.replace(/^line \d+: (record \d+[:,] )?/, "");
        refusal = atLine(new MillraceError(code, detail, { field }), (pending[left] as Item).line);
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
    const untouched = this.#skip > 0 || last.line < fromLine;
    const { line, place } = this.#pending[0] ?? (untouched ? { line: fromLine, place: skip } : next);
    const flags = [
      `--from-line ${line}`,
      place > 0 && `--skip ${place}`,
      this.#unsureKey && `--retry-key ${this.#unsureKey}`,
    ];
    return { line, flags: flags.filter(Boolean).join(" ") };
  }

  async #write(count: number, wire: Wire): Promise<void> {
    const items = this.#pending.slice(0, count);
    const texts = items.map(({ text }) => text);
    const hash = this.#hash.copy().update(items.map(contentOf).join(""));
    const given = this.#givenKey;
    const earlier = this.#earlier;
    this.#unsureKey = given ?? loadKey(this.#load, this.#batches, false);
    this.#beforeSending(this.#moveTo(hash, { count, key: given }));
    try {
      const key = given ?? loadKey(this.#load, this.#batches, earlier !== undefined);
      this.tally.add(count, await this.#post(wire.heading ? [wire.heading, ...texts] : texts, key, wire));
    } catch (error) {
      // These are the items that were sent before, so it is how they are read that has changed.
      if (earlier?.unsure && hasCode(error, "idempotency_conflict")) this.tally.add(count, { epoch: null });
      else {
        this.isForgotten = earlier !== undefined && hasCode(error, "conflict");
        const wasUnsure = given !== undefined || earlier?.unsure !== undefined;
        if (wasUnsure ? isRefusal(error, items, wire) : !hasCode(error, "unavailable", "internal"))
          this.#refused();
        throw error;
      }
    }
    if (given === undefined) this.#batches++;
    this.#earlier = this.#givenKey = this.#unsureKey = undefined;
    this.#passed += count;
    this.#hash = hash;
    this.#moveTo(hash);
    this.#pending.splice(0, count);
  }

  /** The batch is not stored, so a smaller one may go under its key. */
  #refused(): void {
    this.#unsureKey = this.#givenKey;
    this.#earlier &&= { ...this.#earlier, unsure: undefined };
    this.#moveTo(this.#hash);
  }

  #moveTo(hash: Hash, unsure?: Position["unsure"]): Position {
    const { counts } = this.tally;
    const digest = hash.copy().digest("hex");
    this.position = {
      load: this.#load,
      batches: this.#batches,
      passed: this.#passed,
      unsure,
      hash: digest,
      counts,
    };
    return this.position;
  }

  async #post(lines: string[], idempotencyKey: string, { format }: Wire): Promise<Receipt> {
    const { keepDuplicates, query } = this.#options;
    const address = this.#address;
    if (!keepDuplicates || address.model !== "log" || format !== undefined)
      return this.#connection.write(address, lines, { idempotencyKey }, { ...query, format });
    const request = { body: lines.join("\n"), headers: { "idempotency-key": idempotencyKey } };
    return receiptOf(await this.#connection.request("POST", `${pathOf(address)}/restore`, request));
  }
}
