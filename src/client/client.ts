import type { StorePage } from "../base/api.ts";
import type { BUILT_IN_MODELS } from "../models/index.ts";
import { type CallOptions, type ClientOptions, Connection } from "./connection.ts";
import { Store } from "./store.ts";
import type { ModelShape } from "./types.ts";

export type BuiltInModel = (typeof BUILT_IN_MODELS)[number];

type Named<M extends ModelShape, Name> = M extends unknown ? (Name extends M["name"] ? M : never) : never;

/**
 * A Millrace, by URL or by service binding. `M` is the type of its models.
 *
 * @example
 * const sessions = new Client({ url, token }).store("kv", "sessions");
 * const scores = new Client<typeof leaderboard>({ service: env.MILLRACE }).store("leaderboard", "daily");
 */
export class Client<M extends ModelShape = BuiltInModel> {
  readonly #connection: Connection;

  constructor(options: ClientOptions) {
    this.#connection = new Connection(options);
  }

  store<Name extends M["name"]>(model: Name, name: string): Store<Named<M, Name>> {
    return new Store(this.#connection, { model, store: name });
  }

  async stores({
    signal,
    ...query
  }: CallOptions & { prefix?: string; limit?: number; cursor?: string } = {}): Promise<StorePage> {
    return JSON.parse(await this.#connection.request("GET", "/v1/stores", { query, signal }));
  }
}
