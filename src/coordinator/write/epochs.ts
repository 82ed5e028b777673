// An epoch that a client has seen never names another write.
import { MillraceError, notFound } from "../../base/errors.ts";
import { inRanges, type Manifest } from "../../manifest/format.ts";
import type { LocalStorage } from "../../wal/local-storage.ts";
import { EPOCH_WINDOW, type State } from "../lifecycle/writer-state.ts";
import type { WriteBuffer } from "./buffer.ts";

const RESERVED_EPOCHS = 1000;

/** The epochs that a recovery skips, so that they can be given out before their writes are durable. */
export class Reservation {
  readonly #state: State;
  readonly #local: LocalStorage;
  #confirmed = 0;

  constructor(state: State, local: LocalStorage) {
    this.#state = state;
    this.#local = local;
  }

  covers(epoch: number): boolean {
    return epoch <= Math.min(this.#confirmed, this.#state.value.reservedEpoch);
  }

  /** Reserves a block beyond `epoch`, unless another write is already doing so. */
  async extend(epoch: number, flushedEpoch: number): Promise<void> {
    const state = this.#state;
    if (epoch <= state.value.reservedEpoch) return;
    const reservedEpoch = Math.min(epoch + RESERVED_EPOCHS, flushedEpoch + EPOCH_WINDOW);
    this.#confirmed = Math.min(this.#confirmed, state.value.reservedEpoch);
    state.update({ reservedEpoch });
    await this.#local.sync();
    if (state.value.reservedEpoch >= reservedEpoch) this.#confirmed = reservedEpoch;
  }
}

/** Throws unless `epoch` names a write that the store has. */
export function checkEpoch(epoch: number, { lost, forgottenEpoch }: Manifest, buffer: WriteBuffer): void {
  if (epoch > buffer.epoch) throw notFound(`no write has epoch ${epoch} yet`);
  if (inRanges(lost, epoch) || inRanges(buffer.lost, epoch)) {
    throw new MillraceError(
      "write_lost",
      `epoch ${epoch} names no stored write: a crash or a takeover took it`,
    );
  }
  if (epoch <= forgottenEpoch) {
    throw notFound(`epoch ${epoch} is too old for its fate to be known`);
  }
}
