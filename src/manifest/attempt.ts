import type { Json } from "../base/api.ts";
import { bufferOf } from "../base/bytes.ts";
import { assert, unavailable } from "../base/errors.ts";
import { KiB } from "../base/limits.ts";
import type { Identity } from "./committer.ts";
import { bytesOf, type FileRef, type Manifest } from "./format.ts";
import type { ManifestStore } from "./manifest-store.ts";

export const DATA_FOLDER = "data/";
/** Each commit writes all of them again, and each cold read fetches them. */
export const MAX_EMBEDDED_BYTES = 32 * KiB;

export interface UploadOptions {
  /** Without the dot. */
  extension: string;
  /** A folder below `data/`, such as a partition. */
  folder?: string;
}

/** Where a flush or a compaction step puts its files. */
export interface Uploader {
  upload<Meta>(bytes: Uint8Array, meta: Meta, options: UploadOptions): Promise<FileRef<Meta>>;
}

/** What a flush or a compaction step changes. All of it commits in one manifest. */
export interface Edit {
  /** Files from this step's `upload`. */
  add?: FileRef[];
  /** Present files with new `meta`. */
  update?: FileRef[];
  remove?: FileRef[];
  /** The model's state from now on. Only a flush may set it. */
  state?: Json;
}

/** One try at a flush or a compaction step. Its files' names say who made them, so orphans can be proven. */
export class Attempt implements Uploader {
  readonly number: number;
  readonly #store: ManifestStore;
  readonly #stem: string;
  /** By name, with the content of those that the manifest is to hold. */
  readonly #uploaded = new Map<string, string | undefined>();
  #roomBytes: number;
  #files = 0;

  constructor(
    store: ManifestStore,
    { storeId, files }: Manifest,
    { role, fencingNumber, instance }: Identity,
    number: number,
  ) {
    this.number = number;
    this.#store = store;
    this.#roomBytes = MAX_EMBEDDED_BYTES - bytesOf(files.filter(({ content }) => content !== undefined));
    this.#stem = `${storeId}-${role[0]}${fencingNumber}-${instance}-${number}`;
  }

  /** A file of up to `embedBytes` goes into the manifest while that has room, which saves a put. */
  readonly upload = async <Meta>(
    bytes: Uint8Array,
    meta: Meta,
    options: UploadOptions,
    embedBytes = 0,
  ): Promise<FileRef<Meta>> => {
    const folder = options.folder ? `${options.folder}/` : "";
    const name = `${DATA_FOLDER}${folder}${this.#stem}-${++this.#files}.${options.extension}`;
    if (embedBytes > 0 && bytes.length <= Math.min(embedBytes, this.#roomBytes)) {
      const content = bufferOf(bytes).toString("base64");
      this.#roomBytes -= bytes.length;
      this.#uploaded.set(name, content);
      return { name, bytes: bytes.length, meta, content };
    }
    await this.#store.objects.put(this.#store.prefix + name, bytes);
    this.#uploaded.set(name, undefined);
    return { name, bytes: bytes.length, meta };
  };

  /** The files of `manifest` after `edit`. */
  filesAfter(manifest: Manifest, { add = [], update = [], remove = [] }: Edit): FileRef[] {
    const files = new Map(manifest.files.map((file) => [file.name, file]));
    for (const { name } of [...update, ...remove]) {
      if (!files.has(name)) throw unavailable(`another commit dropped ${name} first`);
    }
    for (const { name } of add)
      assert(this.#uploaded.has(name), `${name} was uploaded by the step that adds it`);
    for (const { name, bytes, meta } of [...update, ...add]) {
      const content = this.#uploaded.get(name) ?? files.get(name)?.content;
      files.set(name, content === undefined ? { name, bytes, meta } : { name, bytes, meta, content });
    }
    for (const { name } of remove) files.delete(name);
    return [...files.values()];
  }
}

const NAME = /\/(\d+)-([wc])(\d+)-([0-9a-f]+)-(\d+)-\d+\.[^/]+$/;

/** Who may still add the file `name` to a manifest after `manifest`. Null is a proof that nobody can. */
export function pendingAuthor(name: string, manifest: Manifest): "writer" | "compactor" | "unknown" | null {
  const [, storeId, initial, fencingNumber, instance, attempt] = NAME.exec(name) ?? [];
  if (storeId === undefined || Number(storeId) > manifest.storeId) return "unknown";
  if (Number(storeId) < manifest.storeId) return null;
  const role = initial === "w" ? "writer" : "compactor";
  const lead = Number(fencingNumber) - manifest[`${role}Epoch`];
  const author = manifest[role];
  return lead > 0 || (lead === 0 && instance === author.instance && Number(attempt) > author.settled)
    ? role
    : null;
}
