import { defineModel, defineRoute, jsonResponse, MiB, showResult } from "../../contract/index.ts";
import { changes, streamChanges } from "./changes.ts";
import { compactionOf } from "./compaction/index.ts";
import { SeriesDelta } from "./delta.ts";
import { exportRead } from "./export/index.ts";
import { flush } from "./flush.ts";
import { otlpRoute } from "./otlp.ts";
import { COUNTERS } from "./partial-write.ts";
import { codec } from "./payload.ts";
import { METADATA_ROUTES } from "./prometheus/metadata.ts";
import { QUERY_ROUTES } from "./prometheus/query.ts";
import { remoteRead, remoteWrite } from "./prometheus/remote.ts";
import { promql, promqlRoute } from "./promql.ts";
import { labels, SAMPLES_QUERY, samples, series } from "./reads.ts";
import { record } from "./record.ts";
import { rows } from "./rows.ts";
import { SETTINGS, type Settings } from "./settings.ts";
import { loadImage } from "./state.ts";
import { resolveTotals } from "./totals.ts";

export type { SeriesChanges } from "./changes.ts";
export type { Labels } from "./labels.ts";
export type { PromqlResult } from "./promql.ts";
export type { Series } from "./record.ts";
export type { Sample, Value as SampleValue } from "./samples.ts";

const samplesRoute = defineRoute({
  method: "GET",
  path: "/samples",
  scope: "read",
  summary: "The samples of the series that match a selector",
  query: SAMPLES_QUERY,
  handle: async ({ read, query }) => jsonResponse(showResult(samples, await read("samples", query))),
});

/**
 * Labelled series of numbers, which Prometheus can write to and read from.
 *
 * @example
 * createMillrace({ models: [timeseries] });
 */
export const timeseries = defineModel({
  name: "timeseries",
  record,
  codec,
  rows,
  settings: SETTINGS,
  // A flush stores the labels of each series, however few samples it has.
  defaults: { flushIntervalMs: 10_000, flushBytes: 14 * MiB },
  loadImage,
  openDelta: (image, settings: Settings) => new SeriesDelta(image, settings),
  resolve(write, snapshot) {
    write.arriving = true;
    return write.kinds && resolveTotals(write, snapshot);
  },
  flush,
  changes,
  streamChanges,
  compaction: compactionOf(),
  counters: COUNTERS,
  reads: { samples, series, labels, promql, export: exportRead },
  routes: [
    samplesRoute,
    remoteWrite,
    remoteRead,
    otlpRoute,
    promqlRoute,
    ...QUERY_ROUTES,
    ...METADATA_ROUTES,
  ],
});
