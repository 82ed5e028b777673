// Each object has one RPC method, which names the operation. After a deploy new code may call old code,
// and an operation that is not there yet must be an error that callers retry.
import type { Address } from "../base/api.ts";
import {
  fromProblem,
  hasCode,
  MillraceError,
  messageOf,
  type Outcome,
  stillUnknown,
  toProblem,
} from "../base/errors.ts";
import { backoffMs } from "../base/runtime.ts";
import { log } from "./isolate.ts";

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
  if (error instanceof MillraceError && !hasCode(error, "corrupt", "internal")) return;
  log("error", "request_failed", {
    ...fields,
    error: (error instanceof Error && error.stack) || messageOf(error),
  });
}

export function dispatch(target: object, operation: string, args: unknown[]): unknown {
  const method: unknown = Reflect.get(target, operation);
  if (typeof method === "function") return Reflect.apply(method, target, args);
  throw new MillraceError("unavailable", `this object's code has no operation "${operation}" yet`);
}

export interface Callable {
  call(address: Address, operation: string, args: unknown[]): Promise<Outcome>;
}

type ArgsOf<F> = F extends (...args: infer Args) => unknown ? Args : never;
type AnswerOf<F> = F extends (...args: never[]) => infer Answer ? Awaited<Answer> : never;

export function stubOf(namespace: DurableObjectNamespace, { model, store }: Address): DurableObjectStub {
  return namespace.get(namespace.idFromName(`${model}/${store}`));
}

/** Never `backpressure`, which promises that nothing was stored: an overloaded object may have been reset. */
export function translateStubError(cause: unknown): MillraceError {
  const detail = `the store's Durable Object gave no answer, so the outcome is unknown: ${messageOf(cause)}`;
  return new MillraceError("unavailable", detail, Object(cause).overloaded ? { retryAfterMs: 1000 } : {}, {
    cause,
  });
}

export function isRetryable(cause: unknown): boolean {
  const { retryable, overloaded } = Object(cause);
  return retryable === true && !overloaded;
}

/** One store's Durable Object, as seen from outside it. */
export class Remote<Operations> {
  readonly #namespace: DurableObjectNamespace;
  readonly #address: Address;

  constructor(namespace: DurableObjectNamespace, address: Address) {
    this.#namespace = namespace;
    this.#address = address;
  }

  /** For an operation that must not run twice. */
  once<K extends keyof Operations & string>(
    operation: K,
    ...args: ArgsOf<Operations[K]>
  ): Promise<AnswerOf<Operations[K]>> {
    return this.#call(1, operation, args);
  }

  /** For an idempotent operation: it is sent again if the object was reset under it. */
  call<K extends keyof Operations & string>(
    operation: K,
    ...args: ArgsOf<Operations[K]>
  ): Promise<AnswerOf<Operations[K]>> {
    return this.#call(TRIES, operation, args);
  }

  async #call<T>(maxTries: number, operation: string, args: unknown[]): Promise<T> {
    let unanswered: Error | undefined;
    for (let tries = 1; ; tries++) {
      let outcome: Outcome;
      try {
        // A stub that has thrown stays broken, so each try makes its own.
        const stub = stubOf(this.#namespace, this.#address) as unknown as Callable;
        outcome = await stub.call(this.#address, operation, args);
      } catch (cause) {
        unanswered = translateStubError(cause);
        if (tries === maxTries || !isRetryable(cause)) throw unanswered;
        await scheduler.wait(backoffMs(Math.random(), tries, 50, 1000));
        continue;
      }
      if ("problem" in outcome) throw stillUnknown(fromProblem(outcome.problem), unanswered);
      return outcome.value as T;
    }
  }
}
