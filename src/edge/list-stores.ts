import type { Address, StorePage } from "../base/api.ts";
import { invalidRequest, unavailable } from "../base/errors.ts";
import { translateR2Error } from "../storage/r2.ts";

const MAX_CALLS = 200;

export interface ListOptions {
  prefix: string;
  limit: number;
  /** The last store of the page before, as `model/store`. */
  cursor?: string;
}

/** The stores are the folders of the bucket, so no registry can disagree with it. */
export async function listStores(
  bucket: R2Bucket,
  models: readonly string[],
  options: ListOptions,
): Promise<StorePage> {
  const { prefix, limit, cursor: after } = options;
  const first = after === undefined ? 0 : models.indexOf(after.split("/")[0] ?? "");
  if (first === -1) throw invalidRequest("the cursor is not one that this route gave out");
  const stores: Address[] = [];
  let calls = 0;
  for (const model of models.slice(first)) {
    // "0" is the character after "/".
    const startAfter = after?.startsWith(`${model}/`) ? `${after}0` : undefined;
    let cursor: string | undefined;
    do {
      if (++calls > MAX_CALLS) throw unavailable(`R2 did not list the stores in ${MAX_CALLS} calls`);
      const page = await bucket
        .list({ prefix: `${model}/${prefix}`, delimiter: "/", ...(cursor ? { cursor } : { startAfter }) })
        .catch((cause: unknown) => Promise.reject(translateR2Error(cause, "list", model)));
      for (const folder of page.delimitedPrefixes) {
        const store = folder.slice(model.length + 1, -1);
        const last = stores.at(-1);
        if (last?.model === model && last.store === store) continue;
        if (last && stores.length === limit) return { stores, cursor: `${last.model}/${last.store}` };
        stores.push({ model, store });
      }
      cursor = page.truncated ? page.cursor : undefined;
    } while (cursor);
  }
  return { stores, cursor: null };
}
