// A stored value: a tag byte, the fields that the tag announces, and the body. docs/internals/kv.md has the layout.
import {
  bufferOf,
  corrupt,
  DELETE,
  type Entry,
  fromKey,
  fromUtf8,
  utf8,
  viewOf,
} from "../../contract/index.ts";

/** The high half of a tag. Alone, it is the tag of a JSON value that does not expire. */
export const PLAIN = 0x10;
const EXPIRES = 0x08;
const METADATA = 0x04;
const TYPE = 0x03;

export const JSON_TEXT = 0;
export const BYTES = 1;
/** What increments made. It stays a number however long it grows. */
export const SUM = 2;
export const INCREMENT = 3;

export interface Value {
  type: typeof JSON_TEXT | typeof BYTES | typeof SUM | typeof INCREMENT;
  body: Uint8Array;
  expiresAt?: number;
  /** JSON text. */
  metadata?: string;
  /** Of BYTES. */
  contentType?: string;
  /** Of an INCREMENT: the time of its first term, which decides whether the value beneath had expired. */
  at?: number;
}

export function encodeValue({
  type,
  body,
  expiresAt,
  metadata,
  contentType = "",
  at = 0,
}: Value): Uint8Array {
  const noted = metadata === undefined ? undefined : utf8(metadata);
  const metadataAt = expiresAt === undefined ? 1 : 9;
  const fieldAt = metadataAt + (noted ? 2 + noted.length : 0);
  const bodyAt = fieldAt + (type === BYTES ? 1 + contentType.length : type === INCREMENT ? 8 : 0);
  const bytes = new Uint8Array(bodyAt + body.length);
  bytes[0] = PLAIN | type | (expiresAt === undefined ? 0 : EXPIRES) | (noted ? METADATA : 0);
  if (expiresAt !== undefined) viewOf(bytes).setFloat64(1, expiresAt, true);
  if (noted) {
    viewOf(bytes).setUint16(metadataAt, noted.length, true);
    bytes.set(noted, metadataAt + 2);
  }
  if (type === INCREMENT) viewOf(bytes).setFloat64(fieldAt, at, true);
  if (type === BYTES) bytes[fieldAt] = bufferOf(bytes).write(contentType, fieldAt + 1, "latin1");
  bytes.set(body, bodyAt);
  return bytes;
}

function damaged(key: string, reason: string): Error {
  return corrupt(`the value of the key ${JSON.stringify(fromKey(key))}`, reason);
}

/** The body shares the entry's memory. */
export function decodeValue({ key, value: bytes }: Pick<Entry, "key" | "value">): Value {
  const tag = bytes[0] ?? 0;
  const type = (tag & TYPE) as Value["type"];
  if ((tag & ~(EXPIRES | METADATA | TYPE)) !== PLAIN)
    throw damaged(key, `it has the tag ${tag}, which this release does not read`);
  const metadataAt = tag & EXPIRES ? 9 : 1;
  const metadataBytes =
    tag & METADATA ? 2 + (bytes[metadataAt] ?? 0) + 256 * (bytes[metadataAt + 1] ?? 0) : 0;
  const fieldAt = metadataAt + metadataBytes;
  const bodyAt = fieldAt + (type === BYTES ? 1 + (bytes[fieldAt] ?? 0) : type === INCREMENT ? 8 : 0);
  if (bodyAt > bytes.length) throw damaged(key, "it is cut short");
  const value: Value = { type, body: bytes.subarray(bodyAt) };
  if (tag & EXPIRES) value.expiresAt = viewOf(bytes).getFloat64(1, true);
  if (tag & METADATA) value.metadata = fromUtf8(bytes.subarray(metadataAt + 2, fieldAt));
  if (type === INCREMENT) value.at = viewOf(bytes).getFloat64(fieldAt, true);
  if (type === BYTES) value.contentType = fromUtf8(bytes.subarray(fieldAt + 1, bodyAt));
  return value;
}

/** When a version stops being the key's value. */
export function endOf(entry: Entry): number {
  if (entry.kind === DELETE) return -Infinity;
  return (entry.value[0] === PLAIN ? undefined : decodeValue(entry).expiresAt) ?? Infinity;
}

export function isNumber({ type, body }: Value): boolean {
  const first = body[0] ?? 0;
  return type !== BYTES && (first === 0x2d || (first >= 0x30 && first <= 0x39));
}

function showContent({ body, contentType }: Value): string {
  if (contentType === undefined) return `,"value":${fromUtf8(body)}`;
  return `,"bytes":"${bufferOf(body).toString("base64")}","contentType":${JSON.stringify(contentType)}`;
}

const member = (name: string, text: string | number | undefined): string =>
  text === undefined ? "" : `,"${name}":${text}`;

/** A key and its value as the JSON of a record, or, with an epoch, of an entry. */
export function show(
  key: string,
  value: Value,
  { epoch, version }: { epoch?: number; version?: string } = {},
  withValue = true,
): string {
  const content = (withValue ? showContent(value) : "") + member("metadata", value.metadata);
  const written = member("epoch", epoch) + member("version", version && `"${version}"`);
  return `{"key":${JSON.stringify(key)}${content}${written}${member("expiresAt", value.expiresAt)}}`;
}

export function showEntry(entry: Entry, version?: string, withValue?: boolean): string {
  const { epoch } = entry;
  const key = fromKey(entry.key);
  return entry.kind === DELETE
    ? JSON.stringify({ key, delete: true, epoch })
    : show(key, decodeValue(entry), { epoch, version }, withValue);
}
