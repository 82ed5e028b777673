// Where each id's posting is. The value is a version (u8) and the posting's key.
import { bufferOf, NO_BYTES } from "../../base/bytes.ts";
import { corrupt } from "../../base/errors.ts";
import { MiB } from "../../base/limits.ts";
import { firstIndex } from "../../base/search.ts";
import { type Key, PUT } from "../../lsm/entry.ts";
import { runsOf } from "../../lsm/runs.ts";
import { getFromSegment } from "../../lsm/segment-reader.ts";
import type { Snapshot } from "../../manifest/snapshot.ts";
import { POSTING_KEY_BYTES } from "./keys.ts";

const VERSION = 1;
const FEW_KEYS = 16;

export function encodeLocation(posting: Key): Uint8Array {
  const value = new Uint8Array(1 + POSTING_KEY_BYTES);
  value[0] = VERSION;
  for (let at = 0; at < POSTING_KEY_BYTES; at++) value[1 + at] = posting.charCodeAt(at);
  return value;
}

export function decodeLocation(value: Uint8Array, object: string): Key {
  if (value[0] !== VERSION || value.length !== 1 + POSTING_KEY_BYTES)
    throw corrupt(object, `a vector's location is not of format version ${VERSION}`);
  return bufferOf(value).toString("latin1", 1);
}

/** Lookups in ascending order then share R2 calls, of which a request has only so many. */
function readingAhead(snapshot: Snapshot): Snapshot {
  let held = { name: "", offset: 0, bytes: NO_BYTES };
  return {
    ...snapshot,
    async read(file, { offset, length } = { offset: 0, length: file.bytes }) {
      if (
        file.name !== held.name ||
        offset < held.offset ||
        offset + length > held.offset + held.bytes.length
      ) {
        const ahead = Math.max(length, Math.min(MiB, file.bytes - offset));
        held = { name: file.name, offset, bytes: await snapshot.read(file, { offset, length: ahead }) };
      }
      // A copy, because the cache may keep it.
      return new Uint8Array(held.bytes.subarray(offset - held.offset, offset - held.offset + length));
    },
  };
}

/** The postings of those of the ascending location `keys` that the snapshot holds. */
export async function findPostings(snapshot: Snapshot, keys: readonly Key[]): Promise<Map<Key, Key>> {
  const source = keys.length > FEW_KEYS ? readingAhead(snapshot) : snapshot;
  const postings = new Map<Key, Key>();
  let wanted = keys;
  for (const { files } of runsOf(snapshot.files)) {
    const missed: Key[] = [];
    for (const key of wanted) {
      const file = files[firstIndex(files, ({ meta }) => meta.last >= key)];
      const entry = file && (await getFromSegment(source, file, key));
      if (!entry) missed.push(key);
      else if (entry.kind === PUT) postings.set(key, decodeLocation(entry.value, file.name));
    }
    wanted = missed;
  }
  return postings;
}
