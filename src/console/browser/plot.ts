import uPlot from "uplot";
import { element } from "./dom.ts";

/** Each stands out on the light panel and on the dark one. */
export const COLOURS = [
  "#2f81e0",
  "#d9730d",
  "#2a9d5c",
  "#c74a9b",
  "#8a6be0",
  "#1a9aa8",
  "#d64545",
  "#8c8c1f",
];
const HEIGHT = 260;

/** A chart over time in Unix milliseconds, as wide as its place, until `signal` ends it. */
export function plot(
  name: string,
  series: uPlot.Series[],
  data: uPlot.AlignedData,
  signal: AbortSignal,
  scales?: uPlot.Scales,
): { node: HTMLElement; chart: uPlot } {
  const node = element("div", { class: "plot", role: "img", "aria-label": name });
  const line = { stroke: "#8884", width: 1 };
  const axis = { stroke: () => getComputedStyle(document.body).color, grid: line, ticks: line };
  const axes = [
    { ...axis, space: 80 },
    { ...axis, size: 60 },
  ];
  const chart = new uPlot(
    { width: 300, height: HEIGHT, ms: 1, series: [{}, ...series], axes, scales },
    data,
    node,
  );
  const observer = new ResizeObserver(() => chart.setSize({ width: node.clientWidth, height: HEIGHT }));
  observer.observe(node);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => chart.redraw(), { signal });
  signal.addEventListener("abort", () => {
    observer.disconnect();
    chart.destroy();
  });
  return { node, chart };
}
