import { invalidRecord, MillraceError, messageOf } from "../base/errors.ts";

function keepValue(_key: string, value: unknown): unknown {
  if (typeof value === "number" && !Number.isFinite(value)) throw new TypeError(`JSON cannot hold ${value}`);
  if (value instanceof Map || value instanceof Set) throw new TypeError("JSON cannot hold a Map or a Set");
  if (ArrayBuffer.isView(value) && Symbol.iterator in value) return [...(value as Iterable<unknown>)];
  const { rawJSON } = JSON as { rawJSON?(text: string): unknown };
  return typeof value === "bigint" && rawJSON ? rawJSON(String(value)) : value;
}

/** As `JSON.stringify`, but it refuses what that would change in silence, and takes typed arrays and BigInts. */
export function stringify(value: unknown, index?: number): string {
  try {
    const text: string | undefined = JSON.stringify(value, keepValue);
    if (text === undefined) throw new TypeError(`JSON cannot hold a value of type ${typeof value}`);
    return text;
  } catch (error) {
    throw index === undefined
      ? new MillraceError("invalid_request", messageOf(error))
      : invalidRecord(index, "", messageOf(error));
  }
}
