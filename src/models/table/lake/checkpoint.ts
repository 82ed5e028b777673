import { parquetWriteBuffer, type SchemaElement } from "hyparquet-writer";
import { PARQUET_TYPES } from "../files/format.ts";
import type { Action } from "./actions.ts";

type Elements = SchemaElement[];

function leaf(type: Omit<SchemaElement, "name">): (name: string) => Elements {
  return (name) => [{ name, repetition_type: "OPTIONAL", ...type }];
}

const text = leaf(PARQUET_TYPES.string);
const long = leaf(PARQUET_TYPES.long);
const flag = leaf(PARQUET_TYPES.boolean);
const int = leaf({ type: "INT32" });

function struct(name: string, fields: Elements[], more: Partial<SchemaElement> = {}): Elements {
  return [{ name, repetition_type: "OPTIONAL", num_children: fields.length, ...more }, ...fields.flat()];
}

function map(name: string): Elements {
  const key: Elements = [{ name: "key", repetition_type: "REQUIRED", ...PARQUET_TYPES.string }];
  const entries = struct("key_value", [key, text("value")], { repetition_type: "REPEATED" });
  return struct(name, [entries], { converted_type: "MAP" });
}

function list(name: string): Elements {
  return struct(name, [struct("list", [text("element")], { repetition_type: "REPEATED" })], {
    converted_type: "LIST",
  });
}

const COLUMNS: Record<keyof Action, Elements[]> = {
  protocol: [int("minReaderVersion"), int("minWriterVersion")],
  metaData: [
    text("id"),
    text("name"),
    text("description"),
    struct("format", [text("provider"), map("options")]),
    text("schemaString"),
    list("partitionColumns"),
    map("configuration"),
    long("createdTime"),
  ],
  add: [
    text("path"),
    map("partitionValues"),
    long("size"),
    long("modificationTime"),
    flag("dataChange"),
    text("stats"),
  ],
  remove: [text("path"), long("deletionTimestamp"), flag("dataChange")],
};

/** The writer takes a 64-bit integer only as a bigint. */
function withLongs(kind: keyof Action, action: object | undefined): object | null {
  if (action === undefined || kind === "protocol") return action ?? null;
  return Object.fromEntries(
    Object.entries(action).map(([name, value]) => [name, typeof value === "number" ? BigInt(value) : value]),
  );
}

/** A classic single-file checkpoint: a row for each action. */
export function encodeCheckpoint(actions: readonly Action[]): Uint8Array {
  const kinds = Object.keys(COLUMNS) as (keyof Action)[];
  const columns = kinds.flatMap((kind) => struct(kind, COLUMNS[kind]));
  return new Uint8Array(
    parquetWriteBuffer({
      schema: [{ name: "root", num_children: kinds.length }, ...columns],
      columnData: kinds.map((name) => ({ name, data: actions.map((one) => withLongs(name, one[name])) })),
      rowGroupSize: 2000,
      statistics: false,
    }),
  );
}
