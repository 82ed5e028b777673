import { expect, test } from "vitest";
import { MARKUP, visit } from "./browser.ts";

const range = (count) => [...Array(count).keys()];
const MINUTE = 60_000;
const LONG_AGO = Date.UTC(2014, 1, 14);

test("a series' view plots a metric, runs PromQL, marks a fault, and opens again from its URL", async () => {
  const { page, client, signIn, shows, picture } = await visit({ timezoneId: "Asia/Kolkata" });
  const now = Date.now();
  await client.timeseries("shop").record([
    ...["/", MARKUP].flatMap((route, at) =>
      range(60).map((n) => ({
        name: "hits_total",
        labels: { route },
        value: (at + 1) * 60 * (60 - n),
        time: now - n * MINUTE,
      })),
    ),
    ...range(300).map((n) => ({ name: "old.daily", value: n, time: LONG_AGO + n * 1440 * MINUTE })),
    ...range(30).map((n) => ({ name: "inf", labels: { n: `${n}` }, value: n / 0, time: now })),
  ]);
  await signIn("#timeseries/shop");
  await shows("Query", /2 series.*hits_total\{route="\/"\}\s+3600\s+\d+\s+3600.*<img src=x/s);
  expect(await page.locator("body img").count()).toBe(0);
  expect(await page.getByRole("img", { name: "The series over time" }).locator("canvas").count()).toBe(1);
  await picture("timeseries");

  const query = page.getByLabel("PromQL");
  await query.fill("sum(rate(hits_total[5m)))");
  await page.keyboard.press("Enter");
  await shows("Query", /At character 23: expected "\]"/);
  await page.keyboard.type("]");
  await page.keyboard.press("Enter");
  await shows("Query", /1 series.*\{\}\s+3\s/s);
  await page.reload();
  await shows("Query", /1 series.*\{\}\s+3\s/s);
  expect(await query.inputValue()).toBe("sum(rate(hits_total[5m]))");

  await query.fill("vector(0.1) + 0.2");
  await page.keyboard.press("Enter");
  await shows("Query", /\{\}\s+0\.3\s+0\.3\s+0\.3$/);

  await page.getByLabel("Metric").selectOption({ label: "old.daily" });
  await shows("Query", /12\/10\/2014.*\{"old.daily"\}\s+299\s+299\s+299/s);
  expect(await page.getByLabel("Until").inputValue()).toBe("2014-12-10T05:30");
  await page.getByLabel("Range").selectOption("1y");
  await shows("Query", /\{"old.daily"\}\s+299\s+0\s+299/);
  await page.getByRole("button", { name: "Earlier" }).click();
  await shows("Query", /\{"old.daily"\}\s+116\s/);
  await page.reload();
  await shows("Query", /\{"old.daily"\}\s+116\s/);

  await page.getByLabel("Metric").selectOption({ label: "inf" });
  await shows("Query", /The first 24 series.*\{"inf", n="0"\}\s+NaN.*\{"inf", n="1"\}\s+Infinity/s);
  await page.setViewportSize({ width: 360, height: 700 });
  await expect.poll(() => page.evaluate("document.documentElement.scrollWidth")).toBe(360);

  await page.evaluate('location.hash = "timeseries/none"');
  await shows("Query", /no metrics yet/);
});
