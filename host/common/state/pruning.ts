import type { Retention } from "../api/types";

/** How often expired records are looked for, so long as something is being committed. */
export const pruningIntervalOf = ({ maxAgeMs = Infinity }: Retention): number => Math.min(60_000, maxAgeMs);
