/** Sizes and durations as people write them. */

import { DAY_MS } from "../system/clock";

const SIZES: Record<string, number> = { "": 1, b: 1 };
["k", "m", "g", "t"].forEach((prefix, index) => {
  for (const unit of [prefix, `${prefix}b`]) SIZES[unit] = 1000 ** (index + 1);
  SIZES[`${prefix}ib`] = 1024 ** (index + 1);
});

const DURATIONS: Record<string, number> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: DAY_MS,
  w: 7 * DAY_MS,
  y: 365 * DAY_MS,
};

function parse(text: string, units: Record<string, number>): number | undefined {
  const [, amount, unit] = /^(\d{1,20}(?:\.\d{1,20})?) ?([a-z]{0,3})$/.exec(text.trim()) ?? [];
  return amount !== undefined && Object.hasOwn(units, unit) ? Math.round(Number(amount) * units[unit]) : undefined;
}

/** The bytes in `"512"`, `"10MB"` or `"1.5 GiB"`. */
export const parseSize = (text: string): number | undefined => parse(text.toLowerCase(), SIZES);

/** The milliseconds in `"500ms"`, `"30s"` or `"30d"`. `"1M"` is refused: it could be a minute or a month. */
export const parseDuration = (text: string): number | undefined => parse(text, DURATIONS);
