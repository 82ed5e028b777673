import { LEVELS } from "../base/api.ts";
import { invalidRequest } from "../base/errors.ts";
import { type Fields, type FieldsOutput, parseFields } from "../base/fields.ts";
import { LIMITS } from "../base/limits.ts";
import { oneOf, text, wholeNumber } from "../base/schema.ts";

const timeoutMs = wholeNumber(0, LIMITS.waitMs).optional().describe("How long to wait, in milliseconds");

export const WAIT_FIELDS = {
  wait: oneOf(LEVELS).optional().describe("The level to wait for. Default: durable"),
  timeoutMs,
};

export const READ_FIELDS = {
  read: oneOf(["durable", "flushed"]).optional().describe("flushed reads R2 alone"),
  minEpoch: wholeNumber(0).optional().describe("Wait until the read would show this epoch"),
  checkpoint: text(64).optional().describe("Read as of this checkpoint"),
  timeoutMs,
};

/** Unlike the URL parser, it refuses bytes that are not UTF-8 instead of replacing them. */
export function decodeComponent(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch (cause) {
    throw invalidRequest("the URL has a % that does not encode UTF-8; write % itself as %25", {}, { cause });
  }
}

const defaults = new WeakMap<Fields, object>();

export function parseQuery<F extends Fields>(fields: F, url: string, lenient = false): FieldsOutput<F> {
  const start = url.indexOf("?");
  if (start === -1) {
    if (!defaults.has(fields)) defaults.set(fields, parseFields(fields, {}, "parameter"));
    return { ...defaults.get(fields) } as FieldsOutput<F>;
  }
  const given: Record<string, string | string[]> = Object.create(null);
  for (const pair of url.slice(start + 1).split("&")) {
    if (pair === "") continue;
    const [name = "", ...parts] = pair.replaceAll("+", " ").split("=").map(decodeComponent);
    const value = parts.join("=");
    if (lenient && (!Object.hasOwn(fields, name) || typeof given[name] === "string")) continue;
    if (name.endsWith("[]")) given[name] = [...(given[name] ?? []), value];
    else if (name in given) throw invalidRequest(`the parameter "${name}" is given twice`, { field: name });
    else given[name] = value;
  }
  return parseFields(fields, given, "parameter");
}
