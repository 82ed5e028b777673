// A backup is a line that names the format, and then frames: the snapshot's description as JSON, and each of its
// files in the description's order. A frame is its length in six bytes, its content, and the content's SHA-256.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import type { FileHandle } from "node:fs/promises";
import { invalidRequest, MillraceError } from "../base/errors.ts";
import type { Copy } from "../manifest/copy.ts";

const VERSION = 1;
const FIRST_LINE = /^millrace backup (\d{1,6})\n/;
const LENGTH_BYTES = 6;
const DIGEST_BYTES = 32;
/** More than any file of a store, which is made in a Worker's memory. */
const MAX_FRAME_BYTES = 128 * 2 ** 20;

export const sha256 = (bytes: Uint8Array): Buffer => createHash("sha256").update(bytes).digest();

/** A very small file lies in the description itself. */
export const framedFiles = ({ files }: Copy): Copy["files"] =>
  files.filter(({ content }) => content === undefined);

export async function startBackup(file: FileHandle, description: string): Promise<void> {
  await file.writeFile(`millrace backup ${VERSION}\n`);
  await appendFrame(file, Buffer.from(description));
}

export async function appendFrame(file: FileHandle, content: Uint8Array): Promise<void> {
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUIntLE(content.length, 0, LENGTH_BYTES);
  for (const part of [length, content, sha256(content)]) await file.writeFile(part);
}

function damaged(reason: string): MillraceError {
  return new MillraceError("corrupt", `the backup is damaged: ${reason}`);
}

async function bytesAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  if (bytesRead < length) throw damaged("it is cut short");
  return buffer;
}

export async function readFrame(file: FileHandle, offset: number): Promise<{ content: Buffer; end: number }> {
  const length = (await bytesAt(file, offset, LENGTH_BYTES)).readUIntLE(0, LENGTH_BYTES);
  if (length > MAX_FRAME_BYTES) throw damaged(`the length at byte ${offset} is wrong`);
  const bytes = await bytesAt(file, offset + LENGTH_BYTES, length + DIGEST_BYTES);
  const content = bytes.subarray(0, length);
  if (!sha256(content).equals(bytes.subarray(length)))
    throw damaged(`the checksum of the part at byte ${offset} does not match`);
  return { content, end: offset + LENGTH_BYTES + bytes.length };
}

/** Checks all of it. `offsets` has each file's frame, by name. */
export async function openBackup(file: FileHandle): Promise<{ copy: Copy; offsets: Map<string, number> }> {
  const { buffer } = await file.read(Buffer.alloc(32), 0, 32, 0);
  const [line, version] = FIRST_LINE.exec(buffer.toString("latin1")) ?? [];
  if (line === undefined) throw invalidRequest("this is no backup; `millrace write` loads an export");
  if (version !== String(VERSION))
    throw invalidRequest(`the backup has version ${version}, and this release reads ${VERSION}`);
  let { content, end } = await readFrame(file, line.length);
  const copy: Copy = JSON.parse(content.toString());
  const offsets = new Map<string, number>();
  for (const { name, bytes } of framedFiles(copy)) {
    offsets.set(name, end);
    ({ content, end } = await readFrame(file, end));
    if (content.length !== bytes) throw damaged(`${name} is not of its stated length`);
  }
  if (end !== (await file.stat()).size) throw damaged("it goes on after its end");
  return { copy, offsets };
}
