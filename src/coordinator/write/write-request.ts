import type { JsonObject, Level, Receipt } from "../../base/api.ts";
import { MillraceError, type Outcome, unavailable } from "../../base/errors.ts";
import type { LoggedWrite } from "../../wal/group.ts";

export interface WriteRequest
  extends Pick<LoggedWrite, "type" | "payload" | "count" | "key" | "digest" | "upkeep"> {
  wait: Level;
  /** It shares its call with other writes, which must not wait while it reads R2. */
  joined?: boolean;
  /** For a write without a key that travels in another's call. */
  ticket?: Ticket;
  /** For the store, if this write creates it. */
  settings?: JsonObject | undefined;
  /** Names the isolate that sent it. */
  edge?: number;
  /** The memory that the request which sends it holds meanwhile. Default: as much as the payload. */
  senderBytes?: number;
}

/** One writer, at a point in its life. */
export interface Stamp {
  writer: string;
  /** How many tickets it had taken. */
  taken: number;
}

export interface Ticket extends Stamp {
  id: number;
  /** The first try got no answer. */
  again?: boolean;
}

/** What an edge learns from each answer. */
export interface Advice extends Stamp {
  relays: number;
}

export type Written = Receipt & JsonObject;

/** To a write that shared a call. Null: it was not applied, and must be sent by itself. */
export type Answer = Outcome<Written> | null;

export interface Accepted {
  epoch: number;
  count: number;
  duplicate: boolean;
  extra?: JsonObject;
}

/** The writer ended before it did what was asked. The next one can be asked the same. */
export class Restarted extends MillraceError {
  constructor(cause?: unknown) {
    super("unavailable", "the store is restarting from its WAL", {}, { cause });
  }
}

export class MustGoAlone extends MillraceError {
  constructor() {
    super("unavailable", "this write needs a call of its own");
  }
}

export function carrierLost(): MillraceError {
  return unavailable("the call that carried this write gave no answer, so its outcome is unknown");
}
