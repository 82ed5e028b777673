import { createMillrace } from "millrace";
import { leaderboard } from "./leaderboard.ts";

const millrace = createMillrace({ models: [leaderboard] });

export const { Coordinator, Compactor } = millrace;
export default millrace.app();
