import type { Address, Status, SubscribeOptions } from "../base/api.ts";
import { type Declared, declaredFor } from "../contract/declared.ts";
import type { Model } from "../contract/model.ts";
import type { StoreContext } from "../contract/store-context.ts";
import { StoreCoordinator } from "../coordinator/coordinator.ts";
import type { Position } from "../coordinator/subscribe/subscribers.ts";
import { Relay, type Relayed } from "../coordinator/write/relay.ts";
import type { WriteRequest } from "../coordinator/write/write-request.ts";
import type { StoreCompactor } from "../maintenance/compactor.ts";
import { Alarm } from "../wal/alarm.ts";
import type { LocalStorage } from "../wal/local-storage.ts";
import type { Counters, MillraceEnv } from "./isolate.ts";
import { readCosts } from "./read-costs.ts";
import { type Callable, mayRepeat, outcomeOf, Remote } from "./rpc.ts";
import { Sockets } from "./sockets.ts";
import { type Measured, StoreObject } from "./store-object.ts";

export interface Subscription extends SubscribeOptions {
  address: Address;
  expiresAt: number | null;
}

export interface CoordinatorOperations extends StoreCoordinator, Measured {
  /** Only for an object with a relay's name. */
  relay(requests: WriteRequest[]): Relayed;
}

export class CoordinatorObject extends StoreObject<StoreCoordinator> {
  readonly #sockets = new Sockets(this.ctx);
  #store: StoreCoordinator | undefined;
  #relay: Relay | undefined;
  readonly #stores: Declared;

  constructor(ctx: DurableObjectState, env: MillraceEnv, models: readonly Model[], stores: Declared) {
    super(ctx, env, models);
    this.#stores = stores;
  }

  override async call(address: Address, operation: string, args: unknown[]): ReturnType<Callable["call"]> {
    if (operation === "relay")
      return outcomeOf(address, () => this.#relayTo(address).write(args[0] as WriteRequest[]));
    const outcome = await super.call(address, operation, args);
    if (!("value" in outcome)) return outcome;
    if (operation === "status")
      return { value: { ...(outcome.value as Status), reads: readCosts(this.counters) } };
    return operation.startsWith("write") ? { value: outcome.value, advice: this.#store?.advice() } : outcome;
  }

  /** A socket cannot cross RPC, so a subscription comes as a request. */
  override async fetch(request: Request): Promise<Response> {
    const subscription: Subscription = JSON.parse(
      new URL(request.url).searchParams.get("subscription") ?? "",
    );
    const { address, deltas = false, expiresAt } = subscription;
    const outcome = await outcomeOf(address, async () => {
      const store = this.enter(address);
      const { messages, epoch } = await store.greet(subscription);
      const position: Position = { version: 1, address, epoch, deltas, unacknowledged: [], expiresAt };
      if (subscription.level === "durable") position.level = "durable";
      const client = this.#sockets.accept(position, messages);
      store.subscribed(position);
      return client;
    });
    return "value" in outcome
      ? new Response(null, { status: 101, webSocket: outcome.value })
      : Response.json(outcome);
  }

  override async webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    const before = this.#sockets.receive(socket, message);
    this.#store?.stayAwake();
    if (before?.window?.length) await (this.#store ?? this.enter(before.address)).acknowledged();
  }

  override webSocketClose(socket: WebSocket): void {
    this.#store?.stayAwake();
    if (socket.readyState !== WebSocket.CLOSED) socket.close(1000);
  }

  protected override enter(address: Address): StoreCoordinator {
    const store = super.enter(address);
    store.stayAwake();
    return store;
  }

  protected start(context: StoreContext & { local: LocalStorage }, address: Address): StoreCoordinator {
    const compactor = new Remote<StoreCompactor>(this.env, "MILLRACE_COMPACTOR", address);
    const alarm = new Alarm(context.local, context.runtime);
    const declared = declaredFor(this.#stores, address);
    // The id differs between deployments, and stays the same when the object's storage is lost.
    this.#store = new StoreCoordinator(
      { ...context, alarm, declared, owner: this.ctx.id.toString() },
      address,
      {
        subscribers: () => this.#sockets.all(),
        notifyCompactor: (notice) => compactor.call("notify", notice),
      },
    );
    return this.#store;
  }

  #relayTo(address: Address): Relay {
    this.#relay ??= new Relay(this.runtimeFor(address), {
      mayRepeat,
      writeAll: async (requests, calls) => {
        const coordinator = new Remote<StoreCoordinator>(this.env, "MILLRACE_COORDINATOR", address);
        const { value: answers, advice } = await coordinator.advised(false, "writeAll", requests, calls);
        return { answers, advice };
      },
    });
    return this.#relay;
  }

  protected override gauges(store: StoreCoordinator): Counters {
    return {
      relays: store.advice()?.relays ?? 0,
      subscribers: this.#sockets.all().length,
      flush_lag_seconds: store.flushLagMs() / 1000,
    };
  }

  /** A store that does not exist has no state, but its subscribers' tokens still end. */
  protected override addressWithoutState(): Address | undefined {
    return this.#sockets.all()[0]?.position.address;
  }
}
