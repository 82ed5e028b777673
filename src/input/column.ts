import type { MillraceError } from "../base/errors.ts";
import { readDate } from "./dates.ts";
import { isCode, type Readings, readNumber } from "./numbers.ts";
import { DATE_ORDERS, DECIMAL_MARKS, type InputOptions, quoted, unreadable } from "./options.ts";

/** For each kind of cell: the ways to write it, and the option that picks one. */
const KINDS = {
  number: { conventions: DECIMAL_MARKS, option: "decimal" },
  date: { conventions: DATE_ORDERS, option: "dateOrder" },
  boolean: { conventions: ["any"], option: undefined },
} as const;

type Kind = keyof typeof KINDS;

interface Typed {
  kind: Kind;
  readings: Readings;
  shortYear?: boolean;
}

/** These say nothing of what a column holds. */
const PLACEHOLDER = /^(?:n\/?a|n\.a\.|null|nil|none|\\N|[-–—?.]+|#[A-Z/0]+[!?]?)$/i;

/** Without padding, and with the full-width digits of East Asian keyboards as ASCII. */
function plain(cell: string): string {
  return (/[０-９]/.test(cell) ? cell.normalize("NFKC") : cell).trim();
}

export function typeOf(written: string, yearsFrom?: number): Typed | undefined {
  const cell = plain(written);
  const number = readNumber(cell);
  if (number) return { kind: "number", readings: number };
  if (/^(?:true|false)$/i.test(cell)) return { kind: "boolean", readings: [cell.toLowerCase()] };
  const date = readDate(cell, yearsFrom);
  return date && { kind: "date", ...date };
}

/** Learns what a column holds from its cells, and then gives each as JSON of that one kind. */
export class Column {
  readonly name: string;
  readonly #options: InputOptions;
  #kind: Kind | "text" | undefined;
  /** The conventions that the column may follow, by their place in its kind's list. */
  #open: number[] = [];
  #prefersPoint = false;
  #words = 0;
  /** For each kind, how many cells were of it, and how many fit each convention. */
  readonly #seen = new Map<Kind, { cells: number; fits: number[] }>();

  constructor(name: string, options: InputOptions, isText: boolean) {
    this.name = name;
    this.#options = options;
    if (isText) this.#kind = "text";
  }

  survey(cell: string): void {
    if (this.#kind === "text") return;
    const typed = typeOf(cell, this.#options.yearsFrom);
    if (typed === undefined) {
      if (isCode(plain(cell))) this.#kind = "text";
      else if (!PLACEHOLDER.test(cell)) this.#words++;
      return;
    }
    const seen = this.#seen.get(typed.kind) ?? { cells: 0, fits: typed.readings.map(() => 0) };
    this.#seen.set(typed.kind, seen);
    seen.cells++;
    typed.readings.forEach((reading, at) => {
      if (reading !== undefined) seen.fits[at] = (seen.fits[at] as number) + 1;
    });
  }

  /** Ends the survey. A column whose own cells leave its convention open follows the others of its kind. */
  static settle(columns: readonly Column[], delimiter: string): void {
    for (const column of columns) column.#decide();
    for (const [kind, { conventions }] of Object.entries(KINDS)) {
      const alike = columns.filter((column) => column.#kind === kind);
      const shared = [...conventions.keys()].filter((at) =>
        alike.every((column) => column.#open.includes(at)),
      );
      // Where commas part the cells, 1.234 is what it seems. A quoted "1,234" is still in doubt.
      if (kind === "number" && delimiter === "," && shared.length !== 1)
        for (const column of alike) column.#prefersPoint = true;
      if (shared.length > 0) for (const column of alike) column.#open = shared;
    }
  }

  /** A word in the first row may be a unit. */
  toJson(cell: string, line: number, isFirst: boolean): string {
    if (this.#kind === undefined) {
      this.survey(cell);
      this.#decide();
    }
    const kind = this.#kind;
    if (kind === undefined || kind === "text") return JSON.stringify(cell);
    const typed = typeOf(cell, this.#options.yearsFrom);
    if (typed?.kind !== kind) {
      const units = isFirst ? `, or dataLine=${line + 1} if the row is not data` : "";
      const fix = isCode(cell) ? "" : `, or nulls=${cell.slice(0, 60)} if it stands for no value${units}`;
      throw this.#refuse(
        line,
        cell,
        `is not a ${kind}, as other cells there are; give textColumns=${this.name}${fix}`,
      );
    }
    if (typed.shortYear && this.#options.yearsFrom === undefined)
      throw this.#refuse(
        line,
        cell,
        "has a year of two digits; give yearsFrom, such as 1970 for 1970 to 2069",
      );
    const fitting = this.#open.filter((at) => typed.readings[at] !== undefined);
    const [first, ...others] = fitting.map((at) => typed.readings[at] as string);
    const rival = others.find((other) => other !== first);
    if (first !== undefined && (rival === undefined || (this.#prefersPoint && !cell.includes(",")))) {
      // What this cell has shown holds for the cells after it.
      this.#open = rival === undefined ? fitting : [0];
      return first;
    }
    const { option, conventions } = KINDS[kind];
    const named = (places: number[]): string =>
      places.map((at) => `${option}=${conventions[at]}`).join(" or ");
    if (first !== undefined)
      throw this.#refuse(line, cell, `could be ${first} or ${rival}; give ${named(fitting)}`);
    const reason = `does not fit ${named(this.#open)}, by which the column is read; mend it, or give textColumns=${this.name}`;
    throw this.#refuse(line, cell, reason);
  }

  #decide(): void {
    if (this.#kind !== undefined) return;
    const [kind, seen] = [...this.#seen].sort(([, a], [, b]) => b.cells - a.cells)[0] ?? [];
    if (this.#words > (seen?.cells ?? 0)) this.#kind = "text";
    else if (kind && seen) {
      const { option, conventions } = KINDS[kind];
      const given = option && this.#options[option];
      const most = Math.max(...seen.fits);
      this.#kind = kind;
      this.#open = [...conventions.keys()].filter((at) =>
        given ? conventions[at] === given : seen.fits[at] === most,
      );
    }
  }

  #refuse(line: number, cell: string, reason: string): MillraceError {
    return unreadable(line, `${quoted(cell)} in column ${quoted(this.name)} ${reason}`, this.name);
  }
}
