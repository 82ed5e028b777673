import uPlot from "uplot";
import { messageOf } from "../../base/errors.ts";
import { pause } from "../../client/retry.ts";
import { subscribe } from "../../client/subscription.ts";
import type { Api } from "./api.ts";
import { element, note } from "./dom.ts";
import { COLOURS, plot } from "./plot.ts";

const SECONDS = 60;
const RECONNECT_MS = 3000;

/** The last minute of flush events. An event's range of epochs counts its writes. */
export function activity(api: Api, path: string, signal: AbortSignal, flushed: () => void): HTMLElement {
  const seconds = new Map<number, { writes: number; flushes: number }>();
  const summary = note("Connecting…");
  const totals = { writes: 0, flushes: 0 };
  const series = [
    {
      label: "Writes",
      fill: COLOURS[0],
      stroke: COLOURS[0],
      paths: uPlot.paths.bars?.({ size: [0.7] }),
      points: { show: false },
    },
    {
      label: "Flushes",
      stroke: COLOURS[1],
      paths: () => null,
      points: { show: true, size: 7, fill: COLOURS[1] },
    },
  ];
  const range = (_: uPlot, __: number, max: number | null): uPlot.Range.MinMax => [
    0,
    Math.max(5, (max ?? 0) * 1.1),
  ];
  const { node, chart } = plot(
    "Writes and flushes in each second of the last minute",
    series,
    [[], [], []],
    signal,
    { y: { range } },
  );

  function draw(): void {
    const now = Math.floor(Date.now() / 1000);
    for (const second of seconds.keys()) if (second <= now - SECONDS) seconds.delete(second);
    const times = Array.from({ length: SECONDS + 1 }, (_, at) => now - SECONDS + 1 + at);
    const column = (name: keyof typeof totals): (number | null)[] =>
      times.map((second) => seconds.get(second)?.[name] ?? null);
    chart.setData([times.map((second) => second * 1000), column("writes"), column("flushes")]);
  }

  async function follow(): Promise<void> {
    for await (const event of subscribe(api.connection, path, { signal })) {
      if (event.type === "flush") {
        const second = Math.floor(Date.now() / 1000);
        const counts = seconds.get(second) ?? { writes: 0, flushes: 0 };
        seconds.set(second, counts);
        for (const counted of [counts, totals]) {
          counted.writes += event.epochRange[1] - event.epochRange[0];
          counted.flushes++;
        }
        draw();
        flushed();
      }
      summary.textContent = `Live. Flushes seen: ${totals.flushes}. Writes in them: ${totals.writes}.`;
    }
  }

  void (async () => {
    while (!signal.aborted) {
      await follow().catch((error: unknown) => (summary.textContent = `Not connected: ${messageOf(error)}`));
      await pause(RECONNECT_MS);
    }
  })();
  const timer = setInterval(draw, 1000);
  signal.addEventListener("abort", () => clearInterval(timer));
  draw();
  return element("div", { class: "stack" }, node, summary);
}
