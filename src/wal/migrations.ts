import tables from "../../migrations/0001_tables.sql";

/** The files in migrations/, in order. A released one never changes. */
const MIGRATIONS: readonly string[] = [tables];

export function migrate(storage: DurableObjectStorage, migrations: readonly string[] = MIGRATIONS): void {
  const { sql } = storage;
  sql.exec("CREATE TABLE IF NOT EXISTS migrations (number INTEGER PRIMARY KEY) STRICT");
  const applied = sql.exec<{ n: number }>("SELECT coalesce(max(number), 0) AS n FROM migrations").one().n;
  if (applied > migrations.length) {
    throw new Error(
      `this object has SQL migration ${applied}, and this release knows only ${migrations.length}`,
    );
  }
  migrations.slice(applied).forEach((statements, index) => {
    storage.transactionSync(() => {
      sql.exec(statements);
      sql.exec("INSERT INTO migrations VALUES (?)", applied + index + 1);
    });
  });
}
