import type { StandardSchemaV1 } from "@standard-schema/spec";
import { invalidRequest } from "./errors.ts";

/** A schema for each member of a flat object. An absent member is validated as `undefined`. */
export type Fields = Record<string, StandardSchemaV1>;

export type FieldsOutput<F extends Fields> = { [K in keyof F]: StandardSchemaV1.InferOutput<F[K]> };

type OptionalKeys<F extends Fields> = {
  [K in keyof F]: undefined extends StandardSchemaV1.InferInput<F[K]> ? K : never;
}[keyof F];

export type FieldsInput<F extends Fields> = {
  [K in Exclude<keyof F, OptionalKeys<F>>]: StandardSchemaV1.InferInput<F[K]>;
} & { [K in OptionalKeys<F>]?: StandardSchemaV1.InferInput<F[K]> };

/** Validates `value`, or throws what `refuse` makes of the first fault. */
export function validate<S extends StandardSchemaV1>(
  schema: S,
  value: unknown,
  refuse: (path: string, reason: string) => Error,
): StandardSchemaV1.InferOutput<S> {
  const result = schema["~standard"].validate(value);
  if (result instanceof Promise) throw new TypeError("a model's schemas must be synchronous");
  if (!result.issues) return result.value;
  const { path = [], message = "is not valid" } = result.issues[0] ?? {};
  throw refuse(path.map((step) => String(typeof step === "object" ? step.key : step)).join("."), message);
}

/** Validates a flat object. `noun` is what the error calls a member: "setting", "parameter". */
export function parseFields<F extends Fields>(fields: F, input: unknown, noun: string): FieldsOutput<F> {
  if (typeof input !== "object" || input === null || Array.isArray(input)) {
    throw invalidRequest(`expected a JSON object of ${noun}s`);
  }
  const given = input as Record<string, unknown>;
  for (const field of Object.keys(given)) {
    if (Object.hasOwn(fields, field)) continue;
    const valid = Object.keys(fields).join(", ") || "none";
    throw invalidRequest(`unknown ${noun} "${field}"; the valid ones are: ${valid}`, {
      field,
    });
  }
  const output: Record<string, unknown> = {};
  for (const name in fields) {
    const value = validate(fields[name] as StandardSchemaV1, given[name], (path, reason) => {
      const field = path ? `${name}.${path}` : name;
      return invalidRequest(`${noun} "${field}": ${reason}`, { field });
    });
    if (value !== undefined) output[name] = value;
  }
  return output as FieldsOutput<F>;
}
