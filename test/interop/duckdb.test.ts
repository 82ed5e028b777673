// DuckDB answers each query from the rows as they were sent, so it checks our storage as well as our SQL.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { afterAll, beforeAll, expect, test } from "vitest";
import { events, openTables } from "./tables.ts";

const QUERIES: [sql: string, ...params: unknown[]][] = [
  ["SELECT count(*) AS n FROM t"],
  ["SELECT id, time, type, userName, amount, items, paid FROM t ORDER BY id"],
  ["SELECT count(amount) AS a, count(paid) AS p, count(props) AS j, count(DISTINCT userName) AS u FROM t"],
  ["SELECT sum(amount) AS s, avg(amount) AS a, min(amount) AS lo, max(amount) AS hi FROM t"],
  ["SELECT sum(items) AS s, avg(items) AS a, sum(DISTINCT items) AS d, avg(DISTINCT amount) AS e FROM t"],
  ["SELECT min(time) AS lo, max(time) AS hi, min(userName) AS a, max(userName) AS z, max(paid) AS p FROM t"],
  ["SELECT count(*) AS n, sum(amount) AS s, avg(items) AS a, min(type) AS m FROM t WHERE items > 99"],
  ["SELECT type, count(*) AS n FROM t WHERE items > 99 GROUP BY type"],
  ["SELECT type, count(*) AS n, sum(amount) AS s FROM t GROUP BY type ORDER BY type"],
  ["SELECT USERNAME AS u, Paid AS p, count(*) AS n FROM t GROUP BY username, paid ORDER BY 1, 2"],
  ["SELECT items % 3 AS r, count(*) AS n FROM t GROUP BY items % 3 ORDER BY r DESC"],
  ["SELECT upper(type) AS u, max(amount) - min(amount) AS spread FROM t GROUP BY u ORDER BY u"],
  ["SELECT userName, count(*) AS n FROM t GROUP BY 1 HAVING count(*) > 600 ORDER BY n DESC, 1"],
  ["SELECT items, avg(amount) AS mean FROM t GROUP BY items HAVING mean > 225 ORDER BY items"],
  ["SELECT sum(items) AS s FROM t HAVING count(*) > 1"],
  ["SELECT sum(items) AS s FROM t HAVING count(*) < 1"],
  ["SELECT type FROM t GROUP BY type ORDER BY sum(amount) DESC"],
  ["SELECT type, count(DISTINCT items) AS i, count(DISTINCT amount) AS a FROM t GROUP BY type ORDER BY 1"],
  ["SELECT count(*) FILTER (WHERE paid) AS a, sum(items) FILTER (WHERE amount < 0) AS b FROM t"],
  ["SELECT DISTINCT userName FROM t ORDER BY userName"],
  ["SELECT DISTINCT type, paid FROM t ORDER BY type DESC, paid NULLS FIRST"],
  ["SELECT DISTINCT items FROM t ORDER BY items DESC LIMIT 3 OFFSET 2"],
  ["SELECT id, amount FROM t ORDER BY amount DESC, id LIMIT 20"],
  ["SELECT id, amount FROM t ORDER BY amount NULLS FIRST, id DESC LIMIT 20"],
  ["SELECT id FROM t ORDER BY time DESC, id LIMIT 10 OFFSET 35"],
  ["SELECT id FROM t ORDER BY items * amount, userName DESC, id LIMIT 50"],
  ["SELECT id FROM t LIMIT 0"],
  ["SELECT count(*) AS n FROM t WHERE amount > 100 AND (paid OR items < 3)"],
  ["SELECT count(*) AS n FROM t WHERE NOT (amount > 100 OR paid)"],
  ["SELECT count(*) AS n FROM t WHERE amount = NULL OR amount != NULL"],
  ["SELECT count(*) AS n FROM t WHERE amount IS NULL AND userName IS NOT NULL"],
  ["SELECT count(*) AS n FROM t WHERE paid IS NOT TRUE AND NOT paid IS FALSE"],
  ["SELECT count(*) AS n FROM t WHERE amount = items IS NULL"],
  ["SELECT count(*) AS n FROM t WHERE paid = (amount IS NULL)"],
  ["SELECT count(*) AS n FROM t WHERE userName IN ('ana', 'o''neil', '')"],
  ["SELECT count(*) AS n FROM t WHERE userName NOT IN ('ana', 'Bo')"],
  ["SELECT count(*) AS n FROM t WHERE items NOT IN (1, NULL)"],
  ["SELECT count(*) AS n FROM t WHERE items IN (amount, 2.0, id)"],
  ["SELECT count(*) AS n FROM t WHERE amount BETWEEN -1.5 AND 1e2 AND items NOT BETWEEN 2 AND 4"],
  [
    "SELECT userName, count(*) AS n FROM t WHERE userName LIKE '%_o%' OR userName LIKE '_' GROUP BY 1 ORDER BY 1",
  ],
  ["SELECT count(*) AS n FROM t WHERE type ILIKE 'r%D' AND userName NOT LIKE 'a%'"],
  [
    "SELECT id, paid AND amount > 0 AS a, paid OR amount > 0 AS o, NOT paid AS n FROM t ORDER BY id LIMIT 300",
  ],
  [
    "SELECT id-1 AS a, items*2+1 AS b, items/2 AS c, -amount AS d, amount % 7 AS e FROM t ORDER BY id LIMIT 300",
  ],
  ["SELECT sum(amount / nullif(items, 0)) AS s, sum(power(items, 2)) AS p, sum(sqrt(items)) AS r FROM t"],
  [
    "SELECT round(amount) AS a, round(amount, 2) AS b, floor(amount) AS c, ceil(amount) AS d, abs(amount) AS e FROM t ORDER BY id LIMIT 300",
  ],
  [
    "SELECT amount::bigint AS a, items::text AS b, CAST(paid AS integer) AS c, '7'::double AS d FROM t ORDER BY id LIMIT 300",
  ],
  [
    "SELECT CASE WHEN amount < 0 THEN 'out' WHEN amount >= 250 THEN 'big' END AS c, count(*) AS n FROM t GROUP BY c ORDER BY c",
  ],
  ["SELECT sum(CASE type WHEN 'buy' THEN amount WHEN 'view' THEN 1 ELSE 0 END) AS s FROM t"],
  [
    "SELECT coalesce(amount, items) AS a, greatest(amount, items) AS g, least(userName, type) AS l FROM t ORDER BY id LIMIT 300",
  ],
  [
    "SELECT DISTINCT length(userName) AS a, substr(userName, 2, 3) AS b, replace(userName, 'e', '--') AS c, userName || '!' AS d, concat(userName, '!') AS e FROM t ORDER BY 4",
  ],
  [
    "SELECT DISTINCT lower(type) AS a, trim(' ' || type || ' ') AS b, starts_with(type, 'b') AS c, substring(type FROM 2 FOR 2) AS d FROM t ORDER BY 1",
  ],
  ["SELECT count(*) AS n FROM t WHERE time >= '2024-01-31 10:00:00' AND time < '2024-01-31T11:00:00Z'"],
  ["SELECT count(*) AS n FROM t WHERE time > timestamp '2024-02-02 00:00:00' - interval '36 hours'"],
  ["SELECT time + interval '1 month' AS a, time - interval '90 minutes' AS b FROM t ORDER BY id LIMIT 300"],
  ["SELECT time_bucket(interval '10 minutes', time) AS b, count(*) AS n FROM t GROUP BY b ORDER BY b"],
  [
    "SELECT time_bucket(interval '7 hours', time) AS b, type, avg(amount) AS a FROM t GROUP BY 1, 2 ORDER BY 1, 2",
  ],
  [
    "SELECT DISTINCT time_bucket(interval '1 week', time) AS w, time_bucket(interval '2 months', time) AS m FROM t ORDER BY 1, 2",
  ],
  [
    "SELECT date_trunc('hour', time) AS h, count(DISTINCT userName) AS u FROM t GROUP BY date_trunc('hour', time) ORDER BY h",
  ],
  [
    "SELECT date_trunc('month', time) AS m, date_trunc('week', time) AS w, count(*) AS n FROM t GROUP BY 1, 2 ORDER BY 1, 2",
  ],
  ["SELECT time::date AS d, count(*) AS n FROM t WHERE time::date <> '2024-01-30' GROUP BY d ORDER BY d"],
  [
    "SELECT extract(hour FROM time) AS h, extract(dow FROM time) AS d, date_part('doy', time) AS y, count(*) AS n FROM t GROUP BY 1, 2, 3 ORDER BY 3, 1",
  ],
  ["SELECT max(epoch_ms(time)) - min(epoch_ms(time)) AS ms, min(extract(epoch FROM time)) AS s FROM t"],
  ["SELECT props->>'os' AS os, count(*) AS n FROM t GROUP BY 1 ORDER BY 1"],
  [
    "SELECT (props->'geo'->>'zone')::int AS z, avg((props->'size'->>0)::double) AS a FROM t GROUP BY z ORDER BY z",
  ],
  ["SELECT count(*) AS n FROM t WHERE (props->>'os') = 'ios' AND (props->>'absent') IS NULL"],
  [
    "SELECT json_extract_string(props, '$.size[1]') AS a, props->>'$.geo.zone' AS b, props->>'geo' AS c FROM t ORDER BY id LIMIT 100",
  ],
  ["SELECT count(*) AS n FROM t WHERE type = $1 AND amount > $2 AND paid = $3", "buy", 10.5, true],
  ["SELECT e.id FROM t e WHERE e.userName = ? AND time < ? ORDER BY e.id LIMIT ?", "o'neil", "2024-02-01", 7],
  ["SELECT 1 + 2 * 3 AS a, NULL AS b, (9007199254740993 + 1)::text AS c, 7 / 2 AS d, -7 % 3 AS e"],
];

let tables: Awaited<ReturnType<typeof openTables>>;
let duckdb: Awaited<ReturnType<DuckDBInstance["connect"]>>;
const batches = [1, 2, 3, 4].map((seed) => events(1500, seed));

beforeAll(async () => {
  tables = await openTables();
  // Merged files, flushed files and the buffer each hold a part.
  await tables.send("PUT", "t", {
    timeColumn: "time",
    columns: { id: "long", items: "long" },
    flushIntervalMs: 3_600_000,
  });
  await tables.load("t", batches[0]);
  await tables.load("t", batches[1]);
  await tables.send("POST", "t/compact");
  await tables.load("t", batches[2]);
  await tables.send("POST", "t/writes", batches[3]);

  const source = join((await tables.copy("t")).folder, "source.json");
  writeFileSync(source, JSON.stringify(batches.flat()));
  const offline = { autoinstall_known_extensions: "false", autoload_known_extensions: "false" };
  duckdb = await (await DuckDBInstance.create(":memory:", offline)).connect();
  await duckdb.run(`CREATE TABLE t AS SELECT * REPLACE (epoch_ms(time) AS time) FROM read_json('${source}', columns = {
    id: 'BIGINT', time: 'BIGINT', type: 'VARCHAR', userName: 'VARCHAR', amount: 'DOUBLE', items: 'BIGINT',
    paid: 'BOOLEAN', props: 'JSON' })`);
});

afterAll(async () => {
  duckdb?.closeSync();
  await tables.close();
});

/** Sums of doubles differ in their last digits with the order of the rows. */
function comparable(value) {
  if (value instanceof Date) return value.toISOString();
  if (typeof value === "bigint") return Number(value);
  if (/^\d{4}-\d\d-\d\d$/.test(value)) return `${value}T00:00:00.000Z`;
  return typeof value === "number" && !Number.isInteger(value)
    ? Number(value.toPrecision(12))
    : value === 0
      ? 0
      : value;
}

test.for(QUERIES)("DuckDB agrees on %s", async ([sql, ...params]) => {
  const theirs = await duckdb.runAndReadAll(sql, params);
  const { columns, rows } = await tables.send("POST", "t/query", { sql, params });
  expect(columns).toEqual(theirs.columnNames());
  expect(rows.map((row) => columns.map((name) => comparable(row[name])))).toEqual(
    theirs.getRowsJS().map((row) => row.map(comparable)),
  );
});

test("DuckDB finds the rows that were sent in the Parquet files that the Delta log names", async () => {
  await tables.send("POST", "t/flush");
  await tables.send("POST", "t/collect");
  const { folder } = await tables.copy("t");
  const log = join(folder, "_delta_log");
  const live = new Set();
  for (const name of readdirSync(log).filter((name) => name.endsWith(".json"))) {
    for (const { add, remove } of readFileSync(join(log, name), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))) {
      if (add) live.add(add.path);
      if (remove) live.delete(remove.path);
    }
  }
  const files = `read_parquet([${[...live].map((path) => `'${join(folder, path)}'`)}], union_by_name = true)`;
  const rows = async (from) =>
    (
      await duckdb.runAndReadAll(
        `SELECT id, epoch_us(time), type, userName, amount, items, paid, props::text FROM ${from} ORDER BY id`,
      )
    ).getRowsJS();
  const stored = await rows(files);
  expect(stored).toHaveLength(6000);
  expect(stored).toEqual(await rows("t"));
});
