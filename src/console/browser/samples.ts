/** What the forms start with. */
export function sampleRecord(model: string): string {
  const samples: Record<string, unknown> = {
    kv: { key: "greeting", value: "hello" },
    log: { event: "click" },
    table: { city: "Oslo", total: 12.5 },
    timeseries: { labels: { __name__: "temperature", room: "hall" }, samples: [[Date.now(), 21.5]] },
    vector: { id: "a", values: [0.1, 0.7, 0.2] },
  };
  return JSON.stringify(samples[model] ?? {});
}

/** The read that a model's form opens on. */
export const MAIN_READS: Record<string, string> = {
  kv: "scan",
  log: "entries",
  table: "query",
  timeseries: "samples",
  vector: "query",
};

export function sampleQuery(model: string, store: string, read: string): string {
  const samples: Record<string, unknown> = {
    "kv get": { key: "greeting" },
    "kv scan": { prefix: "", limit: 50 },
    "log entries": { limit: 50 },
    "timeseries samples": { match: '{__name__=~".+"}', start: Date.now() - 86_400_000 },
    "vector query": { vector: [0.1, 0.7, 0.2], topK: 10 },
    "vector get": { id: "a" },
  };
  return isSql(model, read)
    ? `SELECT * FROM "${store}" LIMIT 50`
    : JSON.stringify(samples[`${model} ${read}`] ?? {});
}

export const isSql = (model: string, read: string): boolean => model === "table" && read === "query";
