import { fromUtf8 } from "../../base/bytes.ts";
import { inRanges, type Manifest } from "../../manifest/format.ts";
import { type LoggedWrite, readGroups } from "../../wal/group.ts";
import type { WriterContext } from "../writer-context.ts";
import type { State } from "./writer-state.ts";

export interface UnflushedWrite {
  epoch: number;
  /** JSON texts. */
  records?: string[];
  command?: string;
}

export interface UnflushedPage {
  writes: UnflushedWrite[];
  /** The WAL position to go on from; null at the end. */
  next: number | null;
  /** R2 did not answer, so it may hold the first of these writes after all. */
  isUnchecked?: true;
}

/** Each group's writes that `manifest` lacks. Its writer may be a successor, which skipped their epochs. */
function* unflushedGroups(
  context: WriterContext,
  state: State,
  manifest: Manifest | null,
  after: number,
): Generator<{ writes: LoggedWrite[]; position: number }> {
  const { attached } = state.value;
  if (attached === null) return;
  const isStored = (epoch: number): boolean =>
    manifest !== null &&
    manifest.forgottenEpoch < epoch &&
    epoch <= manifest.flushedEpoch &&
    !inRanges(manifest.lost, epoch);
  for (const { entries, position } of readGroups(context.local.wal, Math.max(after, attached.walPosition))) {
    yield {
      writes: entries.filter((entry) => "payload" in entry).filter(({ epoch }) => !isStored(epoch)),
      position,
    };
  }
}

export function unflushedEpochs(
  context: WriterContext,
  state: State,
  manifest: Manifest | null,
): { count: number; first: number; last: number } {
  const found = { count: 0, first: 0, last: 0 };
  for (const { writes } of unflushedGroups(context, state, manifest, 0)) {
    found.count += writes.length;
    found.first ||= writes[0]?.epoch ?? 0;
    found.last = writes.at(-1)?.epoch ?? found.last;
  }
  return found;
}

const PAGE_BYTES = 1 << 20;

export function unflushedPage(
  context: WriterContext,
  state: State,
  manifest: Manifest | null,
  after: number,
): UnflushedPage {
  const page: UnflushedPage = { writes: [], next: null };
  let bytes = 0;
  try {
    for (const { writes, position } of unflushedGroups(context, state, manifest, after)) {
      for (const { type, epoch, payload } of writes) {
        page.writes.push(
          type === "records"
            ? { epoch, records: context.model.codec.export(payload) }
            : { epoch, command: fromUtf8(payload) },
        );
        bytes += payload.length;
      }
      page.next = position;
      if (bytes >= PAGE_BYTES) return page;
    }
  } catch (error) {
    // What lies before a damaged row is handed over first. The next page meets the error again.
    if (page.next !== null) return page;
    throw error;
  }
  return { ...page, next: null };
}
