import type { Receipt } from "../../base/api.ts";
import { invalidRequest } from "../../base/errors.ts";
import type { VectorFilter } from "../../models/vector/index.ts";
import { stringify } from "../stringify.ts";
import { unlessAbsent } from "./kv-values.ts";
import type { VectorHit, VectorInput, VectorItem, VectorStore, VectorValues } from "./vector.ts";

/** The metadata field that holds a vector's namespace. */
const NAMESPACE = "__namespace";
const DEFAULT_TOP_K = 5;
const METADATA_LEVELS = [undefined, false, "none", true, "indexed", "all"];
/** A write takes 8 MiB, and Vectorize far more in one call. */
const WRITE_BYTES = 6 * 2 ** 20;
const WRITE_RECORDS = 5000;
/** The longest JSON number, and its comma. */
const NUMBER_BYTES = 25;

type Value = string | number | boolean | string[];
type Metadata = Record<string, Value | Record<string, Value>>;

interface Vector {
  id: string;
  values: number[] | Float32Array | Float64Array;
  namespace?: string;
  metadata?: Metadata;
}

interface QueryOptions {
  topK?: number;
  namespace?: string;
  returnValues?: boolean;
  returnMetadata?: boolean | "all" | "indexed" | "none";
  filter?: object;
}

interface Matches {
  count: number;
  matches: (Omit<Vector, "values"> & { score: number; values?: number[] })[];
}

/** The shape of Vectorize's binding, stated here so that the client needs none of Cloudflare's types. */
export interface VectorizeShape {
  describe(): Promise<{
    vectorCount: number;
    dimensions: number;
    processedUpToDatetime: number;
    processedUpToMutation: number;
  }>;
  query(vector: VectorValues, options?: QueryOptions): Promise<Matches>;
  queryById(id: string, options?: QueryOptions): Promise<Matches>;
  insert(vectors: Vector[]): Promise<{ mutationId: string }>;
  upsert(vectors: Vector[]): Promise<{ mutationId: string }>;
  deleteByIds(ids: string[]): Promise<{ mutationId: string }>;
  getByIds(ids: string[]): Promise<(Vector & { values: number[] })[]>;
}

function checkNamespace(namespace: unknown): string {
  if (typeof namespace === "string") return namespace;
  throw invalidRequest("a namespace must be a string");
}

function toInput({ id, values, namespace, metadata }: Vector): VectorInput {
  if (metadata && Object.hasOwn(metadata, NAMESPACE))
    throw invalidRequest(`the metadata field "${NAMESPACE}" of "${id}" is reserved for its namespace`);
  if (namespace === undefined || namespace === null) return { id, values, metadata };
  return { id, values, metadata: { ...metadata, [NAMESPACE]: checkNamespace(namespace) } };
}

function fromStored<T extends VectorHit | VectorItem>(
  { metadata: stored, ...rest }: T,
  withMetadata: boolean,
): Omit<T, "metadata"> & Pick<Vector, "namespace" | "metadata"> {
  const { [NAMESPACE]: namespace, ...metadata } = stored ?? {};
  const hasMetadata = stored !== undefined && (namespace === undefined || Object.keys(metadata).length > 0);
  return {
    ...rest,
    ...(typeof namespace === "string" && { namespace }),
    ...(withMetadata && hasMetadata && { metadata: metadata as Metadata }),
  };
}

/** Writes `items` in order, in as few writes as they fit in. */
async function inWrites<T>(
  items: readonly T[],
  bytesOf: (item: T) => number,
  write: (some: T[]) => Promise<Receipt>,
): Promise<{ mutationId: string }> {
  const batches: T[][] = [];
  let bytes = 0;
  for (const item of items) {
    const [last, size] = [batches.at(-1), bytesOf(item)];
    const fits = last !== undefined && last.length < WRITE_RECORDS && bytes + size <= WRITE_BYTES;
    if (fits) last.push(item);
    else batches.push([item]);
    bytes = size + (fits ? bytes : 0);
  }
  let epoch = 0;
  for (const batch of batches) ({ epoch } = await write(batch));
  return { mutationId: String(epoch) };
}

/** At most: a character is up to three bytes. */
const bytesOfText = (value: unknown): number => 3 * stringify(value ?? null).length + 64;
const bytesOfVector = ({ id, values, metadata }: VectorInput): number =>
  NUMBER_BYTES * (values?.length ?? 0) + bytesOfText({ id, metadata });

/**
 * A vector store in the shape of a Vectorize binding, for code that was written for one.
 *
 * @example
 * const index: Vectorize = vectorizeIndex(millrace.connect(env).vector("docs"));
 * const { matches } = await index.query(embedding, { topK: 3, returnMetadata: "all" });
 */
export function vectorizeIndex<Stored>(typed: VectorStore<Stored>): VectorizeShape {
  const store = typed as unknown as VectorStore;

  async function query(vector: VectorValues, options: QueryOptions = {}): Promise<Matches> {
    const { topK = DEFAULT_TOP_K, namespace, returnValues, returnMetadata, filter } = options;
    const level = METADATA_LEVELS.indexOf(returnMetadata ?? undefined);
    if (level === -1) throw invalidRequest('returnMetadata must be true, false, "none", "indexed" or "all"');
    const within =
      namespace === undefined || namespace === null ? {} : { [NAMESPACE]: checkNamespace(namespace) };
    const hits = await store.search(vector, {
      topK,
      returnValues,
      filter: { ...filter, ...within } as VectorFilter,
    });
    const withMetadata = level >= METADATA_LEVELS.indexOf(true);
    return { count: hits.length, matches: hits.map((hit) => fromStored(hit, withMetadata)) };
  }

  return {
    query,
    async queryById(id, options) {
      const found = await store.get(id);
      return found ? query(found.values, options) : { count: 0, matches: [] };
    },
    async describe() {
      const counted = await store.read("count").catch(unlessAbsent);
      return {
        vectorCount: Number(counted?.vectors ?? 0),
        dimensions: Number(counted?.dimensions ?? 0),
        processedUpToDatetime: Date.now(),
        processedUpToMutation: Number(counted?.epoch ?? 0),
      };
    },
    insert: async (vectors) => inWrites(vectors.map(toInput), bytesOfVector, (some) => store.insert(some)),
    upsert: async (vectors) => inWrites(vectors.map(toInput), bytesOfVector, (some) => store.upsert(some)),
    deleteByIds: async (ids) => inWrites(ids, bytesOfText, (some) => store.remove(some)),
    getByIds: async (ids) => (await store.getMany(ids)).map((item) => fromStored(item, true)),
  };
}
