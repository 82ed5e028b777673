import { type Address, LEVELS } from "../../base/api.ts";
import { newKey, pathOf } from "../../client/connection.ts";
import type { Api } from "./api.ts";
import { element, form, labelled, select, submitButton } from "./dom.ts";

export function recordsField(text: string): HTMLTextAreaElement {
  return element("textarea", { rows: "3", spellcheck: "false", required: "" }, text);
}

export function writeForm(
  api: Api,
  address: () => Address,
  records: HTMLTextAreaElement,
  written: () => Promise<void>,
  ...more: HTMLElement[]
): HTMLElement {
  const wait = select(LEVELS, "durable");
  const outcome = element("p", { role: "status" });
  // Kept after a failure, so that sending the same records again cannot store them twice.
  let sent: { body: string; key: string } | undefined;
  async function submit(): Promise<void> {
    const body = records.value;
    outcome.textContent = "";
    if (sent?.body !== body) sent = { body, key: newKey() };
    const request = { body, query: { wait: wait.value }, headers: { "idempotency-key": sent.key } };
    const receipt = JSON.parse(await api.connection.request("POST", `${pathOf(address())}/writes`, request));
    sent = undefined;
    outcome.textContent = `Epoch ${receipt.epoch} is ${receipt.level}: ${receipt.records} ${receipt.records === 1 ? "record" : "records"}.`;
    await written();
  }
  const controls = element(
    "div",
    { class: "row" },
    labelled("Wait until", wait),
    submitButton("Write"),
    outcome,
  );
  return form(submit, ...more, labelled("Records, as JSON or NDJSON", records), controls);
}
