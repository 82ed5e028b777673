import type { Address } from "../../base/api.ts";
import { type Api, BASE } from "./api.ts";
import { element, labelled, panel, select } from "./dom.ts";
import { sampleRecord } from "./samples.ts";
import { recordsField, writeForm } from "./write-form.ts";

/** How to make a store, which is all that an empty deployment has to show. */
export function homeView(
  api: Api,
  models: string[],
  empty: boolean,
  created: (address: Address) => Promise<void>,
): HTMLElement[] {
  const model = select(models);
  const store = element("input", { value: "demo", required: "", pattern: "[A-Za-z0-9][\\w.\\-]{0,127}" });
  const records = recordsField(sampleRecord(model.value));
  const command = element("pre");
  const address = (): Address => ({ model: model.value, store: store.value });
  const describe = (): void => {
    const quoted = records.value.replaceAll("'", "'\\''");
    command.textContent = `curl ${BASE}/v1/${model.value}/${store.value}/writes \\\n  -H "Authorization: Bearer $MILLRACE_TOKEN" \\\n  -d '${quoted}'`;
  };
  model.addEventListener("input", () => (records.value = sampleRecord(model.value)));
  const names = element("div", { class: "row" }, labelled("Model", model), labelled("Store", store));
  const write = writeForm(api, address, records, () => created(address()), names);
  write.addEventListener("input", describe);
  describe();
  return [
    element("h2", { tabindex: "-1" }, empty ? "No stores yet" : "Choose a store, or make one"),
    element("p", {}, "A store's first write creates it."),
    element("div", { class: "panels" }, panel("From here", write), panel("From a terminal", command)),
  ];
}
