import { invalidRecord, invalidRequest, messageOf } from "../base/errors.ts";

const { rawJSON, isRawJSON } = JSON as {
  rawJSON?(text: string): unknown;
  isRawJSON?(value: unknown): boolean;
};
/** What `JSON.stringify` writes whole. Any other built-in keeps its content where JSON does not look. */
const PLAIN = /^\[object (Object|Array|String|Boolean)\]$/;

function refuse(what: string, key: string, advice = ""): never {
  throw new TypeError(`JSON cannot hold ${what}${key === "" ? "" : `, at "${key}"`}${advice}`);
}

function keepObject(value: object, key: string): unknown {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null || Array.isArray(value) || isRawJSON?.(value))
    return value;
  if (ArrayBuffer.isView(value) && Symbol.iterator in value) return [...(value as Iterable<unknown>)];
  if (value instanceof Number) return Number.isFinite(+value) ? value : refuse(String(value), key);
  const tag = Object.prototype.toString.call(value);
  // A class may have nothing but private fields and getters. A plain object from another realm is just empty.
  const isEmptied =
    Object.keys(value).length === 0 && Object.getPrototypeOf(prototype) !== null && tag === "[object Object]";
  if (PLAIN.test(tag) && !isEmptied) return value;
  // A class of the user's may name itself, and still keep its data in plain members.
  const isNative = /\[native code\]/.test(String(value.constructor)) || value instanceof Error;
  if (!isNative && !(Symbol.iterator in value) && Object.keys(value).length > 0) return value;
  const name = value.constructor?.name || tag.slice(8, -1);
  return refuse(`${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`, key, "; turn it into plain data first");
}

function keepValue(this: Record<string, unknown>, key: string, value: unknown): unknown {
  switch (typeof value) {
    case "number":
      return Number.isFinite(value) ? value : refuse(String(value), key);
    case "bigint":
      return rawJSON ? rawJSON(String(value)) : value;
    case "function":
    case "symbol":
      return refuse(`a ${typeof value}`, key);
    case "undefined":
      // A member that is undefined is absent, as everywhere in JavaScript. In an array it would become null.
      return Array.isArray(this) ? refuse("undefined in an array", key) : value;
    case "object":
      if (value !== null) return keepObject(value, key);
      return this[key] instanceof Date ? refuse("an invalid Date", key) : value;
    default:
      return value;
  }
}

/** As `JSON.stringify`, but it refuses what that would change in silence, and takes typed arrays and BigInts. */
export function stringify(value: unknown, index?: number): string {
  try {
    const text: string | undefined = JSON.stringify(value, keepValue);
    if (text === undefined) throw new TypeError(`JSON cannot hold a value of type ${typeof value}`);
    return text;
  } catch (error) {
    throw index === undefined ? invalidRequest(messageOf(error)) : invalidRecord(index, "", messageOf(error));
  }
}
