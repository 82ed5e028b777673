import { kv } from "./kv/index.ts";

export const BUILT_IN_MODELS = [kv] as const;
