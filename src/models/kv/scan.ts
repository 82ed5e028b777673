import {
  defineRead,
  type Entry,
  type FieldsOutput,
  flag,
  foldVersions,
  fromKey,
  type JsonText,
  type Key,
  type KeyRange,
  keyAfter,
  MiB,
  MillraceError,
  prefixRange,
  SortedView,
  schemas,
  toKey,
  utf8Length,
  type View,
  wholeNumber,
} from "../../contract/index.ts";
import { badCursor, decodeCursor, encodeCursor } from "./cursor.ts";
import type { KvDelta } from "./delta.ts";
import { BYTES_PER_CHARACTER, mergeOf, SHOW_FIELDS, showAsAsked } from "./get.ts";
import { keyText } from "./record.ts";
import type { KvPage, KvRecord } from "./types.ts";
import { decodeValue, show } from "./value.ts";

const PAGE_BYTES = 2 * MiB;
/** What a page may look through, live or dead, where each version counts for more than its bytes. */
const WORK_BYTES = 16 * MiB;
const VERSION_WORK_BYTES = 128;
const PAUSE_BYTES = 2 * MiB;

const PAGE_FIELDS = {
  limit: wholeNumber(1, 10_000).default(1000).describe("The most entries in the page"),
  cursor: schemas.text(2000).nullable().optional().describe("From the page before"),
};

const SCAN_FIELDS = {
  prefix: keyText.optional(),
  start: keyText.optional().describe("The least key"),
  end: keyText.optional().describe("Keys lie below this one"),
  reverse: flag.default(false),
  ...SHOW_FIELDS,
  ...PAGE_FIELDS,
};

type PageQuery = Partial<FieldsOutput<typeof SCAN_FIELDS>> & { limit: number };

function rangeOfPage(
  { prefix = "", start = "", end, reverse = false, cursor }: PageQuery,
  storeId: number,
): KeyRange {
  const ofPrefix = prefixRange(toKey(prefix));
  const starts = [ofPrefix.start, toKey(start)];
  const ends = [ofPrefix.end, end ? toKey(end) : undefined];
  if (cursor) {
    const place = decodeCursor(cursor);
    if (place.storeId !== storeId)
      throw new MillraceError(
        "snapshot_expired",
        "the cursor is from a store that has been deleted; start the scan again",
        { field: "cursor" },
      );
    if (place.reverse !== reverse) throw badCursor("is from a scan in the other direction");
    if (reverse) ends.push(place.key);
    else starts.push(keyAfter(place.key));
  }
  // A sort puts undefined last.
  return { start: starts.sort().at(-1), end: ends.sort()[0], reverse };
}

/** The JSON of a page's items, and of its cursor. */
async function readPage(
  view: View<KvDelta>,
  query: PageQuery,
  showItem: (entry: Entry) => string,
): Promise<{ items: string; cursor: string }> {
  const {
    memory,
    snapshot: { storeId },
  } = view;
  const range = rangeOfPage(query, storeId);
  const merge = mergeOf(view, range);
  const items: string[] = [];
  const ending = (last?: Key): { items: string; cursor: string } => {
    const manifestId = view.source === "live" ? 0 : view.snapshot.manifestId;
    const cursor = last && encodeCursor({ key: last, reverse: range.reverse ?? false, manifestId, storeId });
    return { items: `[${items.join()}]`, cursor: JSON.stringify(cursor ?? null) };
  };
  let lastShown: Key | undefined;
  let pageBytes = 0;
  let workBytes = 0;
  let pauseAt = PAUSE_BYTES;
  // One more than the page, to know whether it is the last.
  for await (const batch of new SortedView(view).scanVersions({
    ...range,
    expected: query.limit + 1,
    memory,
  })) {
    const paidBytes = pageBytes;
    for (const entry of foldVersions(batch, merge, true)) {
      if (items.length === query.limit || pageBytes >= PAGE_BYTES) return ending(lastShown);
      const item = showItem(entry);
      items.push(item);
      pageBytes += utf8Length(item);
      lastShown = entry.key;
    }
    for (const version of batch) workBytes += version.key.length + version.value.length + VERSION_WORK_BYTES;
    if (workBytes >= WORK_BYTES) return ending(batch.at(-1)?.key);
    await memory.reserve(BYTES_PER_CHARACTER * (pageBytes - paidBytes));
    if (workBytes < pauseAt) continue;
    pauseAt = workBytes + PAUSE_BYTES;
    await view.pause();
  }
  return ending();
}

function pin({ cursor }: Pick<PageQuery, "cursor">): number | undefined {
  return (cursor && decodeCursor(cursor).manifestId) || undefined;
}

export const scan = defineRead({
  query: SCAN_FIELDS,
  async run(view: View<KvDelta>, query): Promise<string> {
    const { items, cursor } = await readPage(view, query, showAsAsked(view, query));
    return `{"entries":${items},"cursor":${cursor},"epoch":${view.epoch}}`;
  },
  json: (text): JsonText<KvPage> => text,
  pin,
});

export const exportRecords = defineRead({
  query: PAGE_FIELDS,
  async run(view: View<KvDelta>, query): Promise<string> {
    const { items, cursor } = await readPage(view, query, (entry) =>
      show(fromKey(entry.key), decodeValue(entry)),
    );
    return `{"records":${items},"cursor":${cursor}}`;
  },
  json: (text): JsonText<{ records: KvRecord[]; cursor: string | null }> => text,
  pin,
});
