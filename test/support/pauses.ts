import { onTestFinished, vi } from "vitest";

/** How often the steps of `compaction` pause during `work`. */
export async function pausesOf(compaction, work) {
  const { step } = compaction;
  const pause = vi.fn(async () => {});
  const spy = vi.spyOn(compaction, "step").mockImplementation((context) => step({ ...context, pause }));
  onTestFinished(() => spy.mockRestore());
  await work();
  return pause.mock.calls.length;
}
