import { consolePage } from "./console/index.ts";
import { createMillrace } from "./millrace.ts";
import { BUILT_IN_MODELS } from "./models/index.ts";

const millrace = createMillrace({ models: BUILT_IN_MODELS });

export const { Coordinator, Compactor, Service } = millrace;
export default millrace.app().get("/", consolePage);
