import { type Codec, corrupt, fromKey, fromUtf8, keepShape, Page, Row } from "../../contract/index.ts";
import { KvEncoder } from "./encoder.ts";
import type { Checked } from "./record.ts";
import { parseSpecial, type Special, showSpecial } from "./special.ts";
import { decodeValue, PLAIN, show } from "./value.ts";
import { HEAD_BYTES, startWrite, WRITE_VERSION } from "./write-format.ts";

const damaged = (reason: string): Error => corrupt("a logged kv write", reason);

export class Batch {
  /** The records that are not plain, by their index, in order. */
  readonly special = new Map<number, Special>();
  readonly #page: Page;
  readonly #count: number;
  readonly #bodiesAt: number;

  constructor(payload: Uint8Array) {
    if (payload[0] !== WRITE_VERSION)
      throw damaged(`it has format version ${payload[0]}, and this release reads ${WRITE_VERSION}`);
    this.#page = new Page(payload);
    const { view } = this.#page;
    const count = payload.length < HEAD_BYTES ? 0 : view.getUint32(1, true);
    let bodiesAt = HEAD_BYTES + 6 * count;
    if (bodiesAt > payload.length) throw damaged("it is cut short");
    let bodyBytes = 0;
    for (let index = 0; index < count; index++) {
      bodiesAt += view.getUint16(HEAD_BYTES + 2 * index, true);
      bodyBytes += view.getUint32(HEAD_BYTES + 2 * count + 4 * index, true);
    }
    if (bodiesAt + bodyBytes !== payload.length) throw damaged("its lengths do not add up");
    this.#count = count;
    this.#bodiesAt = bodiesAt;
    this.each((row, index) => {
      if (payload[row.valueAt] !== PLAIN)
        this.special.set(index, parseSpecial(fromUtf8(row.entry("").value)));
    });
  }

  /** Gives each record's key and body, as a put of epoch 0. */
  each(use: (row: Row, index: number) => void): void {
    const count = this.#count;
    const { view } = this.#page;
    const row = new Row();
    row.pointAtKey(this.#page, HEAD_BYTES + 6 * count, 0);
    row.valueAt = this.#bodiesAt;
    for (let index = 0; index < count; index++) {
      row.keyAt += row.keyLength;
      row.valueAt += row.valueLength;
      row.keyLength = view.getUint16(HEAD_BYTES + 2 * index, true);
      row.valueLength = view.getUint32(HEAD_BYTES + 2 * count + 4 * index, true);
      use(row, index);
    }
  }
}

keepShape(new Batch(startWrite(0, 0, 0).page.bytes));

export const codec: Codec<Checked, Batch> = {
  encode(records, texts) {
    const encoder = new KvEncoder();
    for (let index = 0; index < records.length; index++)
      encoder.add(records[index] as Checked, texts[index] as string);
    return encoder.finish();
  },
  encoder: () => new KvEncoder(),
  decode: (payload) => new Batch(payload),
  export(payload) {
    const batch = new Batch(payload);
    const texts: string[] = [];
    batch.each((row, index) => {
      const record = batch.special.get(index);
      if (record === undefined) texts.push(show(fromKey(row.key()), decodeValue(row.entry())));
      else if (!record.check) texts.push(showSpecial(record));
    });
    return texts;
  },
};
