// Sends a large answer at the client's pace, a piece at a time.
import { NO_BYTES, utf8 } from "../base/bytes.ts";
import type { Lease } from "../base/lease.ts";
import { KiB } from "../base/limits.ts";
import { newLease } from "../objects/isolate.ts";
import { Pace } from "./pace.ts";

const SENT_BYTES = 64 * KiB;

export interface Download {
  /** The most that making and sending a piece holds. */
  memoryBytes: number;
  pieces: AsyncGenerator<string | Uint8Array>;
}

/** An error in the first two pieces is an ordinary refusal. A later one breaks the answer off, so a part never looks whole. */
export async function download({ memoryBytes, pieces }: Download, type: string): Promise<Response> {
  const lease = newLease();
  const next = async (): Promise<Uint8Array | undefined> => {
    const { value } = await pieces.next();
    return typeof value === "string" ? utf8(value) : value;
  };
  let ready: (Uint8Array | undefined)[];
  try {
    await lease.reserve(memoryBytes);
    ready = [await next(), await next()];
  } catch (error) {
    lease.release();
    throw error;
  }
  const headers = { "content-type": type };
  if (ready[1] === undefined) lease.settle(ready[0]?.length ?? 0);
  if (ready[1] === undefined && lease.bytes <= SENT_BYTES) {
    lease.release();
    return new Response(ready[0], { headers });
  }
  return new Response(
    paced(lease, async () => (ready.length > 0 ? ready.shift() : next())),
    { headers },
  );
}

/** Gives what `next` makes as the client takes it. However that ends, it releases `lease` and calls `cancel`. */
export function paced(
  lease: Lease,
  next: () => Promise<Uint8Array | undefined>,
  cancel?: () => Promise<void>,
): ReadableStream<Uint8Array> {
  let piece: Uint8Array | undefined = NO_BYTES;
  let pace: Pace;
  const end = (): void => {
    piece = undefined;
    pace.stop();
    lease.release();
    // If the source has failed, `next` has thrown that.
    void Promise.allSettled([cancel?.()]);
  };
  return new ReadableStream<Uint8Array>({
    start(controller) {
      pace = new Pace(lease, (error) => {
        end();
        controller.error(error);
      });
    },
    async pull(controller) {
      pace.isClientsTurn = false;
      try {
        while (piece?.length === 0) piece = await next();
      } catch (error) {
        end();
        throw error;
      }
      if (piece === undefined) {
        end();
        return controller.close();
      }
      controller.enqueue(piece.subarray(0, SENT_BYTES));
      pace.moved(Math.min(piece.length, SENT_BYTES));
      piece = piece.subarray(SENT_BYTES);
      pace.isClientsTurn = true;
    },
    cancel: end,
  });
}
