import type { Json, JsonObject } from "../base/api.ts";
import { concat, fromUtf8, seal, uint32, unseal, utf8, viewOf } from "../base/bytes.ts";
import { corrupt } from "../base/errors.ts";
import { MiB } from "../base/limits.ts";
import type { Table } from "./local-storage.ts";

const VERSION = 1;
const ROW_BODY_BYTES = MiB - 16;
const MORE = Uint8Array.of(0);
const LAST = Uint8Array.of(1);

/** A write, with everything that applying it again needs. */
export interface LoggedWrite {
  type: "records" | "command";
  epoch: number;
  at: number;
  count: number;
  payload: Uint8Array;
  resolved?: Json;
  /** The idempotency key, and the digest of the payload that it was given with. */
  key?: string;
  digest?: string;
  /** What the model added to the receipt. */
  extra?: JsonObject;
  /** A command of the model's own maintenance, which readers are not shown. */
  upkeep?: true;
}

export type LogEntry =
  | LoggedWrite
  /** The epochs after the previous entry, through this one, name no write and never will. */
  | { type: "skip"; epoch: number; at: number }
  /** The settings of the next delta. */
  | { type: "settings"; settings: JsonObject; at: number };

/** What one commit makes durable. */
export interface Group {
  entries: LogEntry[];
  /** The open delta was frozen after these entries. */
  freeze: boolean;
}

/** The rows of `group`, which take the positions after `position`. Each is made when it is asked for. */
export function* encodeGroup({ entries, freeze }: Group, position: number): Generator<Uint8Array> {
  const payloads: Uint8Array[] = [];
  const described = entries.map((entry) => {
    if (!("payload" in entry)) return entry;
    payloads.push(entry.payload);
    return { ...entry, payload: entry.payload.length };
  });
  const header = utf8(JSON.stringify({ entries: described, freeze }));
  let id = position;
  let row: Uint8Array[] = [];
  let roomBytes = ROW_BODY_BYTES;
  for (let part of [uint32(header.length), header, ...payloads]) {
    while (part.length > roomBytes) {
      yield seal(VERSION, [MORE, ...row, part.subarray(0, roomBytes)], ++id);
      [part, row, roomBytes] = [part.subarray(roomBytes), [], ROW_BODY_BYTES];
    }
    row.push(part);
    roomBytes -= part.length;
  }
  yield seal(VERSION, [LAST, ...row], ++id);
}

/** Whether `row` ends its group. */
export const isLastRow = (row: Uint8Array): boolean => row[1] === LAST[0];

function decodeGroup(body: Uint8Array): Group {
  let at = 4 + viewOf(body).getUint32(0, true);
  const group: Group = JSON.parse(fromUtf8(body.subarray(4, at)));
  for (const entry of group.entries) {
    if (!("payload" in entry)) continue;
    const length = Number(entry.payload);
    entry.payload = body.subarray(at, at + length);
    at += length;
  }
  return group;
}

/** The groups after `position`, one in memory at a time, each with the position of its last row. */
export function* readGroups(wal: Table, position: number): Generator<Group & { position: number }> {
  let parts: Uint8Array[] = [];
  for (let id = position + 1; ; id++) {
    const row = wal.after(id - 1);
    if (row === undefined && parts.length === 0) return;
    if (row?.id !== id) throw corrupt(`WAL row ${id}`, "it is missing");
    const body = unseal(VERSION, row.bytes, `WAL row ${id}`, id);
    parts.push(body.subarray(1));
    if (body[0] !== LAST[0]) continue;
    yield { ...decodeGroup(parts.length === 1 ? body.subarray(1) : concat(parts)), position: id };
    parts = [];
  }
}
