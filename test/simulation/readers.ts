// Promise 10: subscribers, which check every event against the ledger.
import assert from "node:assert/strict";
import { acknowledge } from "../../src/coordinator/subscribe/subscribers.ts";
import type { Deployment } from "./deployment.ts";
import type { Process } from "./process.ts";
import type { Setting } from "./simulate.ts";

export class Readers {
  #setting: Setting;

  constructor(setting: Setting) {
    this.#setting = setting;
  }

  /** `cache` is where the subscriber has got to, across its connections. */
  subscribe(deployment: Deployment, cache, level?: "durable") {
    const { world, model } = this.#setting;
    const { coordinator } = deployment;
    return coordinator.call(async ({ inside: store }, process) => {
      const { messages, epoch } = await store.greet({ from: cache.epoch, level });
      if (coordinator.process !== process) return;
      let sending: Promise<unknown> | undefined;
      const deltas = Boolean(model.changes);
      const subscriber = {
        position: { version: 1, epoch, level, deltas, unacknowledged: [], expiresAt: null },
        send: (text) => {
          const sender = coordinator.process ?? process;
          // A socket whose message is lost with its sender is broken.
          const broken = () => subscriber.close();
          sender.mourners.add(broken);
          sending = Promise.all([sending, sender.gate()])
            .then(() => {
              sender.mourners.delete(broken);
              if (!deployment.subscribers.has(subscriber)) return;
              const event = JSON.parse(text);
              this.#receive(cache, event, sender);
              if (("delta" in event || event.type === "write") && world.random.chance(0.8))
                world.after(5, () => acknowledge(subscriber, event.epochRange[1]));
              if (level && world.strikes("readerLeaves")) subscriber.close();
            })
            .catch((error) => world.fail(error));
        },
        close: () => {
          if (deployment.subscribers.delete(subscriber)) cache.connected = false;
        },
      };
      cache.connected = true;
      deployment.subscribers.add(subscriber);
      for (const message of messages) subscriber.send(JSON.stringify(message));
      store.subscribed(subscriber.position);
    });
  }

  #receive(cache, event, sender: Process) {
    if (event.type === "hello") cache.epoch ??= event.durable ?? event.flushed;
    if (event.type === "resync") [cache.epoch, cache.seen] = [event.flushed, undefined];
    if (!event.epochRange) return;
    const [after, through] = event.epochRange;
    assert.equal(after, cache.epoch, `promise 10: the ranges of ${event.type} events chain`);
    cache.epoch = through;
    if (event.type === "flush") this.#checkFlush(event);
    else this.#checkWrites(cache, event, sender);
  }

  #checkFlush({ epochRange: [after, through], manifestId, delta }) {
    const { world, ledger, driver } = this.#setting;
    assert.equal(
      ledger.manifests.get(manifestId)?.flushedEpoch,
      through,
      "promise 10: an event follows its commit",
    );
    if (delta === undefined) return;
    const [before, now] = [ledger.replay(ledger.history(after)), ledger.reference(ledger.history(through))];
    driver.checkDelta?.(before.state, now.state, delta, world.now);
  }

  #checkWrites(cache, { epochRange: [after, through], writes, records }, sender: Process) {
    const { ledger } = this.#setting;
    const { discarded } = ledger.held(sender);
    // A sender that is being replaced may speak of writes that an operator has just discarded.
    const unseen = discarded.filter(({ epoch, now }) =>
      writes.some((write) => write.epoch === epoch && write.at === now),
    );
    const durable = ledger.history(through, sender, unseen);
    assert.deepEqual(
      writes.map(({ epoch, at }) => [epoch, at]),
      durable.filter(({ epoch, id }) => epoch > after && id).map(({ epoch, now }) => [epoch, now]),
      "promise 10: a live event holds the durable writes of its range",
    );
    assert.equal(
      records.length,
      writes.reduce((sum, write) => sum + write.records, 0),
    );
    assert(
      cache.seen === undefined || [...durable, ...discarded].some(({ epoch }) => epoch === cache.seen),
      `promise 10: a reader goes on past epoch ${cache.seen}, which it saw and the store has lost`,
    );
    cache.seen = writes.at(-1)?.epoch ?? cache.seen;
  }
}
