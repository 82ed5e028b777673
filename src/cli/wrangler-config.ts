// Adds to a wrangler configuration, and leaves the rest of its text as it is.
import { isDeepStrictEqual } from "node:util";
import { applyEdits, modify, type ParseError, parse as parseJsonc, printParseErrorCode } from "jsonc-parser";
import { parse as parseToml, stringify } from "smol-toml";
import type { Json, JsonObject } from "../base/api.ts";
import { invalidRequest } from "../base/errors.ts";

/** `item` goes at the end of the array at `path`. With `key`, it is that member of the object there. */
export interface Addition {
  path: string[];
  key?: string;
  item: Json;
}

export interface Syntax {
  parse(text: string): JsonObject;
  add(text: string, addition: Addition): string;
}

export const JSONC: Syntax = {
  parse(text) {
    const errors: ParseError[] = [];
    const config = parseJsonc(text.replace(/^\uFEFF/, " "), errors, { allowTrailingComma: true });
    const [first] = errors;
    if (first === undefined) return config;
    throw new Error(
      `${printParseErrorCode(first.error)} on line ${text.slice(0, first.offset).split("\n").length}`,
    );
  },
  add(text, { path, key, item }) {
    const indent = /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
    const formattingOptions = {
      insertSpaces: indent[0] === " ",
      tabSize: indent[0] === " " ? indent.length : 4,
    };
    return applyEdits(text, modify(text, [...path, key ?? -1], item, { formattingOptions }));
  },
};

function inline(value: Json): string {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  return `{ ${Object.entries(value)
    .map(([name, one]) => `${name} = ${inline(one)}`)
    .join(", ")} }`;
}

/** TOML has several ways to write one array. These are the edits that might suit the way that `text` has. */
function* editsOf(text: string, { path, key, item }: Addition): Generator<string> {
  const newline = text.includes("\r\n") ? "\r\n" : "\n";
  const insert = (at: number, added: string): string =>
    text.slice(0, at) + added.replaceAll("\n", newline) + text.slice(at);
  if (typeof item === "object") {
    const header = key === undefined ? `[[${path.join(".")}]]` : `[${[...path, key].join(".")}]`;
    yield insert(text.length, `${text.endsWith("\n") ? "" : "\n"}\n${header}\n${stringify(item).trim()}\n`);
  }
  for (const { index, 0: before } of text.matchAll(/[^\s](?=(?:\s|#.*)*\])/g))
    yield insert(index + 1, `${before === "[" ? "" : before === "," ? " " : ", "}${inline(item)}`);
  const line = `${path.join(".")} = ${inline([item])}\n`;
  const date = /^compatibility_date.*\r?\n/m.exec(text);
  if (date) yield insert(date.index + date[0].length, line);
  yield insert(text.startsWith("\uFEFF") ? 1 : 0, line);
}

function readToml(text: string): JsonObject {
  return JSON.parse(JSON.stringify(parseToml(text.replace(/^\uFEFF/, ""))));
}

export const TOML: Syntax = {
  parse: readToml,
  add(text, addition) {
    const wanted = JSONC.parse(JSONC.add(JSON.stringify(readToml(text)), addition));
    const gives = (edited: string): boolean => {
      try {
        return isDeepStrictEqual(readToml(edited), wanted);
      } catch {
        // An edit that does not suit may not be TOML at all.
        return false;
      }
    };
    for (const edited of editsOf(text, addition)) if (gives(edited)) return edited;
    throw invalidRequest(
      `found no way to add to ${addition.path.join(".")}; \`millrace init --print\` shows what to add by hand`,
    );
  },
};
