import { z } from "zod";
import { fromUtf8, NO_BYTES, utf8 } from "../../base/bytes.ts";
import { MillraceError } from "../../base/errors.ts";
import { memberText } from "../../base/json-text.ts";
import { wholeNumber } from "../../base/parameters.ts";
import {
  type Codec,
  type Delta,
  defineModel,
  defineRead,
  type View,
  type Write,
} from "../../coordinator/model.ts";
import { defineRoute, jsonResponse } from "../../coordinator/route.ts";
import { decodeBlock, encodeBlock } from "../../lsm/block.ts";
import { flushMemtable, sizeTiered } from "../../lsm/compaction.ts";
import { DELETE, type Entry, fromKey, keyAfter, PUT, toKey } from "../../lsm/entry.ts";
import { Memtable } from "../../lsm/memtable.ts";
import { scanSegment } from "../../lsm/segment-reader.ts";
import type { Segment } from "../../lsm/segment-writer.ts";
import { SortedView } from "../../lsm/sorted-view.ts";

const record = z
  .strictObject({
    key: z.string().min(1).max(1024),
    value: z.unknown().optional(),
    delete: z.literal(true).optional(),
  })
  .refine((one) => (one.value === undefined) !== (one.delete === undefined), {
    path: ["value"],
    error: "give a value, or delete",
  });

const show = ({ key, kind, value }: Entry, rest = ""): string =>
  `{"key":${JSON.stringify(fromKey(key))},${kind === PUT ? `"value":${fromUtf8(value)}` : '"delete":true'}${rest}}`;

const codec: Codec<z.output<typeof record>, Entry[]> = {
  encode: (records, texts) =>
    encodeBlock(
      records.map((one, at) => ({
        key: toKey(one.key),
        kind: one.delete ? DELETE : PUT,
        epoch: 0,
        value: one.delete ? NO_BYTES : utf8(memberText(texts[at] as string, "value") as string),
      })),
    ),
  decode: decodeBlock,
  export: (payload) => decodeBlock(payload).map((entry) => show(entry)),
};

class KvDelta implements Delta<Entry[], null> {
  readonly memtable = new Memtable();

  get sizeBytes(): number {
    return this.memtable.sizeBytes;
  }

  apply({ records, epoch }: Write<Entry[]>): void {
    for (const entry of records) this.memtable.add({ ...entry, epoch });
  }

  forkImage(): null {
    return null;
  }
}

const get = defineRead({
  query: { key: z.string() },
  async run(view: View<KvDelta>, { key }) {
    const entry = await new SortedView(view).get(toKey(key));
    return entry && { key, text: fromUtf8(entry.value), epoch: entry.epoch };
  },
  json: (found) =>
    found ? `{"key":${JSON.stringify(found.key)},"value":${found.text},"epoch":${found.epoch}}` : "null",
});

const scan = defineRead({
  query: { limit: wholeNumber(1, 10_000).default(1000), cursor: z.string().optional() },
  async run(view: View<KvDelta>, { limit, cursor }) {
    const entries: Entry[] = [];
    for await (const batch of new SortedView(view).scan({ start: cursor && keyAfter(atob(cursor)) })) {
      entries.push(...batch);
      if (entries.length > limit) break;
    }
    const page = entries.slice(0, limit).map((entry) => show(entry, `,"epoch":${entry.epoch}`));
    return `{"entries":[${page.join()}],"cursor":${entries.length > limit ? `"${btoa(entries[limit - 1]?.key ?? "")}"` : null}}`;
  },
  json: (text) => text,
});

export const kv = defineModel({
  name: "kv",
  record,
  codec,
  loadImage: async () => null,
  openDelta: () => new KvDelta(),
  flush: (delta, context) => flushMemtable(delta.memtable, context),
  async changes(files, snapshot) {
    const shown: string[] = [];
    for (const file of files) {
      for await (const batch of scanSegment(snapshot, file as Segment, {})) {
        for (const entry of batch) shown.push(show(entry, `,"epoch":${entry.epoch}`));
      }
    }
    return `{"entries":[${shown.join()}]}`;
  },
  compaction: sizeTiered(),
  reads: { get, scan },
  routes: [
    defineRoute({
      method: "GET",
      path: "/keys",
      scope: "read",
      summary: "A page of entries, in order of key",
      query: scan.query,
      handle: async ({ read, query }) => jsonResponse(await read("scan", query)),
    }),
    defineRoute({
      method: "GET",
      path: "/keys/:key+",
      scope: "read",
      summary: "A key's value",
      async handle({ read, params }) {
        const found = await read<{ text: string; epoch: number } | undefined>("get", params);
        if (!found) throw new MillraceError("not_found", `no key "${params.key}"`);
        return jsonResponse(found.text, { headers: { etag: `"${found.epoch}"` } });
      },
    }),
  ],
});
