// A table's live rows as batches of columns, without those that a query's statistics can rule out.
import { firstIndex, MiB } from "../../contract/index.ts";
import type { QueryBudget } from "../../sql/budget.ts";
import type { Statistics } from "../../sql/statistics.ts";
import type { Scan, Table } from "../../sql/table.ts";
import { compare, type Integer } from "../../sql/values.ts";
import { type Batch, repeat } from "../../sql/vector.ts";
import { bucketsIn, joined } from "./buckets.ts";
import { deletionsBefore } from "./deletion.ts";
import { type DataFile, fileStatistics, groupStatistics, timeRange } from "./files/format.ts";
import { type FileRequest, readGroups } from "./files/groups.ts";
import { Reading } from "./files/reader.ts";
import type { HeldSegment } from "./segment.ts";
import { killsAll, narrowed, only, positionsOf, type Rules, survivors } from "./sieve.ts";
import { type Source, segmentStatistics, sourceOf, type TableView } from "./source.ts";

const AHEAD_BYTES = 12 * MiB;
const TURN_ROWS = 50_000;

interface Part {
  rows: number;
  statistics: Statistics;
  rules: Rules;
}

type Request = FileRequest & { rules: Rules };

class TableScan {
  readonly #source: Source;
  readonly #view: TableView;
  readonly #scan: Scan & { isWhole?: boolean };
  readonly #budget: QueryBudget;
  #unpausedRows = 0;

  constructor(source: Source, view: TableView, scan: Scan, budget: QueryBudget) {
    this.#source = source;
    this.#view = view;
    this.#scan = scan;
    this.#budget = budget;
  }

  async *batches(): AsyncGenerator<Batch> {
    const { segments, bucketWidth } = this.#source;
    const { newestFirst, positions } = this.#scan;
    if (newestFirst || positions.size === 0) {
      yield* this.#buffered(segments.toSorted((a, b) => compare(b.last, a.last)));
      return yield* this.#stored(() => []);
    }
    const wanted = segments.filter((segment) => this.#scan.wants(segmentStatistics(segment)));
    const waiting = wanted.map((segment) => ({
      segment,
      buckets: bucketsIn(segment, bucketWidth).sort((a, b) => compare(a.first, b.first)),
    }));
    const takeBefore = (time: Integer): HeldSegment[] =>
      waiting.flatMap(({ segment, buckets }) => {
        const count = firstIndex(buckets, ({ first }) => first >= time);
        return count === 0 ? [] : joined(segment, buckets.splice(0, count));
      });
    yield* this.#stored(takeBefore);
    yield* this.#buffered(takeBefore(Infinity));
  }

  async *#buffered(segments: readonly HeldSegment[]): AsyncGenerator<Batch> {
    for (const segment of segments) {
      const statistics = segmentStatistics(segment);
      const rules = this.#source.sieve.rulesFor(segment.deletions, statistics);
      if (this.#needs({ rows: segment.rows, statistics, rules })) yield* this.#live(segment, rules);
    }
  }

  /** The files' rows, and before each file those of the buffer that are older. */
  async *#stored(takeBefore: (time: Integer) => HeldSegment[]): AsyncGenerator<Batch> {
    const { snapshot, schema, files, sieve } = this.#source;
    const scan = this.#scan;
    const parts = files.map((file) => {
      const statistics = fileStatistics(file);
      return {
        file,
        rows: file.meta.rows,
        statistics,
        rules: sieve.rulesFor(deletionsBefore(file), statistics),
      };
    });
    const requests: Request[] = [];
    for (const part of this.#inOrder(parts)) {
      if (!this.#needs(part)) continue;
      const { rows, rules } = part;
      if (scan.positions.size > 0 || rules.length > 0) requests.push(this.#requestFor(part));
      else yield* this.#live({ rows, column: () => repeat(null, rows) }, rules);
    }
    const options = { memory: this.#view.memory, aheadBytes: AHEAD_BYTES, mayStop: !scan.isWhole };
    const reading = new Reading(snapshot, schema, this.#budget);
    for await (const { request, group, batch } of readGroups(reading, requests, options)) {
      yield* this.#buffered(takeBefore(timeRange(fileStatistics(request.file)).min));
      const statistics = groupStatistics(group);
      if (scan.wants(statistics)) yield* this.#live(batch, narrowed(request.rules, statistics));
    }
  }

  #requestFor({ file, statistics, rules }: Part & { file: DataFile }): Request {
    const scan = this.#scan;
    return {
      file,
      rules,
      positions: new Set([...scan.positions, ...positionsOf(rules)]),
      isWanted: () => scan.wants(statistics),
      choose: (groups) => {
        this.#budget.filesRead++;
        const needed = groups.filter((group) => {
          const own = groupStatistics(group);
          return this.#needs({ rows: group.rows, statistics: own, rules: narrowed(rules, own) });
        });
        return scan.newestFirst ? needed.reverse() : needed;
      },
    };
  }

  /** Whether its rows must be read. Ask once, since the query may take its answer from the statistics. */
  #needs({ rows, statistics, rules }: Part): boolean {
    if (!this.#scan.wants(statistics) || killsAll(rules, statistics)) return false;
    if (rules.length > 0 || !this.#scan.absorbs?.(statistics, rows)) return true;
    this.#budget.rowsScanned += rows;
    return false;
  }

  #inOrder<P extends Part>(parts: P[]): P[] {
    const timed = parts.map((part) => ({ part, ...timeRange(part.statistics) }));
    timed.sort((a, b) => (this.#scan.newestFirst ? compare(b.max, a.max) : compare(a.min, b.min)));
    return timed.map(({ part }) => part);
  }

  async *#live(batch: Batch, rules: Rules): AsyncGenerator<Batch> {
    const budget = this.#budget;
    budget.rowsScanned += batch.rows;
    if (rules.length === 0) return yield batch;
    const rows = await survivors(batch, rules, () => this.#pace(batch.rows));
    if (rows.length > 0) yield only(batch, rows);
  }

  /** A DELETE's condition is no part of the query's own budget, but it too must let writes in. */
  async #pace(rows: number): Promise<void> {
    this.#unpausedRows += rows;
    if (this.#unpausedRows < TURN_ROWS && !this.#budget.isTurnOver) return;
    this.#unpausedRows = 0;
    await this.#budget.pause();
  }
}

/** Must be called before the read's first `await`. */
export function tableOf(view: TableView): Table {
  const source = sourceOf(view);
  const { schema, files, segments } = source;
  return {
    store: view.snapshot.store,
    schema,
    settings: view.settings,
    now: view.now,
    fileCount: files.length,
    rowCount: [...files.map(({ meta }) => meta), ...segments].reduce((sum, { rows }) => sum + rows, 0),
    memory: view.memory,
    pause: () => view.pause(),
    scan: (scan, budget) => new TableScan(source, view, scan, budget).batches(),
  };
}
