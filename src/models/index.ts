import { kv } from "./kv/index.ts";
import { log } from "./log/index.ts";
import { table } from "./table/index.ts";
import { timeseries } from "./timeseries/index.ts";
import { vector } from "./vector/index.ts";

export const BUILT_IN_MODELS = [kv, log, table, timeseries, vector] as const;
