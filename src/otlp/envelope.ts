// A request of any signal is a list of resources, each with scopes, each with records.
import { invalidRequest, MillraceError } from "../base/errors.ts";
import { attempt, Fault, type Field, fields, type Message } from "./message.ts";

export const MAX_RECORDS = 200_000;
export const RESOURCE = fields({ resource: 1, attributes: 1 });
export const SCOPE = fields({ scope: 1, name: 1, version: 2, attributes: 3 });

export interface Signal {
  /** The end of its path. */
  name: string;
  resources: Field;
  scopes: Field;
  records: Field;
  /** The member of a partial success that counts. */
  rejected: string;
}

export const TRACES: Signal = {
  name: "traces",
  resources: fields({ resourceSpans: 1 }).resourceSpans,
  scopes: fields({ scopeSpans: 2 }).scopeSpans,
  records: fields({ spans: 2 }).spans,
  rejected: "rejectedSpans",
};

export const LOGS: Signal = {
  name: "logs",
  resources: fields({ resourceLogs: 1 }).resourceLogs,
  scopes: fields({ scopeLogs: 2 }).scopeLogs,
  records: fields({ logRecords: 2 }).logRecords,
  rejected: "rejectedLogRecords",
};

export const METRICS: Signal = {
  name: "metrics",
  resources: fields({ resourceMetrics: 1 }).resourceMetrics,
  scopes: fields({ scopeMetrics: 2 }).scopeMetrics,
  records: fields({ metrics: 2 }).metrics,
  rejected: "rejectedDataPoints",
};

/** A record, with the two messages around it. Neighbours have the very same ones. */
export interface Enveloped {
  ofResource: Message;
  ofScope: Message;
  record: Message;
}

export function unreadable(signal: Signal, { reason }: Fault): MillraceError {
  return invalidRequest(`the body is not a request of OTLP ${signal.name}: ${reason}`);
}

/** A fault in the lists themselves hides how many records there are, and so refuses the request. */
export function* recordsOf(request: Message, signal: Signal): Iterable<Enveloped> {
  let count = 0;
  try {
    for (const ofResource of request.messages(signal.resources)) {
      for (const ofScope of ofResource.messages(signal.scopes)) {
        for (const record of ofScope.messages(signal.records)) {
          if (++count > MAX_RECORDS)
            throw new MillraceError(
              "too_large",
              `a request holds at most ${MAX_RECORDS} records; send fewer at once`,
            );
          yield { ofResource, ofScope, record };
        }
      }
    }
  } catch (error) {
    throw error instanceof Fault ? unreadable(signal, error) : error;
  }
}

/** `read`, run once for each run of records that share a message. Its Fault is thrown for each of them. */
export function shared<T>(noun: string, read: (message: Message) => T): (message: Message) => T {
  let last: { message: Message; value: T | Fault } | undefined;
  return (message) => {
    if (last?.message !== message) last = { message, value: attempt(() => read(message)) };
    if (last.value instanceof Fault) throw new Fault(`in its ${noun}, ${last.value.reason}`);
    return last.value;
  };
}
