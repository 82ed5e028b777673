import type { Json, JsonObject, ReadOptions, Status, WriteOptions } from "../../base/api.ts";
import { hasCode, invalidRequest, messageOf } from "../../base/errors.ts";
import type { EngineSettings } from "../../contract/settings.ts";
import type { TableSchema, TableSettings, table } from "../../models/table/index.ts";
import { type CallOptions, newKey } from "../connection.ts";
import { Store } from "../store.ts";
import { stringify } from "../stringify.ts";
import type { WriteHandle } from "../write-handle.ts";

type Settings = TableSettings & EngineSettings;

/** Without a type of its own, a row may hold anything that JSON can be made of. */
type Insertable<Row> = JsonObject extends Row ? object : Row;

type Scalar = null | boolean | number | bigint | string | Date;

/** A value in a statement. An array stands for its elements, within `IN (…)`. */
export type SqlParameter = Scalar | readonly Scalar[];

function parameterOf(value: unknown, number: number): unknown {
  if (Array.isArray(value)) return value.map((one) => parameterOf(one, number));
  // As text, it takes the type of what it meets, and no JSON parser rounds it.
  if (typeof value === "bigint") return String(value);
  // JSON would make null of both, and the statement would then quietly match nothing.
  if (value === undefined || (value instanceof Date && Number.isNaN(value.getTime())))
    throw invalidRequest(`parameter $${number} is ${value}`);
  return value;
}

/**
 * A table whose rows are of the type `Row`.
 *
 * @example
 * const visits = client.table<{ page: string }>("visits");
 * await visits.insert({ page: "/" });
 * const [row] = await visits.sql<{ n: number }>`SELECT count(*) AS n FROM visits WHERE page = ${page}`;
 */
export class TableStore<Row = JsonObject> extends Store<typeof table> {
  /** Inserts one row, or an array of them: all or none, and once however often it is retried. */
  insert(
    rows: Insertable<Row> | readonly Insertable<Row>[],
    options?: WriteOptions & CallOptions,
  ): WriteHandle {
    return this.write(rows as JsonObject[], options);
  }

  /** The rows of a statement. Each `${value}` is sent as a parameter, and never becomes part of the SQL. */
  async sql<Result = JsonObject>(parts: TemplateStringsArray, ...values: SqlParameter[]): Promise<Result[]> {
    if (!Array.isArray(parts?.raw))
      throw invalidRequest("sql is a template tag; for SQL in a string, use query(sql, params)");
    const text = parts
      .map((part, at) => part ?? parts.raw[at])
      .reduce((before, part, at) => `${before}$${at}${/^\w/.test(part) ? " " : ""}${part}`);
    return this.query(text, values);
  }

  /** As `sql`, for a statement in a string, with `$1`, `$2`, … for `params`. A DELETE gives `[{ deleted }]`. */
  async query<Result = JsonObject>(
    sql: string,
    params: readonly SqlParameter[] = [],
    { signal, ...options }: ReadOptions & CallOptions = {},
  ): Promise<Result[]> {
    const body = stringify({ sql, params: params.map((value, at) => parameterOf(value, at + 1)) });
    // A DELETE that ran again would take the rows that came in between.
    const request = { query: options, body, headers: { "idempotency-key": newKey() }, signal };
    const text = await this.connection
      .request("POST", `${this.path}/query`, request)
      .catch(unlessAbsent(options));
    return text === undefined ? [] : (this.connection.parse(text) as { rows: Result[] }).rows;
  }

  /** The columns and their types, the time column first. */
  async columns(options: ReadOptions & CallOptions = {}): Promise<TableSchema["columns"]> {
    const schema = await this.read("schema", {}, options).catch(unlessAbsent(options));
    return (schema as TableSchema | undefined)?.columns ?? [];
  }

  /** Creates the table, or changes the settings that are given. Null puts one back to its default. */
  override configure(
    settings: { [Name in keyof Settings]?: Exclude<Settings[Name], undefined> | null },
    options?: CallOptions,
  ): Promise<Status> {
    return super.configure(settings as Record<string, Json>, options);
  }
}

function unlessAbsent({ checkpoint }: ReadOptions): (error: unknown) => undefined {
  return (error) => {
    const isAbsent = hasCode(error, "not_found") && /^the store .* does not exist/.test(messageOf(error));
    if (!isAbsent || checkpoint !== undefined) throw error;
  };
}
