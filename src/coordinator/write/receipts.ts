import type { JsonObject } from "../../base/api.ts";
import { fromUtf8, hash32, seal, uint32, unseal, utf8, viewOf } from "../../base/bytes.ts";
import { MillraceError } from "../../base/errors.ts";
import { parseLoadKey } from "../../base/load-key.ts";
import { firstIndex } from "../../base/search.ts";
import type { Row, Table } from "../../wal/local-storage.ts";
import { LoadReceipts } from "./load-receipts.ts";
import type { Accepted, WriteRequest } from "./write-request.ts";

const VERSION = 1;
const ROW_RECEIPTS = 1000;
const ROW_BYTES = 512 * 1024;
/** A run takes rows until it has this many keys, so a row's distance from its first is below this too. */
const RUN_KEYS = 4096;

export interface KeptReceipt {
  key: string;
  digest: string;
  expiresAt: number;
  epoch: number;
  count: number;
  /** What the model added to the receipt. */
  extra?: JsonObject;
}

/** An index of consecutive rows: for each key, its hash × RUN_KEYS + its row's distance from the first. */
interface Run {
  firstRow: number;
  lastRow: number;
  expiresAt: number;
  slots: Float64Array;
}

/**
 * The receipts of writes that had an idempotency key. Those of the open delta are in the WAL. A freeze
 * moves them to rows of up to 1,000, and memory keeps 8 bytes for each.
 */
export class Receipts {
  readonly #table: Table;
  readonly #open = new Map<string, KeptReceipt>();
  readonly #loads: LoadReceipts;
  /** Loaded by the first write with a key, so that other wake-ups do not pay for it. */
  #runs: Run[] | undefined;

  constructor(table: Table) {
    this.#table = table;
    this.#loads = new LoadReceipts(table);
  }

  add(given: KeptReceipt): void {
    const load = parseLoadKey(given.key);
    const receipt = load ? { ...given, key: load.key } : given;
    this.#open.set(receipt.key, receipt);
    if (load) this.#loads.add(load, receipt);
  }

  /** How many keys memory holds, with some that have expired. */
  count(now: number): number {
    return this.#liveRuns(now).reduce((sum, run) => sum + run.slots.length, this.#open.size);
  }

  /** The first receipt, if `request` is a retry. */
  ofRetry({ key, digest }: WriteRequest, now: number): Accepted | undefined {
    if (key === undefined) return undefined;
    const load = parseLoadKey(key);
    const kept = this.#find(load?.key ?? key, now) ?? (load && this.#loads.find(load, now));
    if (kept === undefined) return undefined;
    if (kept.digest !== digest) {
      throw new MillraceError(
        "idempotency_conflict",
        `the Idempotency-Key "${key}" was first used with another body`,
      );
    }
    return { epoch: kept.epoch, count: kept.count, extra: kept.extra, duplicate: true };
  }

  #find(key: string, now: number): KeptReceipt | undefined {
    const open = this.#open.get(key);
    if (open && open.expiresAt > now) return open;
    const low = hash32(key) * RUN_KEYS;
    for (const { slots, firstRow } of this.#liveRuns(now)) {
      for (
        let at = firstIndex(slots, (slot) => slot >= low);
        (slots[at] ?? Number.NaN) < low + RUN_KEYS;
        at++
      ) {
        const row = this.#table.after(firstRow + (slots[at] as number) - low - 1) as Row;
        const found = decodeRow(row)
          .receipts()
          .find((one) => one.key === key && one.expiresAt > now);
        if (found) return found;
      }
    }
    return undefined;
  }

  /** Stores the open receipts. The caller commits this together with the freeze. */
  freeze(now: number): void {
    if (this.#open.size === 0) return;
    const runs = this.#liveRuns(now);
    let id = this.#table.lastId();
    const expired = (runs[0]?.firstRow ?? id + 1) - 1;
    const hasExpired = (this.#table.after(0)?.id ?? Infinity) <= expired;
    this.#loads.store(now, hasExpired ? () => this.#table.deleteThrough(expired) : undefined);
    for (const receipts of inRows(this.#open.values())) {
      const row = { id: ++id, bytes: encodeRow(receipts, id) };
      this.#table.put(row.id, row.bytes);
      indexRow(runs, row);
    }
    this.#open.clear();
  }

  /** In a replay: a freeze has stored these already. */
  forgetOpen(): void {
    this.#open.clear();
  }

  #liveRuns(now: number): Run[] {
    if (this.#runs === undefined) {
      const runs: Run[] = [];
      for (let row = this.#table.after(0); row; row = this.#table.after(row.id)) indexRow(runs, row);
      this.#runs = runs;
    }
    while (this.#runs[0] && this.#runs[0].expiresAt <= now) this.#runs.shift();
    return this.#runs;
  }
}

function* inRows(receipts: Iterable<KeptReceipt>): Generator<KeptReceipt[]> {
  let row: KeptReceipt[] = [];
  let bytes = 0;
  for (const receipt of receipts) {
    row.push(receipt);
    bytes += 2 * receipt.key.length + (receipt.extra ? 3 * JSON.stringify(receipt.extra).length : 0);
    if (row.length < ROW_RECEIPTS && bytes < ROW_BYTES) continue;
    yield row;
    row = [];
    bytes = 0;
  }
  if (row.length > 0) yield row;
}

// The latest expiry (f64), the count (u32), each key's hash (u32), then the receipts as JSON.
function encodeRow(receipts: KeptReceipt[], id: number): Uint8Array {
  const expiry = new Uint8Array(8);
  viewOf(expiry).setFloat64(0, Math.max(...receipts.map((one) => one.expiresAt)), true);
  const hashes = receipts.map(({ key }) => uint32(hash32(key)));
  return seal(VERSION, [expiry, uint32(receipts.length), ...hashes, utf8(JSON.stringify(receipts))], id);
}

function decodeRow({ id, bytes }: Row): { expiresAt: number; hashes: number[]; receipts(): KeptReceipt[] } {
  const body = unseal(VERSION, bytes, `receipts row ${id}`, id);
  const view = viewOf(body);
  const hashes = Array.from({ length: view.getUint32(8, true) }, (_, at) =>
    view.getUint32(12 + at * 4, true),
  );
  const receipts = (): KeptReceipt[] => JSON.parse(fromUtf8(body.subarray(12 + hashes.length * 4)));
  return { expiresAt: view.getFloat64(0, true), hashes, receipts };
}

function indexRow(runs: Run[], row: Row): void {
  const { expiresAt, hashes } = decodeRow(row);
  let run = runs.at(-1);
  if (run === undefined || run.slots.length >= RUN_KEYS || run.lastRow !== row.id - 1) {
    run = { firstRow: row.id, lastRow: row.id, expiresAt, slots: new Float64Array(0) };
    runs.push(run);
  }
  const distance = row.id - run.firstRow;
  const slots = new Float64Array(run.slots.length + hashes.length);
  slots.set(run.slots);
  slots.set(
    hashes.map((hash) => hash * RUN_KEYS + distance),
    run.slots.length,
  );
  run.slots = slots.sort();
  run.lastRow = row.id;
  run.expiresAt = Math.max(run.expiresAt, expiresAt);
}
