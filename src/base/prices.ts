// Cloudflare's list prices in dollars, as of December 2026, before the amounts that a plan includes.

/** For each million, by the metric that counts them. */
export const PER_MILLION = {
  rows_written_total: 1,
  object_requests_total: 0.15,
  worker_requests_total: 0.3,
  r2_puts_total: 4.5,
  r2_lists_total: 4.5,
  r2_gets_total: 0.36,
} as const;

export const R2_GB_MONTH = 0.015;
/** The duration charge of a Durable Object that never sleeps. */
export const AWAKE_OBJECT_MONTH = 4;
