// Positions and lengths count code points, from 1.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { sqlError, unsupported } from "../errors.ts";
import { rowwise } from "../terms/scalar.ts";
import type { Term } from "../terms/term.ts";
import { arrayText, checkLength, joinTexts } from "../types/text.ts";
import type { Integer, Value } from "../values.ts";
import { type Call, type Definition, type Definitions, MANY, plain, slow } from "./define.ts";

const SURROGATE = /[\ud800-\udfff]/;

export const lengthOf = (text: string): number => (SURROGATE.test(text) ? [...text] : text).length;

/** As `slice`, where a negative position counts from the end. */
const cut = (text: string, from: number, to?: number): string =>
  SURROGATE.test(text) ? [...text].slice(from, to).join("") : text.slice(from, to);

export function substring(text: string, start: Integer, length: Integer = Infinity): string {
  if (length < 0) throw sqlError("a substring's length is negative");
  return cut(text, Math.max(0, Number(start) - 1), Math.max(0, Number(start) + Number(length) - 1));
}

const split = (text: string, separator: string): string[] =>
  separator === "" ? [text] : text.split(separator);

function trimmer(trimsStart: boolean, trimsEnd: boolean): Definition {
  const trim = (text: string, signs = " "): string => {
    const characters = SURROGATE.test(signs) ? [...text] : text;
    const trimmed = new Set(signs);
    let [start, end] = [0, characters.length];
    while (trimsStart && start < end && trimmed.has(characters[start] as string)) start++;
    while (trimsEnd && end > start && trimmed.has(characters[end - 1] as string)) end--;
    return typeof characters === "string" ? text.slice(start, end) : characters.slice(start, end).join("");
  };
  return plain(["string", "string"], "string", trim, 1);
}

function padder(isLeft: boolean): Definition {
  const pad = (text: string, wanted: Integer, fill = " "): string => {
    const missing = Number(wanted) - lengthOf(text);
    if (missing <= 0 || fill === "") return cut(text, 0, Math.max(0, Number(wanted)));
    checkLength(Number(wanted));
    const padding = cut(fill.repeat(Math.ceil(missing / lengthOf(fill))), 0, missing);
    return isLeft ? padding + text : text + padding;
  };
  return plain(["string", "long", "string"], "string", pad, 1);
}

function splitPart(text: string, separator: string, index: Integer): string {
  if (index === 0) throw sqlError("split_part counts its parts from 1, or from -1 backwards");
  if (index < 0 || separator === "")
    return split(text, separator).at(Number(index) - (index > 0 ? 1 : 0)) ?? "";
  let start = 0;
  for (let part = 1; part < index; part++) {
    const end = text.indexOf(separator, start);
    if (end === -1) return "";
    start = end + separator.length;
  }
  const end = text.indexOf(separator, start);
  return text.slice(start, end === -1 ? undefined : end);
}

function position(text: string, part: string): number {
  const at = text.indexOf(part);
  return at === -1 ? 0 : lengthOf(text.slice(0, at)) + 1;
}

function translate(text: string, from: string, to: string): string {
  const targets = [...to];
  const table = new Map([...from].map((one, at): [string, string] => [one, targets[at] ?? ""]).reverse());
  return Array.from(text, (one) => table.get(one) ?? one).join("");
}

function repeat(text: string, count: Integer): string {
  const times = text === "" ? 0 : Math.max(0, Number(count));
  checkLength(text.length * times);
  return text.repeat(times);
}

function character(code: Integer): string {
  if (code < 1 || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
    throw sqlError(`${code} is no character's code`);
  return String.fromCodePoint(Number(code));
}

function format([pattern, ...values]: Value[]): Value {
  if (typeof pattern !== "string") return null;
  const parts = pattern.split(/(%.?|\{[^{}]{0,20}\})/s).map((part, at) => {
    if (at % 2 === 0 || part === "%%") return at % 2 === 0 ? part : "%";
    if (part !== "%s") throw unsupported(`${part} in format`, "use %s, or concat");
    if (values.length === 0) throw sqlError("format has too few arguments");
    return (values.shift() ?? "") as string;
  });
  return joinTexts(parts);
}

function urlDecode(text: string): string {
  return text.replace(/(?:%[\da-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll("%", ""), "hex").toString(),
  );
}

const present = (values: Value[]): string[] => values.filter((value) => value !== null) as string[];

/** A function of any values, taken as text. */
const ofTexts = (fewest: number, compute: (values: Value[]) => Value): Definition => [
  fewest,
  MANY,
  ({ args, caster }: Call): Term =>
    rowwise(
      "string",
      args.map((arg) => caster.cast(arg, "string")),
      compute,
    ),
];

const text = (compute: (value: string) => string): Definition => plain(["string"], "string", compute);
const test = (compute: (value: string, part: string) => boolean): Definition =>
  plain(["string", "string"], "boolean", compute);
const digest = (name: string): Definition =>
  slow(
    20,
    text((value) => createHash(name).update(value).digest("hex")),
  );

export const TEXT: Definitions = {
  "lower lcase": text((value) => value.toLowerCase()),
  "upper ucase": text((value) => value.toUpperCase()),
  initcap: slow(
    4,
    text((value) => value.toLowerCase().replace(/(?<![\p{L}\p{N}])\p{L}/gu, (first) => first.toUpperCase())),
  ),
  "trim btrim": trimmer(true, true),
  ltrim: trimmer(true, false),
  rtrim: trimmer(false, true),
  lpad: padder(true),
  rpad: padder(false),
  "char_length character_length": plain(["string"], "long", lengthOf),
  "octet_length strlen": plain(["string"], "long", (value: string) => Buffer.byteLength(value)),
  substr: plain(["string", "long", "long"], "string", substring, 1),
  left: plain(["string", "long"], "string", (value: string, count: Integer) => cut(value, 0, Number(count))),
  right: plain(["string", "long"], "string", (value: string, count: Integer) =>
    count === 0 ? "" : cut(value, -Number(count)),
  ),
  replace: plain(["string", "string", "string"], "string", (value: string, from: string, to: string) =>
    joinTexts(split(value, from), to),
  ),
  translate: slow(8, plain(["string", "string", "string"], "string", translate)),
  reverse: text((value) => [...value].reverse().join("")),
  repeat: plain(["string", "long"], "string", repeat),
  split_part: plain(["string", "string", "long"], "string", splitPart),
  "string_to_array string_split str_split split": slow(
    8,
    plain(["string", "string"], "string[]", (value: string, separator: string) =>
      arrayText(value === "" ? [] : split(value, separator), "string"),
    ),
  ),
  "strpos instr": plain(["string", "string"], "long", position),
  "starts_with prefix ^@": test((value, start) => value.startsWith(start)),
  "ends_with suffix": test((value, end) => value.endsWith(end)),
  contains: test((value, part) => value.includes(part)),
  "ascii unicode": plain(["string"], "long", (value: string) => value.codePointAt(0) ?? 0),
  chr: plain(["long"], "string", character),
  md5: digest("md5"),
  sha256: digest("sha256"),
  url_decode: slow(4, text(urlDecode)),
  concat: ofTexts(1, (values) => joinTexts(present(values))),
  concat_ws: ofTexts(2, ([separator, ...values]) =>
    separator === null ? null : joinTexts(present(values), separator as string),
  ),
  format: slow(4, ofTexts(1, format)),
};
