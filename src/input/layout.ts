// Finds the delimiter and the header at the start of a CSV file.
import { MillraceError } from "../base/errors.ts";
import { typeOf } from "./cells.ts";
import { CsvReader, type Row } from "./csv-reader.ts";
import { comparable, DELIMITERS, type InputOptions, itemsOf, quoted, unreadable } from "./options.ts";

const SAMPLE_ROWS = 100;
/** An address for mail, a URL, a UUID or a code. */
const IDENTIFIER =
  /^(?:[^\s@]+@[^\s@.]+\.\S+|https?:\/\/\S+|[\da-f]{8}(?:-[\da-f]{4}){4}[\da-f]{8}|0\d{3,})$/i;
const SEP_LINE = /^"?sep=([^"\r\n])"?[,;\t]*(?:[\r\n]|$)/i;

export interface Layout {
  delimiter: string;
  /** Empty where the header's cell is. */
  names: string[];
  /** The data starts here, or with the second row from here if there is a header. */
  firstLine: number;
  hasHeader: boolean;
}

interface Sample {
  delimiter: string;
  rows: Row[];
  /** What ended the rows early. It counts only if this is the file's delimiter. */
  fault?: MillraceError;
}

const filled = ({ cells }: Row): string[] => cells.filter((cell) => cell !== "");
const isValue = (cell: string): boolean => typeOf(cell) !== undefined;

function sampleOf(text: string, whole: boolean, delimiter: string, firstLine: number): Sample {
  const reader = new CsvReader(delimiter);
  reader.feed(text, whole);
  reader.skipTo(firstLine);
  const rows: Row[] = [];
  try {
    for (let row = reader.next(); row && rows.length < SAMPLE_ROWS; row = reader.next()) rows.push(row);
    return { delimiter, rows };
  } catch (fault) {
    if (fault instanceof MillraceError) return { delimiter, rows, fault };
    throw fault;
  }
}

/** How many rows the delimiter cuts into the same number of cells. */
function regularity({ rows }: Sample): number {
  const counts = new Map<number, number>();
  for (const { cells } of rows)
    if (cells.length > 1) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  return Math.max(0, ...counts.values());
}

/** The first of the samples is the one that the format names. */
function mostRegular(samples: Sample[], trusted: boolean): Sample {
  const usual = samples[0] as Sample;
  const scores = samples.map(regularity);
  const most = Math.max(...scores);
  if (most === 0 || (trusted && scores[0] !== 0)) return usual;
  const best = samples.filter((_, at) => scores[at] === most);
  const sound = best.filter(({ fault }) => fault === undefined);
  const [first, second] = sound.length > 0 ? sound : best;
  if (second === undefined) return first as Sample;
  const both = Object.entries(DELIMITERS).filter(
    ([, one]) => one === first?.delimiter || one === second.delimiter,
  );
  const choices = both.map(([name]) => `delimiter=${name}`).join(" or ");
  throw unreadable(second.rows[0]?.line ?? 1, `two delimiters fit the rows; give ${choices}`);
}

/** Whether a row with empty cells is a header that leaves some columns unnamed, and not a title or a note. */
function leavesNamesOut(row: Row, [next, third]: Row[]): boolean {
  if (next?.line !== row.line + 1 || next.cells.length !== row.cells.length) return false;
  const named = filled(row).length;
  if (named === row.cells.length) return false;
  const isWide = row.cells.at(-1) !== "" || named * 2 >= filled(next).length;
  return isWide && (next.cells.some(isValue) || (named > 1 && !third?.cells.some(isValue)));
}

/** A cell of the first row that is like those below it. In a file of text alone, nothing else shows it as data. */
function likeThoseBelow(first: Row, below: Row[]): string | undefined {
  const isAllText = !below.some(({ cells }) => cells.some(isValue));
  return first.cells.find((cell, at) => {
    const same = below.filter(({ cells }) => cells[at] === cell && cells.join() !== first.cells.join());
    if (isAllText && cell !== "" && same.length > 0 && same.length * 4 >= below.length) return true;
    return IDENTIFIER.test(cell) && IDENTIFIER.test(below[0]?.cells[at] ?? "");
  });
}

/** Passes over a title, or notes such as `Exported,2024-01-31`, where they cannot be the table's start. */
function findHeader(rows: Row[]): Row {
  const fullest = Math.max(...rows.map((row) => filled(row).length));
  const isNote = (row: Row, at: number): boolean => {
    const cells = filled(row);
    if (cells.length >= fullest || isValue(cells[0] as string)) return false;
    if (leavesNamesOut(row, rows.slice(at + 1))) return false;
    // `,value` is the header of an index and one column.
    if (row.cells[0] === "") return cells.length === 1 && fullest > 2;
    return cells.length <= 2;
  };
  const at = rows.findIndex((row, place) => !isNote(row, place));
  const header = rows[at] as Row;
  const above = rows[at - 1];
  const value = header.cells.find(isValue);
  if (above) {
    const apart = header.line > above.line + 1;
    const onlyTitles = rows.slice(0, at).every((row) => filled(row).length === 1);
    if (value !== undefined || !(apart || (onlyTitles && rows[at + 1]?.cells.some(isValue)))) {
      const detail = `this row has more cells than line ${above.line}, so either could be the header; give headerLine, or delimiter`;
      throw unreadable(header.line, detail);
    }
  }
  const data = value ?? likeThoseBelow(header, rows.slice(at + 1));
  if (data === undefined) return header;
  const detail = `${quoted(data)} is a value, not a column's name; give ${naming(header.cells.length)} to name the columns, or headerLine=${header.line} if this is the header`;
  throw unreadable(header.line, detail);
}

/** The option for a file that has no header, with names to be replaced. */
export function naming(width: number): string {
  return `columns=${Array.from({ length: width }, (_, at) => `c${at + 1}`)}`;
}

function namesOf({ cells, line }: Row, { headerCase }: InputOptions): string[] {
  const names = cells.map((cell) => (headerCase === "keep" ? cell.trim().normalize() : comparable(cell)));
  const seen = new Set<string>();
  for (const name of names.filter(Boolean)) {
    if (name.includes("\0"))
      throw unreadable(line, "the header holds a NUL; if the file is UTF-16, give charset");
    if (seen.has(comparable(name)))
      throw unreadable(
        line,
        `two columns are named ${quoted(name)}; give ${naming(names.length)} and headerLine=${line} to name them anew`,
      );
    seen.add(comparable(name));
  }
  return names;
}

/** `text` is the start of the file, or the `whole` of it. Undefined if it is empty. */
export function findLayout(text: string, whole: boolean, options: InputOptions): Layout | undefined {
  const { format, headerLine, columns } = options;
  if (text.startsWith("```"))
    throw unreadable(1, "this is a Markdown code fence; remove it, and the one at the end");
  const declared = SEP_LINE.exec(text)?.[1];
  const start = headerLine ?? (declared ? 2 : 1);
  const known = options.delimiter ?? declared;
  const candidates = known ? [known] : new Set([format === "tsv" ? "\t" : ",", ...Object.values(DELIMITERS)]);
  const samples = [...candidates].map((delimiter) => sampleOf(text, whole, delimiter, start));
  const { delimiter, rows, fault } = mostRegular(samples, format === "tsv");
  if (rows[0] === undefined) {
    if (fault) throw fault;
    if (whole) return undefined;
    throw unreadable(start, `no row ends within the first ${text.length} characters; is a quote not closed?`);
  }
  const header = headerLine === undefined && columns === undefined ? findHeader(rows) : rows[0];
  return {
    delimiter,
    names: namesOf(columns === undefined ? header : { ...header, cells: itemsOf(columns) }, options),
    firstLine: header.line,
    hasHeader: headerLine !== undefined || columns === undefined,
  };
}
