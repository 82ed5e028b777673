import type { StandardSchemaV1 } from "@standard-schema/spec";
import { LIMITS, schemas, toKey, utf8Length } from "../../contract/index.ts";
import type { KvRange, KvRecord } from "./types.ts";
import { VERSION } from "./version.ts";

/** The most keys that one request looks up. */
export const MAX_KEYS = 1000;
export const MAX_TTL_SECONDS = 100 * 365 * 86_400;
// From 1973, so that a time in seconds is refused and not taken as long past. To 2200, which an alarm can hold.
export const EXPIRY_MS = [100_000_000_000, 7_258_118_400_000] as const;
export const DEFAULT_CONTENT_TYPE = "application/octet-stream";

/** A key, or a place among the keys, which may be empty. */
export const keyText = schemas.string
  .where((text) => text.isWellFormed(), "has half of a surrogate pair, which UTF-8 cannot hold")
  .where((text) => utf8Length(text) <= LIMITS.keyBytes, `has at most ${LIMITS.keyBytes} bytes of UTF-8`);

export const key = keyText.where((text) => text !== "", "must not be empty", { minLength: 1 });

const onlyTrue = schemas.oneOf([true], "must be true, or left out");

const range = schemas
  .object({ prefix: key.optional(), start: keyText.optional(), end: key.nullable().optional() })
  .where(
    ({ prefix, start, end }) =>
      prefix === undefined ? start !== undefined || end != null : start === undefined && end === undefined,
    "give either a prefix, or a start, an end or both",
  )
  .where(({ start = "", end }) => end == null || toKey(end) >= toKey(start), "its end lies before its start");

const members = schemas.object({
  key: key.optional(),
  value: schemas.anything.optional().describe("Any JSON value. It is kept as it was written"),
  bytes: schemas.string
    .where(
      (text) => text.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(text),
      "must be base64, with its padding",
    )
    .optional()
    .describe("Raw bytes, as base64"),
  contentType: schemas
    .matching(/^[!-~][\t -~]{0,254}$/, "must be 1 to 255 printable ASCII characters")
    .optional()
    .describe(`Of bytes. Default: ${DEFAULT_CONTENT_TYPE}`),
  increment: schemas.number.optional().describe("Added to the key's number, exactly"),
  sum: onlyTrue.optional().describe("Of an increment: the receipt's sums hold the new number"),
  metadata: schemas.anything.optional().describe("JSON of up to 1,024 bytes, kept beside the value"),
  delete: onlyTrue.optional(),
  check: onlyTrue.optional().describe("Tests the record's condition, and writes nothing"),
  deleteRange: range
    .optional()
    .describe("Deletes the keys with a prefix, or from start up to and without end"),
  ttlSeconds: schemas.integer(1, MAX_TTL_SECONDS, "seconds").optional(),
  expiresAt: schemas.integer(...EXPIRY_MS, "Unix milliseconds").optional(),
  ifEpoch: schemas
    .integer(0, Number.MAX_SAFE_INTEGER, "an epoch")
    .optional()
    .describe("0: the key must not exist"),
  ifVersion: schemas.matching(VERSION, "must be a version that the store gave").optional(),
  ifExists: onlyTrue.optional(),
});

/** A record that has been checked. */
export type Checked = StandardSchemaV1.InferOutput<typeof members>;
type Member = keyof Checked;

const CONDITIONS: Member[] = ["ifEpoch", "ifVersion", "ifExists"];
const OF_A_KEY: Member[] = ["key", ...CONDITIONS];
const OF_A_VALUE: Member[] = [...OF_A_KEY, "ttlSeconds", "expiresAt"];
/** What a record can do, and the other members that may go with it. */
const ACTIONS: [Member, Member[]][] = [
  ["value", [...OF_A_VALUE, "metadata"]],
  ["bytes", [...OF_A_VALUE, "metadata", "contentType"]],
  ["increment", [...OF_A_VALUE, "sum"]],
  ["delete", OF_A_KEY],
  ["check", OF_A_KEY],
  ["deleteRange", []],
];

function faultOf(given: Checked): [field: Member, reason: string] | undefined {
  if (given.key === undefined && given.deleteRange === undefined) return ["key", "is required"];
  const [action, allowed] = ACTIONS.find(([name]) => given[name] !== undefined) ?? [];
  if (!allowed) return ["value", "is required, or else one of bytes, increment and delete"];
  const stray = (Object.keys(given) as Member[]).find((name) => name !== action && !allowed.includes(name));
  if (stray) return [stray, `does not go with "${action}"`];
  if (given.ttlSeconds && given.expiresAt) return ["expiresAt", 'does not go with "ttlSeconds"'];
  const [condition, other] = CONDITIONS.filter((name) => given[name] !== undefined);
  if (other) return [other, `does not go with "${condition}"`];
  if (given.check && !condition) return ["check", "needs a condition: ifVersion, ifEpoch or ifExists"];
  return undefined;
}

/** Whether a record is a key and a value and no more, as most are. */
export function isPlain(given: Checked): boolean {
  if (typeof given.key !== "string" || given.value === undefined) return false;
  let count = 0;
  for (const _ in given) count++;
  return count === 2;
}

function validate(input: unknown): StandardSchemaV1.Result<Checked> {
  const given = input as Checked;
  if (input != null && isPlain(given)) {
    const text = given.key as string;
    // A UTF-16 unit is at most three bytes.
    if (text.length > 0 && text.length * 3 <= LIMITS.keyBytes && text.isWellFormed()) return { value: given };
  }
  const { issues } = members.check(input);
  if (issues) return { issues };
  const fault = faultOf(given);
  return fault ? { issues: [{ path: [fault[0]], message: fault[1] }] } : { value: given };
}

export const record = new schemas.Schema<Checked, KvRecord>(validate, {
  ...members.json,
  additionalProperties: false,
  oneOf: ACTIONS.map(([name, allowed]) => ({ required: allowed.includes("key") ? ["key", name] : [name] })),
});

export function rangeOf({ prefix, start = "", end = null }: NonNullable<Checked["deleteRange"]>): KvRange {
  return prefix === undefined ? { start, end } : { prefix };
}
