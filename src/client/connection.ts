import {
  type Address,
  BINDING_ORIGIN,
  type Receipt,
  STORE_NAME,
  SUBPROTOCOL,
  type WriteOptions,
} from "../base/api.ts";
import {
  fromProblem,
  invalidRequest,
  MillraceError,
  messageOf,
  type Outcome,
  platformRefusal,
  stillUnknown,
  unavailable,
  unwrap,
} from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { Backoff } from "./retry.ts";

/** Longer than any wait that the server allows. */
const ANSWER_MS = LIMITS.waitMs + 30_000;

/** A service binding to the `Service` entrypoint of a Millrace Worker. */
export interface MillraceService {
  fetch(request: Request): Promise<Response>;
  write(address: Address, texts: string[], options: WriteOptions): Promise<Outcome<Receipt>>;
}

interface CommonOptions {
  /** How long to go on retrying a call. Keep it below the stores' `idempotencyWindowSeconds`. Default: 60 s. */
  retryForMs?: number;
  /** Told of each failure that is going to be retried. */
  onRetry?(error: MillraceError): void;
  /** Stands in for `JSON.parse` on the results of reads and on deltas, for example to keep large integers. */
  parse?(text: string): unknown;
}

interface HttpOptions extends CommonOptions {
  /** Where the API is mounted, without `/v1`. */
  url: string;
  /** A function is asked before each request, so it can renew a token. */
  token?: string | (() => string | Promise<string>);
  fetch?(request: Request): Promise<Response>;
}

export type ClientOptions = HttpOptions | (CommonOptions & { service: MillraceService });

export interface CallOptions {
  signal?: AbortSignal;
}

export interface ApiRequest extends CallOptions {
  query?: object;
  body?: string | Uint8Array;
  headers?: Record<string, string>;
  /** It must not run twice, so it is repeated only after a refusal. */
  once?: boolean;
}

export function pathOf({ model, store }: Address): string {
  // Checked here too, since a URL would resolve ".." before the server saw it.
  if (STORE_NAME.test(model) && STORE_NAME.test(store)) return `/v1/${model}/${store}`;
  throw invalidRequest(`"${model}/${store}" is not a model and a store name`);
}

async function errorOf(response: Response): Promise<MillraceError> {
  const { status, headers } = response;
  const text = await response.text();
  const after = headers.get("retry-after");
  const retryAfterMs =
    after === null
      ? undefined
      : /^\d+$/.test(after)
        ? Number(after) * 1000
        : Date.parse(after) - Date.now() || 0;
  if (headers.get("content-type") === "application/problem+json")
    return fromProblem({ retryAfterMs, ...JSON.parse(text) });
  const known = { 401: "unauthorized", 403: "forbidden", 413: "too_large", 429: "backpressure" } as const;
  const code = known[status as keyof typeof known] ?? (status >= 500 ? "unavailable" : "internal");
  return new MillraceError(code, `HTTP ${status}, not from Millrace: ${text.slice(0, 200)}`, {
    retryAfterMs,
  });
}

/** A catch-all route of some other Worker answers 200 too, and has stored nothing. */
export function receiptOf(text: string): Receipt {
  if (/^\s*\{[\s\S]*"epoch":\s*\d/.test(text)) return JSON.parse(text);
  throw new MillraceError(
    "internal",
    `the answer to a write is not from Millrace, so check the URL: ${text.slice(0, 200)}`,
  );
}

/** The way to a Millrace, by URL or by binding, with its retries. */
export class Connection {
  readonly parse: (text: string) => unknown;
  readonly #options: ClientOptions;
  readonly #base: string;

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#base = "service" in options ? BINDING_ORIGIN : new URL(options.url).href.replace(/\/+$/, "");
    this.parse = options.parse ?? JSON.parse;
  }

  backoff(): Backoff {
    return new Backoff(this.#options.retryForMs ?? 60_000, this.#options.onRetry);
  }

  /** The text of a successful answer. */
  async request(
    method: string,
    path: string,
    { query, body, headers, once, signal }: ApiRequest = {},
  ): Promise<string> {
    const url = this.#url(path, query);
    return this.#retrying(once, signal, async (attempt) => {
      const response = await this.#fetch(url, {
        method,
        body: body as RequestInit["body"],
        headers,
        signal: attempt,
      });
      if (response.ok) return response.text();
      throw await errorOf(response);
    });
  }

  /** The bytes of a successful answer, which must be `length` many. */
  bytes(path: string, query: object, length: number): Promise<Uint8Array> {
    return this.#retrying(false, undefined, async (signal) => {
      const response = await this.#fetch(this.#url(path, query), { signal });
      if (!response.ok) throw await errorOf(response);
      const bytes = new Uint8Array(await response.arrayBuffer());
      if (bytes.length !== length) throw new Error(`${bytes.length} of ${length} bytes came`);
      return bytes;
    });
  }

  /** Writes records, given as JSON texts of one line each, at most once. */
  async write(
    address: Address,
    texts: string[],
    options: WriteOptions & CallOptions,
    query?: object,
  ): Promise<Receipt> {
    const { wait, timeoutMs, signal, idempotencyKey = newKey() } = options;
    const own = this.#options;
    if ("service" in own) {
      return this.#retrying(false, signal, async () =>
        unwrap(await own.service.write(address, texts, { wait, timeoutMs, idempotencyKey })),
      );
    }
    const headers = { "content-type": "application/x-ndjson", "idempotency-key": idempotencyKey };
    const request = { query: { ...query, wait, timeoutMs }, body: texts.join("\n"), headers, signal };
    return receiptOf(await this.request("POST", `${pathOf(address)}/writes`, request));
  }

  /** A socket that may still be connecting. */
  async socket(path: string, query: object): Promise<WebSocket> {
    const url = this.#url(path, query);
    const options = this.#options;
    if (!("service" in options) && !options.fetch) {
      const token = await this.#token();
      const encoded = token && encodeURIComponent(token).replaceAll("(", "%28").replaceAll(")", "%29");
      return new WebSocket(
        url.replace(/^http/, "ws"),
        encoded ? [SUBPROTOCOL, `bearer.${encoded}`] : [SUBPROTOCOL],
      );
    }
    // In a Worker, a fetch can upgrade.
    const response: Response & { webSocket?: (WebSocket & { accept(): void }) | null } = await this.#fetch(
      url,
      { headers: { upgrade: "websocket" } },
    );
    if (!response.webSocket) throw await errorOf(response);
    response.webSocket.accept();
    return response.webSocket;
  }

  #url(path: string, query: object = {}): string {
    const given = Object.entries(query).filter(([, value]) => value !== undefined);
    const search = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)]));
    return `${this.#base}${path}${given.length > 0 ? `?${search}` : ""}`;
  }

  async #token(): Promise<string | undefined> {
    const token = "token" in this.#options ? this.#options.token : undefined;
    return typeof token === "function" ? token() : token;
  }

  async #fetch(url: string, init: RequestInit & { headers?: Record<string, string> }): Promise<Response> {
    const options = this.#options;
    const token = await this.#token();
    let request: Request;
    try {
      request = new Request(url, {
        ...init,
        headers: { ...init.headers, ...(token && { authorization: `Bearer ${token}` }) },
      });
    } catch {
      // The runtime's own message would quote the token.
      throw invalidRequest("the token or the idempotency key has a character that a header cannot hold");
    }
    return "service" in options ? options.service.fetch(request) : (options.fetch ?? fetch)(request);
  }

  async #retrying<T>(
    once: boolean | undefined,
    signal: AbortSignal | undefined,
    run: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const backoff = this.backoff();
    let uncertain: MillraceError | undefined;
    for (;;) {
      try {
        return await withDeadline(signal, run);
      } catch (cause) {
        signal?.throwIfAborted();
        const error =
          cause instanceof MillraceError ? cause : (platformRefusal(cause) ?? unreachable(this.#base, cause));
        if (once && error.code !== "backpressure") throw error;
        if (error.code === "unavailable") uncertain = error;
        await backoff
          .after(error, signal)
          .catch((last: unknown) => Promise.reject(stillUnknown(last, uncertain)));
      }
    }
  }
}

export function unreachable(place: string, cause: unknown): MillraceError {
  const reason = messageOf(Object(cause).cause ?? cause) || messageOf(cause);
  return unavailable(`no answer from ${place}: ${reason}`, {}, { cause });
}

/** Unlike `randomUUID`, it works on a page that is not served over HTTPS. */
export function newKey(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(36)).join("-");
}

/** Ends at the deadline or on `signal`, also where `run` cannot be cancelled, as with RPC. */
function withDeadline<T>(
  signal: AbortSignal | undefined,
  run: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  signal?.throwIfAborted();
  const attempt = new AbortController();
  const abort = (): void => attempt.abort(signal?.reason ?? new Error(`timed out after ${ANSWER_MS} ms`));
  const timer = setTimeout(abort, ANSWER_MS);
  signal?.addEventListener("abort", abort);
  return new Promise<T>((resolve, reject) => {
    attempt.signal.addEventListener("abort", () => reject(attempt.signal.reason));
    run(attempt.signal).then(resolve, reject);
  }).finally(() => {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  });
}
