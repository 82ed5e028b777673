import { AWAKE_OBJECT_MONTH, PER_MILLION, R2_GB_MONTH } from "../../base/prices.ts";
import { bytes, element, note, table } from "./dom.ts";

const MONTH_SECONDS = 30 * 86_400;
/** A shorter time would make a month of the first few operations. */
const MIN_SECONDS = 60;

const LINES: [keyof typeof PER_MILLION, string][] = [
  ["rows_written_total", "SQLite rows written"],
  ["r2_puts_total", "R2 puts"],
  ["r2_lists_total", "R2 lists"],
  ["r2_gets_total", "R2 gets"],
  ["object_requests_total", "Object requests"],
  ["worker_requests_total", "Worker requests, one a write"],
];

/** A month at the rate that a store's metrics show. */
export function costEstimate(metrics: string): HTMLElement[] {
  const samples = [...metrics.matchAll(/^millrace_(\w+)\{.*?(?:actor="(\w+)")?\} (.+)$/gm)];
  const sample = (name: string, actor?: string): number =>
    Number(samples.find((one) => one[1] === name && one[2] === actor)?.[3] ?? 0);
  const monthly = (name: string, actor: string): number =>
    (sample(name, actor) * MONTH_SECONDS) /
    Math.max(MIN_SECONDS, Date.now() / 1000 - sample("counting_since_seconds", actor));
  const stored = sample("stored_bytes");
  const lines = LINES.map(([metric, name]): [string, string, number] => {
    const counter = metric === "worker_requests_total" ? "writes_total" : metric;
    const count = monthly(counter, "coordinator") + monthly(counter, "compactor");
    return [name, count.toLocaleString("en", { notation: "compact" }), (count / 1e6) * PER_MILLION[metric]];
  });
  lines.push(["R2 storage", bytes(stored), (stored / 1e9) * R2_GB_MONTH]);
  const dollars = (amount: number): string => `$${amount.toFixed(2)}`;
  const since = new Date(sample("counting_since_seconds", "coordinator") * 1000).toLocaleTimeString();
  return [
    element(
      "p",
      {},
      element("strong", {}, dollars(lines.reduce((sum, line) => sum + line[2], 0))),
      ` a month, and up to $${AWAKE_OBJECT_MONTH} for each of its two objects while awake`,
    ),
    table(
      "The estimate's parts",
      ["For", "A month", "Cost"],
      lines.map(([name, count, cost]) => [name, count, dollars(cost)]),
    ),
    note(`List prices, at the rate since ${since}. This page's own polling counts too.`),
  ];
}
