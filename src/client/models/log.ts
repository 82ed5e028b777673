import type { Json, Progress, ReadOptions, Receipt, Status, WriteOptions } from "../../base/api.ts";
import { hasCode, invalidRequest, messageOf } from "../../base/errors.ts";
import type { EngineSettings } from "../../contract/settings.ts";
import type { LogPage, LogReceipt, LogSettings, log } from "../../models/log/index.ts";
import type { CallOptions } from "../connection.ts";
import { pause } from "../retry.ts";
import { Store } from "../store.ts";

const PAGE_ENTRIES = 1000;
const POLL_MS = 25_000;
/** A log that does not exist cannot hold a request until its first write. */
const ABSENT_MS = 500;

type Settings = LogSettings & EngineSettings;

/** What a value is once it has been through JSON. */
type Stored<T> = T extends Json
  ? T
  : T extends { toJSON(): infer Shown }
    ? Shown
    : T extends ArrayBufferView
      ? number[]
      : T extends object
        ? { [Key in keyof T]: Stored<T[Key]> }
        : T;

export interface LogItem<Entry = Json> {
  offset: number;
  value: Stored<Entry>;
  /** Give it to `entries` to go on after this entry. Unlike an offset, no other log takes it. */
  cursor: string;
}

export interface LogEntriesOptions extends ReadOptions, CallOptions {
  /** The first offset. Default: the start of the log. */
  from?: number;
  /** In place of `from`: the cursor of the last entry that was handled. Null is as none. */
  cursor?: string | null;
  /** The most entries in all. */
  limit?: number;
  /** Waits for new entries at the end of the log, until the loop is left or `signal` aborts. */
  follow?: boolean;
}

/**
 * A log whose entries are of the type `Entry`.
 *
 * @example
 * const clicks = client.log<{ page: string }>("clicks");
 * await clicks.append({ page: "/" });
 * for await (const { offset, value } of clicks.entries()) console.log(offset, value.page);
 */
export class LogStore<Entry = Json> extends Store<typeof log> {
  /** Appends one entry, also if it is an array. `offset` is null if deduplication dropped it. */
  async append(
    entry: Entry,
    options?: WriteOptions & CallOptions,
  ): Promise<Receipt & { offset: number | null }> {
    const { firstOffset, dropped: _, ...receipt } = await this.appendMany([entry], options);
    return { ...receipt, offset: firstOffset };
  }

  /** Appends all of `entries` at consecutive offsets, or none. */
  async appendMany(
    entries: readonly Entry[],
    options?: WriteOptions & CallOptions,
  ): Promise<Receipt & LogReceipt> {
    if (!Array.isArray(entries)) throw invalidRequest("appendMany takes an array; append takes one entry");
    const receipt: Receipt = await this.write(entries as Json[], options);
    return receipt as Receipt & LogReceipt;
  }

  /** The entries in order, up to where the log ended when the loop began, or with `follow` for ever. */
  async *entries(options: LogEntriesOptions = {}): AsyncGenerator<LogItem<Entry>, void> {
    const { from, cursor, limit = Infinity, follow, ...reading } = options;
    if (follow && reading.checkpoint !== undefined)
      throw invalidRequest("a checkpoint gets no new entries, so it cannot be followed");
    let place: { from?: number; cursor?: string } = { from, cursor: cursor ?? undefined };
    let end = Infinity;
    for (let left = limit; left !== 0; ) {
      const timeoutMs = follow ? POLL_MS : undefined;
      const query = { ...place, withCursor: true, limit: Math.min(left, PAGE_ENTRIES), timeoutMs };
      let page: LogPage;
      try {
        page = await this.read("entries", query, reading);
      } catch (error) {
        // Whoever has a cursor has seen the log, and must learn that it is gone.
        const isNew = place.cursor === undefined && reading.checkpoint === undefined;
        if (!isNew || !hasCode(error, "not_found") || !/^the store .* does not exist/.test(messageOf(error)))
          throw error;
        if (!follow) return;
        await pause(ABSENT_MS, reading.signal);
        continue;
      }
      // The client's `parse` may give whole numbers as another type.
      if (!follow) end = Math.min(end, Number(page.end));
      const [mark] = (page.cursor as string).split(".");
      for (const entry of page.entries) {
        const offset = Number(entry.offset);
        if (offset >= end) return;
        reading.signal?.throwIfAborted();
        yield { offset, value: entry.value as Stored<Entry>, cursor: `${mark}.${offset + 1}` };
      }
      if (Number(page.next) >= end) return;
      left -= page.entries.length;
      place = { cursor: page.cursor };
    }
  }

  /** Drops the entries below the offset `before`. It needs the `admin` scope. */
  truncate(before: number, options?: CallOptions): Promise<Progress> {
    return this.call("POST", "/truncate", options, { before });
  }

  /** Creates the log, or changes the settings that are given. Null puts one back to its default. */
  override configure(
    settings: { [Name in keyof Settings]?: Exclude<Settings[Name], undefined> | null },
    options?: CallOptions,
  ): Promise<Status> {
    return super.configure(settings, options);
  }
}
