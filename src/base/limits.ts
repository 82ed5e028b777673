export const KiB = 1024;
export const MiB = 1024 * KiB;

export const LIMITS = {
  bodyBytes: 8 * MiB,
  /** A write as its model encodes it, which can be larger than its body. */
  payloadBytes: 16 * MiB,
  recordsPerWrite: 50_000,
  recordBytes: MiB,
  keyBytes: KiB,
  jsonDepth: 64,
  queuedWrites: 10_000,
  /** Of each kind, in one store: calls that wait for a flush or ask for one, readers that wait for a write, running reads. */
  waiters: 10_000,
  idempotencyKeyLength: 255,
  checkpoints: 100,
  subscribers: 10_000,
  waitMs: 120_000,
} as const;

export const DEFAULT_WAIT_MS = 30_000;

/** What a byte of JSON can become when it is parsed. */
export const PARSED_BYTES = 24;

/** The room to parse one record in. A short one takes too little to count. */
export const parsingBytes = (length: number): number => (length > 64 * KiB ? PARSED_BYTES * length : 0);
