// Seeded properties of the engine's own parsers and decoders.
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { itemTexts, memberText, oneLine } from "../../src/base/json-text.ts";
import { Receipts } from "../../src/coordinator/write/receipts.ts";
import { parseQuery } from "../../src/http/query.ts";
import { decodeDocument, encodeDocument } from "../../src/manifest/format.ts";
import { encodeGroup, readGroups } from "../../src/wal/group.ts";
import { readState, StateRow } from "../../src/wal/local-storage.ts";
import { readOnly } from "../simulation/disk.ts";

const holds = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 200 });
const text = fc.string({
  unit: fc.oneof(
    fc.constantFrom(...'"\\{}[],:&=+% \n'),
    fc.string({ unit: "binary", minLength: 1, maxLength: 1 }),
  ),
});
const json = fc.jsonValue({ stringUnit: "binary" }).map((value) => JSON.parse(JSON.stringify(value)));
const space = fc.constantFrom("", " ", "\r\n\t");

/** Flips one bit, or cuts the end off. */
const damage = fc.tuple(fc.nat(), fc.integer({ min: -1, max: 7 })).map(([place, bit]) => (bytes) => {
  const at = place % bytes.length;
  return bit === -1 ? bytes.slice(0, at) : bytes.with(at, bytes[at] ^ (1 << bit));
});

function tableOf(rows = new Map()) {
  const deleteThrough = (through) => {
    for (const id of rows.keys()) if (id <= through) rows.delete(id);
  };
  return { rows, ...readOnly(rows), put: (id, bytes) => rows.set(id, bytes), deleteThrough };
}

describe("JSON text", () => {
  test("a member is found as it was written, and the last of a name counts", async () => {
    await holds(
      fc.array(fc.tuple(fc.oneof(text, fc.constant("a")), json), { minLength: 1 }),
      space,
      (members, gap) => {
        const written = members.map(([name, value]) => [name, JSON.stringify(value, null, gap)]);
        const object = `${gap}{${written.map(([name, value]) => gap + JSON.stringify(name) + gap + [":", value].join(gap) + gap)}}`;
        for (const [name, value] of new Map(written)) expect(memberText(object, name)).toBe(value);
        expect(memberText(object, `${written.map(([name]) => name).join("")}!`)).toBeUndefined();
        expect(JSON.parse(oneLine(object))).toEqual(JSON.parse(object));
      },
    );
  });

  test("an array is cut into its items as they were written", async () => {
    await holds(fc.array(fc.oneof(json, text)), space, (values, gap) => {
      const items = values.map((value) => JSON.stringify(value, null, gap));
      expect(itemTexts(`[${gap}${items.join(`${gap},${gap}`)}${gap}]`)).toEqual(items);
    });
  });
});

test("a query string gives what URLSearchParams put in it, or a clear error", async () => {
  const fields = { one: z.string().optional(), "many[]": z.array(z.string()).optional() };
  await holds(text, fc.array(text, { minLength: 1 }), (one, many) => {
    const search = new URLSearchParams([["one", one], ...many.map((value) => ["many[]", value])]);
    expect(parseQuery(fields, `https://a/?${search}`)).toEqual({ one, "many[]": many });
  });
  await holds(text, (raw) => {
    try {
      expect(Object.keys(fields)).toEqual(
        expect.arrayContaining(Object.keys(parseQuery(fields, `https://a/?one=${raw}`))),
      );
    } catch (error) {
      expect(error.code).toBe("invalid_request");
    }
  });
});

test("a manifest comes back whole, and any damage is named", async () => {
  await holds(json, damage, (state, harm) => {
    const bytes = encodeDocument({ state });
    expect(decodeDocument(bytes, "the key")).toEqual({ state });
    expect(() => decodeDocument(harm(bytes), "the key")).toThrow("the key is damaged");
  });
});

test("a state row comes back whole, and any damage is named", async () => {
  await holds(json, damage, (value, harm) => {
    const table = tableOf();
    new StateRow(table, {}).update({ value });
    expect(readState(table)).toEqual({ value });
    table.put(1, harm(table.rows.get(1)));
    expect(() => readState(table)).toThrow("state row is damaged");
  });
});

test("WAL groups come back whole, and any damage names its row", async () => {
  const write = fc.record({
    type: fc.constant("records"),
    epoch: fc.nat(),
    at: fc.nat(),
    count: fc.nat(),
    payload: fc.uint8Array(),
    key: text,
    resolved: json,
  });
  const entry = fc.oneof(write, fc.record({ type: fc.constant("skip"), epoch: fc.nat(), at: fc.nat() }));
  const groups = fc.array(fc.record({ entries: fc.array(entry), freeze: fc.boolean() }), { minLength: 1 });
  await holds(groups, fc.nat(), fc.nat(), damage, (written, start, pick, harm) => {
    const wal = tableOf(
      new Map(written.map((group, at) => [start + at + 1, ...encodeGroup(group, start + at)])),
    );
    expect([...readGroups(wal, start)]).toEqual(
      written.map((group, at) => ({ ...group, position: start + at + 1 })),
    );
    const id = start + 1 + (pick % written.length);
    wal.put(id, harm(wal.rows.get(id)));
    expect(() => [...readGroups(wal, start)]).toThrow(`WAL row ${id} is damaged`);
  });
});

test("a group of any size is cut into full rows, and comes back whole", async () => {
  const ROW_BYTES = 2 ** 20 - 10;
  const length = fc.oneof(
    fc.nat(300),
    fc.nat(400).map((less) => ROW_BYTES - less),
    fc.nat(3 * ROW_BYTES),
  );
  const property = fc.property(fc.array(length, { maxLength: 3 }), (lengths) => {
    const entries = lengths.map((bytes, epoch) => ({
      epoch,
      payload: Buffer.alloc(bytes, `${epoch}abcdef`),
    }));
    const rows = [...encodeGroup({ entries, freeze: false }, 0)];
    expect(rows.slice(0, -1).filter(({ length }) => length !== ROW_BYTES)).toEqual([]);
    const [group, ...more] = readGroups(tableOf(new Map(rows.map((row, at) => [at + 1, row]))), 0);
    expect([more, group.position]).toEqual([[], rows.length]);
    expect(group.entries.map(({ payload }, at) => entries[at].payload.equals(payload))).toEqual(
      lengths.map(() => true),
    );
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test("a receipt is found until it expires, across freezes and restarts, and any damage is named", async () => {
  const step = fc.oneof(
    fc.constantFrom("freeze", "restart"),
    fc.nat(40),
    fc.oneof(text, fc.constantFrom("a", "b")).map((key) => ({ key })),
  );
  await holds(fc.array(step, { size: "medium" }), damage, (steps, harm) => {
    const table = tableOf();
    const kept = new Map();
    let receipts = new Receipts(table);
    let now = 0;
    for (const [epoch, one] of [...steps, "restart"].entries()) {
      if (typeof one === "number") now += one;
      if (typeof one === "string") receipts.freeze(now);
      if (one === "restart") receipts = new Receipts(table);
      if (typeof one === "object" && !(kept.get(one.key)?.expiresAt > now)) {
        kept.set(one.key, { ...one, digest: "d", expiresAt: now + 100, epoch, count: 1 });
        receipts.add(kept.get(one.key));
      }
      for (const { key, expiresAt, epoch: first } of kept.values()) {
        expect(receipts.ofRetry({ key, digest: "d" }, now)?.epoch).toBe(expiresAt > now ? first : undefined);
      }
    }
    for (const [id, bytes] of [...table.rows].slice(0, 1)) {
      table.put(id, harm(bytes));
      expect(() => new Receipts(table).count(now)).toThrow(`receipts row ${id} is damaged`);
    }
  });
});
