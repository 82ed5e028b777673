import { expect, test } from "vitest";
import { backpressure } from "../../src/base/errors.ts";
import { partSender } from "../../src/otlp/retries.ts";
import { manualClock } from "../support/clock.ts";

test("only a request that has stored a part waits out backpressure, and not for ever", async () => {
  const clock = manualClock();
  const send = partSender();
  const refusing =
    (times, pauseMs = 50) =>
    async () =>
      times-- > 0 ? Promise.reject(backpressure("full", pauseMs)) : "stored";
  const outcomeOf = async (write) => {
    const outcome = send(write).catch(({ code }) => code);
    await clock.pass(30_000);
    return outcome;
  };
  expect(await outcomeOf(refusing(1))).toBe("backpressure");
  expect(await outcomeOf(refusing(0))).toBe("stored");
  expect(await outcomeOf(refusing(5))).toBe("stored");
  expect(await outcomeOf(refusing(1, 0))).toBe("backpressure");
  expect(await outcomeOf(refusing(Infinity))).toBe("backpressure");
});
