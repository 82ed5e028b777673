// An exporter sends no Idempotency-Key, so one is made from what it sends again.

import { createHash } from "node:crypto";
import { hasCode, type MillraceError } from "../base/errors.ts";

function keyOf(...parts: (string | Uint8Array)[]): string {
  const hash = createHash("sha256");
  for (const part of parts) hash.update(part);
  return `otlp/${hash.digest("base64url").slice(0, 22)}`;
}

/** The idempotency keys of the writes that one request makes. */
export class WriteKeys {
  readonly #given: string | null;
  readonly #body: Uint8Array;
  #bodyKey: string | undefined;
  #count = 0;

  constructor({ headers }: Request, body: Uint8Array) {
    this.#given = headers.get("idempotency-key");
    this.#body = body;
  }

  /**
   * Undefined leaves the write with the request's own key, or none. `isUnique`: the same body can only be a
   * retry. A request of several writes is taken to be so, or a fault in its last would repeat its first.
   */
  next(
    payload: Uint8Array,
    { isUnique, isLast }: { isUnique: boolean; isLast: boolean },
  ): string | undefined {
    const index = this.#count++;
    if (this.#given !== null) return index === 0 ? undefined : keyOf(`${index} ${this.#given}`);
    if (!isUnique && isLast && index === 0) return undefined;
    this.#bodyKey ??= keyOf(this.#body);
    return keyOf(`${index} ${this.#bodyKey}`, payload);
  }
}

const PATIENCE_MS = 20_000;

/**
 * Sends the parts of one request. Once one is stored, the others wait out `backpressure`: the exporter would send
 * all of them again, and a few large requests could then refuse each other for ever.
 */
export function partSender(): <T>(write: () => Promise<T>) => Promise<T> {
  let leftMs: number | undefined;
  return async (write) => {
    for (;;) {
      try {
        const receipt = await write();
        leftMs ??= PATIENCE_MS;
        return receipt;
      } catch (error) {
        const pauseMs = hasCode(error, "backpressure") && (error as MillraceError).context.retryAfterMs;
        if (!pauseMs || leftMs === undefined || pauseMs > leftMs) throw error;
        leftMs -= pauseMs;
        await new Promise((resolve) => setTimeout(resolve, pauseMs));
      }
    }
  };
}
