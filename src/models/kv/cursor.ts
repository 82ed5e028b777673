import { bufferOf, fromBase64, type Key, MillraceError, seal, unseal } from "../../contract/index.ts";
import { FIRST_STORE } from "./version.ts";

/** A cursor of a name's first store, as the first release gave them, and one that names its store. */
const FIRST = { version: 1, keyAt: 7 };
const LATER = { version: 2, keyAt: 13 };

/** A place in a scan. It can only ever be a place in the store that it is sent to. */
export interface Cursor {
  /** The last key that the page before looked at. */
  key: Key;
  reverse: boolean;
  /** The snapshot that the scan reads; 0 for a live one. */
  manifestId: number;
  storeId: number;
}

export function encodeCursor({ key, reverse, manifestId, storeId }: Cursor): string {
  const { version, keyAt } = storeId === FIRST_STORE ? FIRST : LATER;
  const body = bufferOf(new Uint8Array(keyAt + key.length));
  body.writeUIntLE(manifestId, 0, 6);
  body.writeUInt8(Number(reverse), 6);
  if (version === LATER.version) body.writeUIntLE(storeId, FIRST.keyAt, 6);
  body.write(key, keyAt, "latin1");
  return bufferOf(seal(version, [body])).toString("base64url");
}

export function badCursor(reason: string, cause?: unknown): MillraceError {
  return new MillraceError(
    "invalid_request",
    `parameter "cursor": ${reason}`,
    { field: "cursor" },
    { cause },
  );
}

export function decodeCursor(text: string): Cursor {
  try {
    const sealed = fromBase64(text);
    const { version, keyAt } = sealed[0] === FIRST.version ? FIRST : LATER;
    const body = bufferOf(unseal(version, sealed, "the cursor"));
    return {
      key: body.toString("latin1", keyAt),
      reverse: body.readUInt8(6) === 1,
      manifestId: body.readUIntLE(0, 6),
      storeId: version === FIRST.version ? FIRST_STORE : body.readUIntLE(FIRST.keyAt, 6),
    };
  } catch (cause) {
    throw badCursor("is not one that a scan gave out", cause);
  }
}
