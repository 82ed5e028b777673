// What a request has read stays in the isolate's budget until its client has taken the answer.
import { SMALL_BYTES } from "../base/memory.ts";
import { memory, newLease } from "../objects/isolate.ts";
import { paced } from "./download.ts";

const VALUE_BYTES = 16;

/** About what the result of a read takes, in memory or as text. It stops counting at `mostBytes`. */
function weigh(result: unknown, mostBytes: number): number {
  let bytes = 0;
  for (const pending = [[result]]; pending.length > 0 && bytes < mostBytes; ) {
    for (const value of pending.pop() as unknown[]) {
      bytes += VALUE_BYTES;
      if (typeof value === "string") bytes += value.length;
      else if (ArrayBuffer.isView(value)) bytes += value.byteLength;
      else if (value instanceof Object) pending.push(Array.isArray(value) ? value : Object.values(value));
    }
  }
  return Math.min(bytes, mostBytes);
}

export class ReadAnswer {
  #bytes = 0;

  /** Takes note of what a read gave. */
  readonly add = <Result>(result: Result): Result => {
    this.#bytes += weigh(result, memory.mostFor("answer") - this.#bytes);
    return result;
  };

  /** A request that has written cannot be refused, since `backpressure` says that nothing was stored. */
  send(response: Response, hasWritten = false): Response {
    if (this.#bytes <= SMALL_BYTES || response.body === null) return response;
    const { status, headers } = response;
    // Only the response knows whether the runtime is to apply these, or its body has them already.
    if (["gzip", "br"].includes(headers.get("content-encoding") ?? "")) return response;
    const lease = newLease("answer");
    if (hasWritten) lease.settle(this.#bytes);
    else lease.hold(this.#bytes);
    const reader = response.body.getReader();
    const next = async (): Promise<Uint8Array | undefined> => (await reader.read()).value;
    return new Response(
      paced(lease, next, () => reader.cancel()),
      { status, headers },
    );
  }
}
