import {
  CLOSE_CODES,
  type LiveEvent,
  type Status,
  type StoreEvent,
  type SubscribeOptions,
} from "../base/api.ts";
import { fenced, hasCode, MillraceError, notFound, unavailable } from "../base/errors.ts";
import { memberText } from "../base/json-text.ts";
import { type CallOptions, type Connection, unreachable } from "./connection.ts";
import { wholeEvent } from "./live.ts";

/** Past this the socket is dropped, and the rest is asked for again when the consumer gets there. */
const MAX_QUEUED = 1000;
const HEARTBEAT_MS = 20_000;

function closedBy(code: number, reason: string): MillraceError {
  if (code === CLOSE_CODES.deleted) return notFound(reason);
  if (code === CLOSE_CODES.fenced) return fenced(reason);
  return unavailable(`the subscription's socket closed with ${code} ${reason}`);
}

/** One socket's messages. It ends only by throwing. */
async function* messagesOf(socket: WebSocket, signal: AbortSignal | undefined): AsyncGenerator<string> {
  const queue: string[] = [];
  let ended: { error: unknown } | undefined;
  let heard = true;
  let wake = (): void => {};
  const end = (error: unknown): void => {
    if (ended) return;
    ended = { error };
    clearInterval(heartbeat);
    signal?.removeEventListener("abort", abort);
    if (socket.readyState <= WebSocket.OPEN) socket.close(1000);
    wake();
  };
  const abort = (): void => end(signal?.reason);
  const heartbeat = setInterval(() => {
    if (!heard) return end(closedBy(1006, "(no answer to a ping)"));
    heard = false;
    if (socket.readyState === WebSocket.OPEN) socket.send("ping");
  }, HEARTBEAT_MS);
  signal?.addEventListener("abort", abort);
  socket.addEventListener("close", ({ code, reason }) => end(closedBy(code, reason)));
  socket.addEventListener("error", () => end(closedBy(1006, "(the connection failed)")));
  socket.addEventListener("message", ({ data }) => {
    heard = true;
    if (data === "pong" || ended) return;
    if (queue.push(String(data)) === MAX_QUEUED) end(closedBy(1000, "(the consumer is behind)"));
    wake();
  });
  try {
    for (;;) {
      signal?.throwIfAborted();
      const message = queue.shift();
      if (message !== undefined) yield message;
      else if (ended) throw ended.error;
      else await new Promise<void>((resolve) => (wake = resolve));
    }
  } finally {
    end(undefined);
  }
}

function acknowledge(socket: WebSocket, epoch: number): void {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ type: "ack", epoch }));
}

/** A failed handshake shows no status, so a plain request asks whether another try can pass. */
async function checkAccess(
  connection: Connection,
  path: string,
  signal: AbortSignal | undefined,
): Promise<void> {
  try {
    const { state, reason = "" }: Status = JSON.parse(
      await connection.request("GET", path, { once: true, signal }),
    );
    if (state === "fenced") throw fenced(reason);
  } catch (error) {
    const absent = hasCode(error, "not_found") && /^the store/.test((error as Error).message);
    if (!absent && !hasCode(error, "unavailable")) throw error;
  }
}

/** A store's events, across as many sockets as it takes. Each socket starts with `hello`. */
export async function* subscribe(
  connection: Connection,
  path: string,
  options: SubscribeOptions & CallOptions,
): AsyncGenerator<StoreEvent | LiveEvent, never> {
  const { level, deltas, signal } = options;
  let { from, manifestId } = options;
  let backoff = connection.backoff();
  for (;;) {
    let greeted = false;
    try {
      signal?.throwIfAborted();
      const socket = await connection
        .socket(`${path}/subscribe`, { level, from, manifestId, deltas })
        .catch((cause: unknown) => {
          throw cause instanceof MillraceError ? cause : unreachable(path, cause);
        });
      for await (const text of messagesOf(socket, signal)) {
        let event: StoreEvent | LiveEvent | undefined = JSON.parse(text) as StoreEvent | LiveEvent;
        // Until it has had a message on a socket, workerd does not finish closing it before the object sleeps.
        if (!greeted) acknowledge(socket, 0);
        greeted = true;
        if (event.type === "write") event = await wholeEvent(connection, path, event, text, signal);
        if (event === undefined) throw unavailable("a large write could not be fetched in time");
        if (event.type !== "hello" || from === undefined) {
          from = "epochRange" in event ? event.epochRange[1] : (event.durable ?? event.flushed);
          manifestId = event.manifestId;
        }
        backoff = connection.backoff();
        const inline = event.type === "flush" && "delta" in event;
        if (event.type === "flush" && inline && connection.parse !== JSON.parse)
          event.delta = connection.parse(memberText(text, "delta") as string);
        yield event;
        if (inline || event.type === "write") acknowledge(socket, from);
      }
    } catch (error) {
      if (!greeted && hasCode(error, "unavailable")) await checkAccess(connection, path, signal);
      await backoff.after(error, signal);
    }
  }
}
