import type { Address, Level, Progress, ReadOptions, StoreEvent, SubscribeOptions } from "../base/api.ts";
import { hasCode, isUnexpected, MillraceError, toProblem, traceOf } from "../base/errors.ts";
import { DEFAULT_WAIT_MS } from "../base/limits.ts";
import { behindMinEpoch, type Query, readNamed } from "../contract/reads.ts";
import { Administration } from "./administration.ts";
import { Crowd } from "./crowd.ts";
import type { Host } from "./lifecycle/lifecycle.ts";
import { Feed } from "./subscribe/feed.ts";
import { greet, type Position } from "./subscribe/subscribers.ts";
import { WriteQueue } from "./write/admission.ts";
import { checkEpoch } from "./write/epochs.ts";
import { Load } from "./write/load.ts";
import { rehearse } from "./write/rehearsal.ts";
import {
  type Advice,
  type Answer,
  MustGoAlone,
  type WriteRequest,
  type Written,
} from "./write/write-request.ts";
import type { WriterContext } from "./writer-context.ts";

/** All of one store's operations: its writes, reads and subscriptions, and its administration. */
export class StoreCoordinator extends Administration {
  readonly #queue: WriteQueue;
  readonly #load: Load;
  readonly #flushWaiters = new Crowd("calls waiting for a flush");
  readonly #writeWaiters = new Crowd("readers waiting for a write");
  readonly #readers = new Crowd("reads running");

  constructor(context: WriterContext, address: Address, host: Host) {
    super(context, address, host);
    this.#queue = new WriteQueue(context);
    this.#load = new Load(context.runtime);
  }

  write(request: WriteRequest, timeoutMs: number = DEFAULT_WAIT_MS): Promise<Written> {
    this.#load.note(1, [request]);
    // Its place is taken first, since `backpressure` says that nothing was stored.
    if (request.wait === "flushed") return this.#flushWaiters.join(() => this.#write(request, timeoutMs));
    return this.#write(request, timeoutMs);
  }

  /** Writes that share a call. A relay says in how many `calls` they came to it. */
  writeAll(requests: WriteRequest[], calls = 1): Promise<Answer[]> {
    this.#load.note(calls, requests);
    const refused = (error: unknown): Answer => {
      if (error instanceof MustGoAlone) return null;
      if (isUnexpected(error)) this.context.runtime.log("error", "request_failed", { error: traceOf(error) });
      return { problem: toProblem(error) };
    };
    return Promise.all(
      requests.map((request) =>
        this.#write({ ...request, joined: true }, 0).then((value) => ({ value }), refused),
      ),
    );
  }

  /** What goes back with the answer to each write. */
  advice(): Advice | undefined {
    const { writer } = this.lifecycle;
    return writer && { ...writer.tickets.stamp, relays: writer.buffer.settings.relays ?? this.#load.relays };
  }

  async #write(request: WriteRequest, timeoutMs: number): Promise<Written> {
    try {
      const { epoch, count, duplicate, extra } = await this.#queue.hold(request, (decoding) =>
        this.withWriter(
          (writer) => decoding(() => writer.write(request)),
          request.type === "records" ? () => decoding(() => rehearse(this.context, request)) : undefined,
        ),
      );
      const level = request.wait === "flushed" ? await this.#levelAfterFlush(epoch, timeoutMs) : request.wait;
      return { ...extra, epoch, level, records: count, duplicate };
    } catch (error) {
      if (hasCode(error, "backpressure")) this.context.runtime.count("backpressure_total");
      throw error;
    }
  }

  waitFor(epoch: number, level: Level, timeoutMs: number = DEFAULT_WAIT_MS): Promise<Progress> {
    const crowd = level === "flushed" ? this.#flushWaiters : this.#readers;
    return crowd.join(() => this.#reach(epoch, level, timeoutMs));
  }

  #reach(epoch: number, level: Level, timeoutMs: number): Promise<Progress> {
    return this.withWriter(async (writer) => {
      checkEpoch(epoch, writer.manifest, writer.buffer);
      if (level === "flushed") this.lifecycle.look();
      await writer.watermarks.reach(level, epoch, timeoutMs);
      return { epoch, level: writer.watermarks.levelOf(epoch) };
    });
  }

  read(
    name: string,
    query: Query,
    { minEpoch = 0, timeoutMs = DEFAULT_WAIT_MS }: ReadOptions = {},
  ): Promise<unknown> {
    const { model, runtime } = this.context;
    const read = readNamed(model, name);
    const startedAt = runtime.now();
    return this.withWriter(async (writer) => {
      const { watermarks } = writer;
      const reach = (level: Level, epoch: number, ms: number): Promise<boolean> =>
        this.#writeWaiters.join(() => watermarks.reach(level, epoch, ms));
      if (minEpoch > watermarks.marks.applied && !(await reach("applied", minEpoch, timeoutMs)))
        throw behindMinEpoch("durable", watermarks.marks.durable, minEpoch);
      // Each turn needs a new write and ends by the read's own deadline.
      for (;;) {
        const seen = writer.buffer.epoch;
        const result = await this.#readers.join(() => writer.read(name, query));
        const leftMs = startedAt + (read.waitMs?.(query, result) ?? 0) - runtime.now();
        if (leftMs <= 0 || !(await reach("durable", seen + 1, leftMs))) return result;
      }
    });
  }

  async count(counter: string, amount: number): Promise<void> {
    this.context.runtime.count(counter, amount);
  }

  /** The age of the oldest write that is not in R2. */
  flushLagMs(): number {
    const now = this.context.runtime.now();
    return now - (this.lifecycle.writer?.buffer.oldest.since ?? now);
  }

  /** A store that does not exist yet can be subscribed to; that does not create it. */
  async greet(options: SubscribeOptions): Promise<{ messages: StoreEvent[]; epoch: number }> {
    const opened = await this.lifecycle.open();
    const writer = opened.kind === "absent" ? undefined : this.lifecycle.writerOf(opened);
    if (options.level === "durable") return Feed.greet(writer, options);
    return greet(this.context, writer?.manifest ?? null, writer?.buffer.epoch ?? 0, options);
  }

  /** The subscriber that was greeted is now among the host's. */
  subscribed({ level }: Pick<Position, "level">): void {
    const { writer, broadcaster } = this.lifecycle;
    if (level === "durable") this.lifecycle.feed?.wake();
    else if (writer) {
      writer.pace.look();
      broadcaster.announce(writer.manifest);
    }
    this.lifecycle.schedule();
  }

  /** A reader of live events that had to wait has room again. */
  async acknowledged(): Promise<void> {
    await this.lifecycle.open();
    this.lifecycle.feed?.wake();
  }

  /** The live event of one write, as JSON. */
  written(epoch: number): Promise<string> {
    return this.withWriter((writer) => {
      checkEpoch(epoch, writer.manifest, writer.buffer);
      return this.#readers.join(() => (this.lifecycle.feed as Feed).event(epoch));
    });
  }

  /** Somebody reads R2 alone. It answers once R2 holds what it would at the usual pace. */
  look(): Promise<void> {
    return this.withWriter(async (writer) => {
      this.lifecycle.look();
      if (!writer.flusher.retry) await this.flushers.join(() => writer.flushOwed());
    });
  }

  alarm(): Promise<void> {
    return this.lifecycle.alarm();
  }

  /** The write is durable already, so an error must not read as a refusal. */
  async #levelAfterFlush(epoch: number, timeoutMs: number): Promise<Level> {
    try {
      return (await this.#reach(epoch, "flushed", timeoutMs)).level;
    } catch (error) {
      const { code, detail } = toProblem(error);
      throw new MillraceError(
        code,
        `the write was logged as epoch ${epoch}, and then: ${detail}`,
        { epoch },
        { cause: error },
      );
    }
  }
}
