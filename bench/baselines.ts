// What people write instead of Millrace. Each checks the token and the records, and answers once they are stored.
import { DurableObject } from "cloudflare:workers";
import { Hono } from "hono";

export class Nothing extends DurableObject {
  write(records) {
    return records.length;
  }
}

/** A row per record: no second index, 50 rows a statement (the limit is 100 parameters), one transaction. */
export class Rows extends DurableObject {
  constructor(ctx, env) {
    super(ctx, env);
    ctx.storage.sql.exec(
      "CREATE TABLE IF NOT EXISTS kv (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID",
    );
  }

  write(records) {
    for (let at = 0; at < records.length; at += 50) {
      const rows = records.slice(at, at + 50);
      const values = rows.flatMap(({ key, value }) => [key, JSON.stringify(value)]);
      this.ctx.storage.sql.exec(
        `INSERT OR REPLACE INTO kv VALUES ${rows.map(() => "(?, ?)").join()}`,
        ...values,
      );
    }
    return records.length;
  }
}

const STORES = {
  nothing: (env, store, records) => env.NOTHING.getByName(store).write(records),
  rows: (env, store, records) => env.ROWS.getByName(store).write(records),
  r2: (env, store, _, text) => env.MILLRACE_BUCKET.put(`baseline/${store}/${crypto.randomUUID()}`, text),
};

export const baselines = new Hono().post("/:kind{nothing|rows|r2}/:store/writes", async ({ req, env }) => {
  if (req.header("authorization") !== `Bearer ${env.MILLRACE_TOKEN}`)
    return new Response(null, { status: 401 });
  const text = await req.text();
  const records = [JSON.parse(text)].flat();
  if (!records.every(({ key, value }) => typeof key === "string" && value !== undefined))
    return new Response(null, { status: 400 });
  await STORES[req.param("kind")](env, req.param("store"), records, text);
  return Response.json({ records: records.length });
});
