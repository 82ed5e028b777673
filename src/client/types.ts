// What the clients infer from a model's type. Only types are imported, so no server code is bundled.
import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Fields, FieldsInput } from "../base/fields.ts";

/** The part of a model that a client's types depend on. */
export interface ModelShape {
  name: string;
  record: StandardSchemaV1;
  reads: Record<string, { query: Fields }>;
}

type Parsed<F> = F extends (...args: never[]) => infer Text
  ? Awaited<Text> extends { parsed?: infer T }
    ? Exclude<T, undefined>
    : unknown
  : unknown;

export type RecordOf<M extends ModelShape> = StandardSchemaV1.InferInput<M["record"]>;
export type QueryOf<M extends ModelShape, Name extends keyof M["reads"]> = FieldsInput<
  M["reads"][Name]["query"]
>;
export type DeltaOf<M extends ModelShape> = M extends { changes?: infer F }
  ? Parsed<NonNullable<F>>
  : unknown;

export type ResultOf<
  M extends ModelShape,
  Name extends keyof M["reads"],
> = "json" extends keyof M["reads"][Name]
  ? Parsed<NonNullable<M["reads"][Name]["json"]>>
  : M["reads"][Name] extends { run(...args: never[]): Promise<infer Result> }
    ? Result
    : unknown;
