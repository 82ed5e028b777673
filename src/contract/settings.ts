import type { JsonObject } from "../base/api.ts";
import { invalidRequest } from "../base/errors.ts";
import { type Fields, parseFields } from "../base/fields.ts";
import { KiB, MiB } from "../base/limits.ts";
import { integer } from "../base/schema.ts";
import type { Model } from "./model.ts";

const DAY_SECONDS = 86_400;
const SLOWEST_PACE_MS = 60_000;

export const MAX_RELAYS = 32;

const ENGINE_FIELDS = {
  flushIntervalMs: integer(1, DAY_SECONDS * 1000).default(1000),
  maxFlushIntervalMs: integer(1, DAY_SECONDS * 1000).optional(),
  embedBytes: integer(0, 16 * KiB).default(4 * KiB),
  flushBytes: integer(1, 16 * MiB).default(8 * MiB),
  maxBufferBytes: integer(KiB, 32 * MiB).default(32 * MiB),
  groupWrites: integer(1, 10_000).default(100),
  groupBytes: integer(1, 8 * MiB).default(1000 * KiB),
  groupDelayMs: integer(1, 1000).default(10),
  idempotencyWindowSeconds: integer(1, DAY_SECONDS).default(600),
  maxIdempotencyKeys: integer(1, 2_000_000).default(1_000_000),
  collectGraceSeconds: integer(0, 7 * DAY_SECONDS).default(900),
  relays: integer(0, MAX_RELAYS).optional(),
};

type Unset = "relays" | "maxFlushIntervalMs";

export type EngineSettings = Record<Exclude<keyof typeof ENGINE_FIELDS, Unset>, number> & {
  [Name in Unset]?: number;
};

/** The engine's settings and the model's, in one flat object. */
export type Settings = EngineSettings & JsonObject;

export function settingsFields(model: Model): Fields {
  return { ...ENGINE_FIELDS, ...model.settings };
}

/** `current` with `change` laid over it. Null puts a setting back to its default. */
export function changeSettings(model: Model, current: JsonObject, change: unknown): Settings {
  if (typeof change !== "object" || change === null || Array.isArray(change)) {
    throw invalidRequest("settings must be a JSON object");
  }
  const given = Object.entries({ ...current, ...change, ...slowestPace(current, change as JsonObject) });
  const merged = given.map(([name, value]) => [
    name,
    value ?? model.defaults?.[name as keyof EngineSettings],
  ]);
  return parseFields(
    settingsFields(model),
    { ...model.defaults, ...Object.fromEntries(merged) },
    "setting",
  ) as Settings;
}

/** An interval that is set is obeyed. Only a store that leaves it to the model may flush more seldom. */
function slowestPace(current: JsonObject, { flushIntervalMs, maxFlushIntervalMs }: JsonObject): JsonObject {
  // A program may send back all the settings that it read, with only the interval changed.
  const isEcho =
    maxFlushIntervalMs === current.maxFlushIntervalMs && flushIntervalMs !== current.flushIntervalMs;
  if (maxFlushIntervalMs !== undefined && !isEcho) return {};
  if (flushIntervalMs === null || (flushIntervalMs ?? current.flushIntervalMs) === undefined)
    return { maxFlushIntervalMs: SLOWEST_PACE_MS };
  return flushIntervalMs === undefined ? {} : { maxFlushIntervalMs: null };
}

const defaults = new WeakMap<Model, Settings>();

/** Stored settings, and the default of any that was added since they were stored. */
export function withDefaults(model: Model, stored: JsonObject): Settings {
  if (!defaults.has(model)) defaults.set(model, changeSettings(model, {}, { maxFlushIntervalMs: null }));
  return { ...defaults.get(model), ...stored } as Settings;
}
