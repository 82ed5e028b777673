import { atLine, MillraceError, tooManyRecords } from "../base/errors.ts";
import { LIMITS, MiB } from "../base/limits.ts";
import { Column } from "./column.ts";
import { CsvReader, countBreaks, type Row } from "./csv-reader.ts";
import { findLayout, type Layout } from "./layout.ts";
import { comparable, type InputOptions, itemsOf, quoted, unreadable } from "./options.ts";
import type { Source, Splitter } from "./source.ts";

const LAYOUT_CHARACTERS = MiB;
/** A row repeats the columns' names, so a small file can make much JSON. */
const MAX_WRITE_CHARACTERS = 24 * MiB;
const TOTAL = /^(?:(?:grand |sub-?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|totaal|totale|合计|合計):?$/i;

/**
 * Turns CSV or TSV into a JSON object for each row. It reads the start of the text twice: first to learn
 * what each column holds. That start is as long as the largest write, so a request is judged as a whole.
 */
export class CsvSplitter implements Splitter {
  readonly #options: InputOptions;
  readonly #maxRecords: number;
  #start = "";
  #sheet: Sheet | undefined;

  constructor(options: InputOptions, maxRecords: number) {
    this.#options = options;
    this.#maxRecords = maxRecords;
  }

  get line(): number {
    return this.#sheet?.line ?? 1 + countBreaks(this.#start);
  }

  push(text: string, last: boolean, into: Source): void {
    if (this.#sheet) {
      this.#sheet.feed(text, last);
    } else {
      this.#start += text;
      const whole = this.#start.length <= LAYOUT_CHARACTERS;
      if (whole && !last) return;
      const layout = findLayout(this.#start.slice(0, LAYOUT_CHARACTERS), whole, this.#options);
      if (layout === undefined) return;
      this.#sheet = new Sheet(layout, this.#options, this.#maxRecords);
      this.#sheet.begin(this.#start, last);
      this.#start = "";
    }
    this.#sheet.drain(last, into);
  }
}

class Sheet {
  readonly #layout: Layout;
  readonly #options: InputOptions;
  readonly #maxRecords: number;
  readonly #columns: Column[];
  readonly #keys: string[];
  readonly #nulls: Set<string>;
  readonly #reader: CsvReader;
  #surveyor: CsvReader | undefined;
  #surveyed = 0;
  readonly #given = { rows: 0, characters: 0 };
  /** A row that is the totals if no other follows it. */
  #doubtful: Row | undefined;

  constructor(layout: Layout, options: InputOptions, maxRecords: number) {
    const { names, delimiter, firstLine } = layout;
    const text = itemsOf(options.textColumns).map(comparable);
    const unknown = text.find((one) => one !== "*" && !names.some((name) => comparable(name) === one));
    if (unknown !== undefined)
      throw unreadable(
        firstLine,
        `textColumns names ${quoted(unknown)}; the columns are: ${names.join(", ")}`,
      );
    this.#layout = layout;
    this.#options = options;
    this.#maxRecords = maxRecords;
    this.#columns = names.map(
      (name) => new Column(name, options, text.includes("*") || text.includes(comparable(name))),
    );
    this.#keys = names.map((name) => `${JSON.stringify(name)}:`);
    this.#nulls = new Set(["", ...itemsOf(options.nulls)]);
    this.#reader = new CsvReader(delimiter);
    this.#surveyor = new CsvReader(delimiter);
  }

  get line(): number {
    return this.#reader.line;
  }

  begin(text: string, last: boolean): void {
    this.feed(text, last);
    for (const reader of [this.#reader, this.#surveyor]) {
      reader?.skipTo(this.#layout.firstLine);
      if (this.#layout.hasHeader) reader?.next();
      reader?.skipTo(this.#options.dataLine ?? 1);
    }
  }

  feed(text: string, last: boolean): void {
    this.#reader.feed(text, last);
    this.#surveyor?.feed(text, last);
  }

  drain(last: boolean, into: Source): void {
    if (this.#surveyor) {
      if (!this.#survey(this.#surveyor) && !last) return;
      this.#surveyor = undefined;
      Column.settle(this.#columns, this.#layout.delimiter);
    }
    for (let row = this.#reader.next(); row; row = this.#reader.next()) {
      if (this.#doubtful) this.#give(this.#doubtful, into);
      this.#doubtful = this.#mayBeTotals(row) ? row : undefined;
      if (!this.#doubtful) this.#give(row, into);
    }
    if (last && this.#doubtful && this.#options.totals !== "skip")
      throw unreadable(
        this.#doubtful.line,
        "the last row looks like totals; give totals=skip or totals=keep",
      );
  }

  /** Whether it has seen enough. */
  #survey(surveyor: CsvReader): boolean {
    for (;;) {
      const row = surveyor.next();
      if (surveyor.consumed > LIMITS.bodyBytes) return true;
      if (row === undefined) return false;
      if (++this.#surveyed > this.#maxRecords + 1) throw tooManyRecords();
      if (this.#surveyed > LIMITS.recordsPerWrite + 1) return true;
      if (this.#mayBeTotals(row)) continue;
      row.cells.forEach((cell, at) => {
        if (!this.#nulls.has(cell)) this.#columns[at]?.survey(cell);
      });
    }
  }

  #mayBeTotals({ cells }: Row): boolean {
    const hasFigures = this.#columns.length > 1;
    return hasFigures && this.#options.totals !== "keep" && TOTAL.test(cells.find(Boolean) ?? "");
  }

  #give({ cells, line }: Row, into: Source): void {
    const columns = this.#columns;
    if (cells.length < columns.length && this.#options.shortRows !== "pad") {
      const detail = `the row that starts with ${quoted(cells[0] as string)} has ${cells.length} of the ${columns.length} cells; give shortRows=pad if the rest are empty`;
      throw unreadable(line, detail);
    }
    const stray = cells.findIndex((cell, at) => cell !== "" && !columns[at]?.name);
    if (stray !== -1) {
      const detail = `${quoted(cells[stray] as string)} is in column ${stray + 1}, which has no name; quote a cell that holds the delimiter, or give headerLine or columns`;
      throw unreadable(line, detail);
    }
    const members: string[] = [];
    columns.forEach((column, at) => {
      const cell = cells[at] ?? "";
      if (column.name)
        members.push(
          this.#keys[at] +
            (this.#nulls.has(cell) ? "null" : column.toJson(cell, line, this.#given.rows === 0)),
        );
    });
    const text = `{${members.join(",")}}`;
    if (++this.#given.rows > this.#maxRecords) throw tooManyRecords();
    this.#given.characters += text.length;
    if (this.#given.characters > MAX_WRITE_CHARACTERS && Number.isFinite(this.#maxRecords)) {
      const detail = `the rows of a write make at most ${MAX_WRITE_CHARACTERS} characters of JSON; send fewer at once`;
      throw atLine(new MillraceError("too_large", detail), line);
    }
    into.texts.push(text);
    into.lines.push(line);
  }
}
