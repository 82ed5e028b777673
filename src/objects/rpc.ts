// Each object has one RPC method, which names the operation. After a deploy new code may call old code,
// and an operation that is not there yet must be an error that callers retry.

import type { Address } from "../base/api.ts";
import {
  fromProblem,
  isUnexpected,
  type MillraceError,
  messageOf,
  type Outcome,
  platformRefusal,
  stillUnknown,
  toProblem,
  traceOf,
  unavailable,
} from "../base/errors.ts";
import { backoffMs } from "../base/runtime.ts";
import type { Advice } from "../coordinator/write/write-request.ts";
import { log, type MillraceEnv } from "./isolate.ts";
import { type Binding, idOf, stubOf } from "./placement.ts";

const TRIES = 3;

export async function outcomeOf<T>(address: Address, run: () => T | Promise<T>): Promise<Outcome<T>> {
  try {
    return { value: await run() };
  } catch (error) {
    logIfUnexpected(error, { ...address });
    return { problem: toProblem(error) };
  }
}

export function logIfUnexpected(error: unknown, fields: Record<string, string>): void {
  if (isUnexpected(error)) log("error", "request_failed", { ...fields, error: traceOf(error) });
}

export function dispatch(target: object, operation: string, args: unknown[]): unknown {
  const method: unknown = Reflect.get(target, operation);
  if (typeof method === "function") return Reflect.apply(method, target, args);
  throw unavailable(`this object's code has no operation "${operation}" yet`);
}

export interface Callable {
  call(
    address: Address,
    operation: string,
    args: unknown[],
  ): Promise<Outcome & { advice?: Advice | undefined }>;
}

type ArgsOf<F> = F extends (...args: infer Args) => unknown ? Args : never;
type AnswerOf<F> = F extends (...args: never[]) => infer Answer ? Awaited<Answer> : never;

/** Never `backpressure`, which promises that nothing was stored: an overloaded object may have been reset. */
export function translateStubError(cause: unknown): MillraceError {
  const refusal = platformRefusal(cause);
  if (refusal) return refusal;
  const detail = `the store's Durable Object gave no answer, so the outcome is unknown: ${messageOf(cause)}`;
  return unavailable(detail, Object(cause).overloaded ? { retryAfterMs: 1000 } : {}, {
    cause,
  });
}

/** Whether a write whose carrier failed so may be sent again. The failure may have been the carrier's alone. */
export function mayRepeat(error: unknown): boolean {
  return !Object(Object(error).cause).overloaded;
}

function isRetryable(cause: unknown): boolean {
  const { retryable, overloaded } = Object(cause);
  return retryable === true && !overloaded;
}

/** Another object than the store's own. */
interface Which {
  id?: DurableObjectId;
  relay?: number | undefined;
}

/** One store's Durable Object, as seen from outside it. */
export class Remote<Operations> {
  readonly #env: MillraceEnv;
  readonly #binding: Binding;
  readonly #address: Address;
  readonly #which: Which;

  constructor(env: MillraceEnv, binding: Binding, address: Address, which: Which = {}) {
    this.#env = env;
    this.#binding = binding;
    this.#address = address;
    this.#which = which;
  }

  get id(): DurableObjectId {
    const { model, store } = this.#address;
    const { id, relay } = this.#which;
    // No store has a "~" in its name.
    return (
      id ??
      idOf(this.#env, this.#binding, relay === undefined ? `${model}/${store}` : `${model}/${store}~${relay}`)
    );
  }

  /** A stub that has thrown stays broken, so each use makes its own. */
  get stub(): DurableObjectStub {
    return stubOf(this.#env, this.#binding, this.id);
  }

  /** For an operation that must not run twice. */
  async once<K extends keyof Operations & string>(
    operation: K,
    ...args: ArgsOf<Operations[K]>
  ): Promise<AnswerOf<Operations[K]>> {
    return (await this.advised(false, operation, ...args)).value;
  }

  /** For an idempotent operation: it is sent again if the object was reset under it. */
  async call<K extends keyof Operations & string>(
    operation: K,
    ...args: ArgsOf<Operations[K]>
  ): Promise<AnswerOf<Operations[K]>> {
    return (await this.advised(true, operation, ...args)).value;
  }

  /** The answer, with the advice that came with it. */
  async advised<K extends keyof Operations & string>(
    isIdempotent: boolean,
    operation: K,
    ...args: ArgsOf<Operations[K]>
  ): Promise<{ value: AnswerOf<Operations[K]>; advice?: Advice | undefined }> {
    let unanswered: Error | undefined;
    for (let tries = 1; ; tries++) {
      const stub = this.stub as unknown as Callable;
      let outcome: Awaited<ReturnType<Callable["call"]>>;
      try {
        outcome = await stub.call(this.#address, operation, args);
      } catch (cause) {
        const error = translateStubError(cause);
        if (!isIdempotent || tries === TRIES || !isRetryable(cause)) throw stillUnknown(error, unanswered);
        unanswered = error;
        await scheduler.wait(backoffMs(Math.random(), tries, 50, 1000));
        continue;
      }
      if ("problem" in outcome) throw stillUnknown(fromProblem(outcome.problem), unanswered);
      return outcome as { value: AnswerOf<Operations[K]> };
    }
  }
}
